"""The default fit on the circle, against the generic optimizer and against NumPy."""

import re

import audit
import chex
import jax
import numpy as np
import oracles
import pytest
import waits
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES, compilations, unidentified, von_mises_mixtures

import jaxnnts as nnts

THETA = von_mises_mixtures(21, 90)
WEIGHTS = np.random.default_rng(0).integers(0, 4, THETA.shape)
EDGES = np.linspace(0, TURN, 37)
COUNTS = np.array([np.histogram(row, EDGES)[0] for row in THETA]) + 1
LOOKS = nnts.Exposure.arcs([0, 2], [TURN, 5], [1, 3])
FITS = {
    "points": lambda m, **k: nnts.fit(THETA, m, weights=WEIGHTS, **k),
    "rounded": lambda m, **k: nnts.fit(THETA.round(3), m, resolution=1e-3, **k),
    "intervals": lambda m, **k: nnts.fit_intervals(THETA, THETA + WEIGHTS / 4, m, **k),
    "counts": lambda m, **k: nnts.fit_grouped(COUNTS, EDGES, m, **k),
    "exposure": lambda m, **k: nnts.fit(THETA, m, exposure=LOOKS, **k),
}


def innermost_root(c):
    return min(abs(np.roots(row[::-1])).min() for row in np.asarray(c, complex))


def assert_same(found, expected):
    assert (found.status == nnts.Status.CONVERGED).all()
    # Under an exposure, a log-likelihood may lie near zero.
    assert_allclose(found.loglik, expected.loglik, rtol=1e-12, atol=1e-13)
    assert_allclose(found.c, expected.c, atol=1e-7)


@pytest.mark.parametrize("kind", FITS)
@pytest.mark.parametrize("order", [3, pytest.param(16, marks=pytest.mark.slow)])
def test_it_agrees_with_the_generic_optimizer(kind, order):
    assert_same(FITS[kind](order), FITS[kind](order, method="newton"))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["points", "counts", "exposure"])
@pytest.mark.parametrize("order", [0, 1, 3])
def test_an_order_that_is_not_padded_gives_the_same_fit(kind, order):
    assert_same(jax.jit(lambda: FITS[kind](order))(), FITS[kind](order))


@unidentified
def test_one_program_finishes_the_hard_fits_of_any_batch(dtype):
    theta = np.random.default_rng(0).vonmises(1, 1, (1500, 20)).astype(dtype)
    nnts.fit(TURTLES, 4)  # The first fit of all also tries out the options of XLA.
    with compilations() as events:
        fits = jax.device_get(nnts.fit(theta, 7))
    assert len(events) <= 1 and (fits.status == nnts.Status.CONVERGED).all()
    assert (fits.iterations > 30).any()  # Some were started again.
    assert innermost_root(fits.c) > 1 - (1e-9 if dtype is np.float64 else 1e-4)
    assert (fits.c[:, 0].real > 0).all() and not fits.c[:, 0].imag.any()

    order = np.random.default_rng(1).permutation(len(theta))
    shuffled = jax.device_get(nnts.fit(theta[order], 7))
    chex.assert_trees_all_equal(shuffled, fits[order])


@unidentified
@pytest.mark.slow
def test_an_order_far_too_high_for_a_lattice_still_converges(dtype):
    rng = np.random.default_rng(0)
    theta = rng.vonmises(0, 10 ** rng.uniform(-1, 2, (400, 1)), (400, 120))
    fits = nnts.fit((np.round(3 * theta) / 3).astype(dtype), 16)
    assert fits.converged.all() and innermost_root(fits.c) > 1 - 1e-4


@pytest.mark.slow
def test_roots_that_lie_exactly_on_the_circle_leave_a_divergence_finite():
    rng = np.random.default_rng(0)
    truth = nnts.NNTS(rng.normal(size=(2000, 4)) + 1j * rng.normal(size=(2000, 4)), 24)
    fits = nnts.fit(truth.sample(jax.random.key(0), 200).T, 3, period=24)
    divergence = np.asarray(truth.kl_divergence(fits.dist))
    assert (divergence > 0).all()
    assert 4.5 < np.median(2 * 200 * divergence) < 6.5  # For χ²(6) it is 5.3.


def test_the_gap_is_just_above_the_bound_of_numpy():
    theta, w = audit.awkward(np.random.default_rng(0), 2000)
    with pytest.warns(nnts.IdentifiabilityWarning):
        fits = jax.device_get(nnts.fit(theta[..., 0], 4, weights=w, period=360))
    e = audit.waves(theta[..., 0], 4)
    q = abs(np.einsum("bnk,bk->bn", e, fits.c)) ** 2
    r = np.einsum("bn,bnk,bnl->bkl", w / np.where(w > 0, q, 1), e.conj(), e)
    bound, gap = np.log(np.linalg.eigvalsh(r)[:, -1] / fits.n), fits.gap / fits.n
    assert (bound > 5e-12).any()
    assert (gap > bound - 1e-13).all() and (gap < 1.02 * bound + 1.1e-12).all()


@pytest.mark.parametrize("exposure", [None, LOOKS])
def test_any_start_gives_the_canonical_vector(exposure):
    best = nnts.fit(TURTLES, 4, exposure=exposure)
    c = np.asarray(best.c)
    on_a_zero = [1, -np.exp(-1j * TURTLES[0]), 0, 0, 0]
    starts = np.array([c, 1j * c, c[::-1].conj(), np.eye(5)[2], on_a_zero])
    fits = nnts.fit(TURTLES, 4, exposure=exposure, init=starts)
    assert fits.converged.all() and fits.iterations[:2].tolist() == [1, 1]
    assert_allclose(fits.c, np.tile(c, (5, 1)), atol=1e-8)


@pytest.mark.parametrize("tol", [0, 1e-2])
def test_any_tolerance_gives_the_canonical_vector(tol):
    fits = nnts.fit(THETA, 4, tol=tol)
    assert_same(fits, nnts.fit(THETA, 4))
    assert innermost_root(fits.c) > 1 - 1e-9


def test_a_fit_that_is_cut_short_is_canonical_too():
    inside = np.asarray(nnts.fit(TURTLES, 4).c)[::-1].conj() + 0.05
    with pytest.warns(nnts.ConvergenceWarning):
        assert innermost_root([nnts.fit(TURTLES, 4, init=inside, max_iter=1).c]) > 1


@unidentified
@pytest.mark.slow
def test_real_data():
    for name in oracles.reference()["circle"].keys() - {"turtles"}:
        theta = oracles.shared_data(name)
        for order in (2, 9, 16):
            assert_same(nnts.fit(theta, order), nnts.fit(theta, order, method="newton"))


def test_a_million_fits_on_a_gpu_are_a_few_blocks_and_call_no_library(float32):
    text = str(waits.lowered_for_cuda(lambda x: nnts.fit(x, 4), (10**6, 200)))
    lanes = set(re.findall(r"tensor<10x(\d{4,})xf32>", text))
    assert max(map(int, lanes)) == 125_000 and "custom_call" not in text


@unidentified
@pytest.mark.parametrize(
    "exposure", [None, pytest.param(LOOKS, marks=pytest.mark.slow)]
)
def test_the_slow_fits_of_a_wide_block_end_as_in_a_narrow_one(
    exposure, take_accelerator
):
    theta = np.random.default_rng(0).vonmises(1, 1, (4500, 12))
    expected = nnts.fit(theta, 4, exposure=exposure)
    take_accelerator()
    found = nnts.fit(theta, 4, exposure=exposure)
    assert_same(found, expected)
    assert (found.iterations == expected.iterations).mean() > 0.99
