"""Modes on the torus, and its methods at the orders of a smooth fit."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, random_c
from scipy import ndimage, optimize

import jaxnnts as nnts

pytestmark = pytest.mark.slow


def density(c, x):
    a, b = (np.exp(1j * x[..., k, None] * np.arange(c.shape[k])) for k in (0, 1))
    return abs((a @ c * b).sum(-1)) ** 2 / (abs(c) ** 2).sum() / TURN**2


@pytest.mark.parametrize("seed", range(4))
def test_every_mode_against_a_fine_grid_and_scipy(seed):
    c, grid = random_c(seed, 5, 4), np.stack(np.mgrid[:500, :500], -1) * TURN / 500
    values = density(c, grid)
    starts = grid[values == ndimage.maximum_filter(values, 5, mode="wrap")]
    ends = [
        optimize.minimize(lambda x: -np.log(density(c, x)), x, tol=1e-9) for x in starts
    ]
    expected = {round(end.fun, 7): end.x % TURN for end in ends}
    found = np.asarray(nnts.TorusNNTS(c, (360, 24)).modes()) / [360, 24] * TURN
    found = found[~np.isnan(found[:, 0])]
    assert_allclose(found, [expected[k] for k in sorted(expected)], atol=1e-5)


def test_prominence_is_that_of_the_circle_along_a_ridge():
    """Times 1 + cos θ₂, whose top is 2, the passes are those of the first angle."""
    c, least = np.array([1, 1, 0.6]), np.array([0.05, 0.15, 0.5])
    dist = nnts.TorusNNTS(np.outer(c, [1, 1]))
    expected = nnts.NNTS(c).modes(least)
    assert_allclose(dist.modes(2 * least, count=2)[..., 0], expected, atol=1e-6)
    assert np.isnan(expected).sum() == 2


def test_a_level_ridge_has_no_mode():
    assert np.isnan(nnts.TorusNNTS([[1, 0], [0, 1]]).modes()).all()


def test_high_orders_at_many_points():
    c = random_c(0, 90, 101) * np.outer(np.hanning(90), np.hanning(101)) ** 40
    dist = nnts.TorusNNTS(c)
    draws = np.asarray(dist.sample(jax.random.key(0), 16_000))
    assert_allclose(dist.prob(draws)[:50], density(c, draws[:50]), atol=1e-10)
    above = dist.prob(draws) > dist.contour_level(0.5)
    assert abs(np.mean(np.asarray(above)) - 0.5) < 0.015
    mode = np.asarray(dist.modes(count=1)[0])
    assert density(c, mode) >= density(c, draws).max()
