import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, random_c, too_low, unidentified

import jaxnnts as nnts

KEY = jax.random.key(0)
RNG = np.random.default_rng(0)
PAIRS = np.stack([RNG.vonmises(1, 1, 150), RNG.uniform(0.1, 3, 150)], 1)
SUMS = {
    ("wind3", 1): -8453.4868,
    ("wind3", 2): -7805.9657,
    ("wind3", 3): -7494.0055,
    ("proteins", 2): -451.9741,
    ("proteins", 4): -250.4253,
}


def waves(x, order):
    return np.exp(1j * x @ np.indices(np.add(order, 1)).reshape(len(order), -1))


def test_one_start_is_proven_by_numpy():
    x = np.random.default_rng(1).uniform(0, TURN, (500, 2))
    fit = nnts.fit_torus(x, (2, 2), rank="auto")
    e, c = waves(x, (2, 2)), np.asarray(fit.c).reshape(-1, 9)
    q = (abs(e @ c.T) ** 2).sum(1)
    assert_allclose(fit.loglik, np.log(q / TURN**2).sum())
    assert_allclose(np.linalg.eigvalsh(e.conj().T @ (e / q[:, None]))[-1], 500)
    assert fit.status == nnts.Status.CONVERGED and fit.gap < 1e-6
    assert_allclose(fit.dist.log_prob(x).sum(), fit.loglik)
    weights = np.asarray(fit.dist.weights)
    assert (np.diff(weights) < 1e-12).all() and 1 < fit.rank == (weights > 1e-6).sum()
    assert f"rank={fit.rank}" in repr(fit) and fit.n_params == 24


@pytest.mark.parametrize(
    ("order", "rank"),
    [((1, 1), 3), ((2, 2), 2), ((1, 4), 4), ((3, 3), 3), ((2, 1, 2), 2)],
)
@pytest.mark.slow
def test_parameters_are_the_dimension_of_the_family(order, rank):
    e = waves(RNG.uniform(0, TURN, (400, len(order))), order)
    slopes = (e @ random_c(0, e.shape[1], rank)).conj()[:, :, None] * e[:, None]
    jacobian = np.concatenate([slopes.real, slopes.imag], 1).reshape(400, -1)
    angles = jax.ShapeDtypeStruct((99, len(order)), float)
    fit = jax.eval_shape(
        lambda x: nnts.fit_torus(x, order, rank=rank, n_starts=1), angles
    )
    assert fit.n_params == np.linalg.matrix_rank(jacobian) - 1


@pytest.mark.slow
def test_a_mixture_on_the_sphere_is_that_of_its_components():
    dist = nnts.SphereMixture(random_c(0, 2, 3, 2))
    parts, w = dist.components, dist.weights
    assert_allclose(dist.prob(PAIRS), parts.prob(PAIRS[:, None]) @ w)
    x, draws = np.array([0.4, 1.5, 2.8]), np.asarray(dist.sample(KEY, 4000))
    for axis in (0, 1):
        expected = parts.marginal(axis).cdf(x[:, None]) @ w
        assert_allclose(dist.marginal(axis).cdf(x), expected)
        assert_allclose((draws[:, axis] < x[:, None]).mean(1), expected, atol=0.025)


@unidentified
@pytest.mark.slow
@pytest.mark.parametrize("family", ["torus", "sphere"])
def test_reference_data_are_proven(family):
    for case in oracles.reference()[family]:
        data, order = oracles.shared_data(case["data"]), case["order"]
        fit = getattr(nnts, f"fit_{family}")(data, order, rank="auto")
        assert fit.status == nnts.Status.CONVERGED and fit.gap < 1e-3
        assert fit.loglik > case["best_known"] - 1e-5
        if expected := SUMS.get((case["data"], order[0])):
            assert_allclose(fit.loglik, expected, 0, 1e-3)


@too_low
@pytest.mark.slow
def test_batches_selection_resampling_and_a_given_rank():
    best = nnts.fit_torus(PAIRS, (2, 2), rank="auto")
    selection = nnts.select([PAIRS, PAIRS[:99]], (2, 2), rank="auto")
    assert_allclose(selection.loglik[0, 2, 2], best.loglik)
    assert selection.fits.gap.max() < 1e-6
    assert selection.fits.n_params[0].tolist() == [[0, 2, 4], [2, 8, 14], [4, 14, 24]]
    chosen = selection[1].best
    assert_allclose(chosen.dist.log_prob(PAIRS[:99]).sum(), chosen.loglik)
    two = nnts.fit_torus(PAIRS, (2, 2), rank=2, n_starts=2)
    assert two.c.shape == (2, 3, 3) and two.loglik <= best.loglik + 1e-8
    boot = nnts.bootstrap(best, PAIRS, n_resamples=99)
    low, high = boot.interval(lambda dist: dist.moment((1, -1)).real)
    assert low < best.dist.moment((1, -1)).real < high
    error = np.cos(PAIRS[:, 0] - PAIRS[:, 1]).std() / 150**0.5
    assert_allclose(high - low, 2 * 1.96 * error, rtol=0.4)
    with pytest.raises(TypeError, match="sum of squares"):
        nnts.standard_errors(best, PAIRS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit_torus(PAIRS, (1, 1), rank="all"), "one of 'auto'"),
        (lambda: nnts.fit_sphere(PAIRS, (1, 1), rank=0), "rank must be at least 1"),
        (lambda: nnts.select(PAIRS[:, 0], rank=2), "for the torus and the sphere"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
