import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_directions, real_harmonics, sphere_rule, too_low
from scipy import optimize, stats
from scipy.spatial.transform import Rotation

import jaxnnts as nnts

RNG = np.random.default_rng(0)
V = np.vstack([stats.vonmises_fisher(mean, 6).rvs(60, RNG) for mean in np.eye(3)[1:]])
RNG.shuffle(V)
ROTATION = Rotation.from_rotvec([0.3, -1.1, 0.7])
slow = pytest.mark.slow


@pytest.mark.slow
def test_rotating_the_data_rotates_the_fit():
    fit, turned = (nnts.fit_directions(v, 2) for v in (V, ROTATION.apply(V)))
    assert fit.status == nnts.Status.CONVERGED and fit.n_params == 24
    assert_allclose(turned.loglik, fit.loglik)
    others = random_directions(0, 120)
    found = turned.dist.prob(ROTATION.apply(others))
    assert_allclose(found, fit.dist.prob(others), atol=1e-6)
    rounded = nnts.fit_directions(V.round(2), 2)
    assert_allclose(rounded.loglik, fit.loglik, atol=0.3)


@slow
def test_the_maximum_against_scipy_over_every_gram_matrix():
    e = real_harmonics(V, 2)

    def cost(x):
        return np.log(x @ x) - np.log(((e @ x.reshape(9, 9)) ** 2).sum(1)).mean()

    found = optimize.minimize(cost, np.eye(9).ravel(), method="BFGS")
    expected = -len(V) * (found.fun + np.log(4 * np.pi))
    assert_allclose(nnts.fit_directions(V, 2).loglik, expected, atol=1e-4)


@slow
@too_low
def test_axes_are_directions_together_with_their_opposites():
    flipped = V * RNG.choice([-1, 1], (len(V), 1))
    selection = nnts.select(flipped, 3, family="directions", axial=True)
    both = nnts.select(np.vstack([V, -V]), 3, family="directions")
    assert_allclose(selection.loglik, both.loglik / 2)
    assert selection.fits.n_params.tolist() == [0, 5, 14, 27]
    best = selection.best
    assert best.dist.axial and best.c.shape[-1] == (best.order + 1) ** 2
    assert_allclose(best.dist.log_prob(-V).sum(), best.loglik)


@slow
def test_the_count_of_parameters_is_the_dimension_of_the_squares():
    v = sphere_rule(12)[0]
    for axial, used in (False, slice(None)), (True, [0, 4, 5, 6, 7, 8]):
        e = real_harmonics(v, 2)[:, used]
        rank = np.linalg.matrix_rank((e[:, :, None] * e[:, None]).reshape(len(v), -1))
        fit = jax.eval_shape(lambda v, a=axial: nnts.fit_directions(v, 2, axial=a), V)
        assert fit.n_params == rank - 1


@slow
@too_low
def test_inference():
    options = {"family": "directions", "order": 1, "n_resamples": 39}
    uniform, labels = random_directions(1, 120), np.arange(120) // 3
    for clusters in (None, labels):
        tests = nnts.uniformity_test(
            np.stack([V, uniform]), clusters=clusters, **options
        )
        assert tests.pvalue[0] == 0.025 < tests.pvalue[1]
    assert nnts.homogeneity_test(V, -V, **options).pvalue == 0.025
    assert nnts.homogeneity_test(V, -V, axial=True, **options).pvalue == 1
    selection = nnts.select(V, 3, "cv", family="directions", clusters=labels)
    assert selection.order > 0
    boot = nnts.bootstrap(selection.best, V, clusters=labels, n_resamples=39)
    low, high = boot.interval(nnts.Directions.mean_direction)
    assert (low < [0, 0.5**0.5, 0.5**0.5]).all() and (
        high > [0, 0.5**0.5, 0.5**0.5]
    ).all()


@pytest.mark.slow
def test_too_low_a_degree_is_named():
    narrow = stats.vonmises_fisher([0, 0.6, 0.8], 200).rvs(120, 0)
    with pytest.warns(
        nnts.FitWarning, match="order 2 cannot be as narrow.*order=2\\d or"
    ):
        nnts.bootstrap(nnts.fit_directions(narrow, 2), narrow, n_resamples=2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit_directions(V[:, :2], 1), r"\(120, 2\).*unit_vectors"),
        (lambda: nnts.fit_directions({"a": V[:, :2].tolist()}, 1), "unit_vectors"),
        (
            lambda: nnts.fit_directions([V, 6371 * V], 1),
            r"v\[1, 0\] has length 6371.*unit_vectors",
        ),
        (lambda: nnts.fit_directions(V, 32), "limit of 31.*fit_smooth"),
        (lambda: nnts.fit_directions(V, (2, 2)), "order must be a whole number"),
        (lambda: nnts.select(V, 2, family="directions", period=360), "no period"),
        (lambda: nnts.select(V, 2, family="directions", rank=2), "no rank"),
        (lambda: nnts.select(V[:, 0], 2, axial=True), "half a turn as period"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_vector_of_the_wrong_length_can_fail_alone():
    with pytest.warns(nnts.FitWarning, match="off the sphere"):
        fits = nnts.fit_directions([V, 2 * V], 2, nan_policy="propagate")
    assert fits.status.tolist() == [nnts.Status.CONVERGED, nnts.Status.BAD_DATA]
