"""Smooth fits through the kernel's matrix, beside plain sums."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, kernel_spectrum, random_directions, real_harmonics
from scipy import stats

import jaxnnts as nnts
from jaxnnts._devices import ACCELERATOR, Device
from jaxnnts._fitting.options import Options
from jaxnnts._inference import kernel_folds, validation
from jaxnnts._inference.kernel_matrices import ByAngle, ByFunctions
from jaxnnts._inference.units import held_out
from jaxnnts._models.catalogue import Request, smooth
from jaxnnts._models.densities import tapered
from jaxnnts._models.spaces import UnitVectors
from jaxnnts._series import zonal

RNG = np.random.default_rng(0)
CLUSTER = stats.vonmises_fisher([0, 0.6, 0.8], 300).rvs(240, RNG)
V = np.vstack([CLUSTER, random_directions(0, 57), CLUSTER[:2], -CLUSTER[:2]])
ORDERS, PENALTIES = np.array([[[6], [16], [16]]], np.int32), np.array([0.1, 1, 0.01])


def plain_matrix(spectrum, v):
    series = (2 * np.arange(spectrum.size) + 1) * spectrum
    return np.polynomial.legendre.legval((v @ v.T).clip(-1, 1), series)


def scores(data, family="directions", **given):
    request = Request(family, 16, None, smooth(family), None)
    model, sets = request.read(data, given.get("weights"), "propagate")
    sets = sets.usable().rows(np.arange(np.prod(sets.batch, dtype=int)))
    orders = np.repeat(ORDERS, len(sets.x), 0)
    arguments = model, sets, Options(tol=1e-5), orders, PENALTIES, True
    return *validation.cross_validated(*arguments), sets


@pytest.mark.parametrize("device", [Device.current(), ACCELERATOR], ids=["cpu", "gpu"])
def test_the_exact_matrix_has_ties_antipodes_and_several_tiles(device, dtype):
    spectrum, heights = 1 / (1 + np.arange(41.0)) ** 2, RNG.uniform(size=len(V))
    product = jax.jit(lambda s, v, h: zonal.matrix(s, v, device)(h))
    found = product(*(a.astype(dtype) for a in (spectrum, V.T, heights)))
    expected = plain_matrix(spectrum, V) @ heights
    assert_allclose(found, expected, rtol=1e-12 if dtype is np.float64 else 3e-5)


@pytest.mark.parametrize("kind", [ByAngle, ByFunctions])
def test_the_rough_matrices_are_right_to_three_digits(kind):
    spectrum, heights = 1 / (1 + np.arange(41.0)) ** 2, RNG.uniform(size=(2, len(V)))
    matrix = kind(UnitVectors((40,), (TURN,)), V.T)
    matrix.fill(spectrum[None])
    expected = heights @ plain_matrix(spectrum, V)
    assert_allclose(matrix.times(heights[None])[0], expected, rtol=1e-3)


@pytest.mark.parametrize("kind", [ByAngle, ByFunctions])
@pytest.mark.parametrize("family", ["directions", "axes"])
def test_the_scores_are_those_of_fits_to_the_folds(kind, family, monkeypatch):
    monkeypatch.setattr(kind, "cost", lambda *sizes: 0)
    weights = RNG.integers(0, 4, len(V))
    found, converged, sets = scores(V, family, weights=weights)
    expected = np.zeros(3)
    for i, (order, penalty) in enumerate(zip(ORDERS[0], PENALTIES, strict=True)):
        table, s = real_harmonics(V, order[0]), kernel_spectrum(order, penalty, True)
        if family == "axes":
            s *= np.sqrt(np.arange(s.size)).astype(int) % 2 == 0
        for held in held_out(sets, None)[0]:
            a = np.eye(s.size)[0]
            for _ in range(40):
                image = s * (table.T @ ((weights - held) / (table @ a)))
                a = a + image / np.linalg.norm(image)
                a /= np.linalg.norm(a)
            expected[i] += held @ np.log((table @ a) ** 2 / (2 * TURN))
    assert converged.all()
    assert_allclose(found[0], expected, atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("orders", [[(8, 2), (16, 12)], [(2, 4, 6), (6, 4, 2)]])
def test_on_the_torus_the_matrix_scores_as_the_transforms_do(orders, monkeypatch):
    orders, d = np.array([orders], np.int32), len(orders[0])
    period, top = (24, 360, 7)[:d], tuple(orders.max((0, 1)).tolist())
    angles = (RNG.normal(size=(200, 1)) + RNG.normal(size=(200, d))) * [period] / 12
    model, sets = Request("torus", top, period, smooth("torus"), None).read(
        angles, None, "raise"
    )
    sets = sets.usable().rows(np.arange(1))
    arguments = model, sets, Options(tol=1e-4), orders, PENALTIES[:2], True
    by_matrix = validation.cross_validated(*arguments)[0]
    monkeypatch.setattr(kernel_folds, "_MEMORY", 1000)
    by_transforms = validation.cross_validated(*arguments)[0]
    assert 0 < abs(by_matrix - by_transforms).max() < 0.003 * len(angles)


def test_a_bad_data_set_scores_nothing_and_spoils_no_other():
    stretched, negative = V.copy(), np.ones((3, len(V)))
    stretched[0] *= 2
    negative[2, 0] = -1
    found = scores(np.stack([V, stretched, V]), weights=negative)[0]
    assert_allclose(found[0], scores(V)[0][0])
    assert (found[1:] == -np.inf).all()


def test_merging_hardly_changes_the_scores(monkeypatch):
    """A cluster narrower than the kernel is the worst case."""
    exact = scores(V)[0]
    monkeypatch.setattr(kernel_folds, "_FEW", 10)
    assert 0 < abs(scores(V)[0] - exact).max() < 0.01 * len(V)


@pytest.mark.slow
def test_a_matrix_that_is_too_large_leaves_the_folds_to_the_transforms(monkeypatch):
    by_matrix = scores(V)[0]
    monkeypatch.setattr(kernel_folds, "_MEMORY", 1000)
    assert 0 < abs(scores(V)[0] - by_matrix).max() < 0.003 * len(V)


@pytest.mark.slow
def test_the_matrix_and_the_transforms_give_one_fit(monkeypatch):
    given = {"family": "directions", "axial": True, "order": 40, "penalty": 0.01}
    by_matrix = nnts.fit_smooth(V, **given)
    jax.clear_caches()
    monkeypatch.setattr(tapered, "kernel_matrix", None)
    monkeypatch.setattr(tapered, "longest_matrix", lambda basis: 0)
    by_transforms = nnts.fit_smooth(V, **given)
    jax.clear_caches()
    assert_allclose(by_matrix.c, by_transforms.c, atol=1e-10)
    assert by_matrix.gap < 1e-7 and by_transforms.gap < 1e-7


@pytest.mark.slow
def test_the_gap_is_that_of_the_coefficients_and_not_of_the_heights(monkeypatch):
    """The heights converge as ever, but the coefficients are then disturbed."""
    plain = tapered._Kernel.coefficients
    monkeypatch.setattr(
        tapered._Kernel, "coefficients", lambda self, z: plain(self, z.at[2].add(0.01))
    )
    with pytest.warns(nnts.FitWarning):
        fit = nnts.fit_smooth(V, family="directions", order=14, penalty=0.1)
    jax.clear_caches()
    assert fit.gap > 0.1
    assert_allclose(fit.dist.log_prob(V).sum(), fit.loglik)
