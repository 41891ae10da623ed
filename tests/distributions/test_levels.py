"""Prominent modes and level sets, against a fine grid."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, density, finite_difference, random_c
from scipy import signal

import jaxnnts as nnts

C = random_c(0, 6, 8)
X = np.arange(2**16) * TURN / 2**16


def level_of(f, mass, volumes=1):
    order = np.argsort(-f)
    shares = (f * volumes)[order].cumsum()
    return np.interp(mass, shares / shares[-1], f[order])


@pytest.mark.parametrize("least", [0, 0.3, 1, 99])
def test_prominence_is_scipys(least):
    for c, found in zip(C, np.asarray(nnts.NNTS(C).modes(least)), strict=True):
        f = density(c, X) * TURN
        peaks, _ = signal.find_peaks(np.tile(f, 3), prominence=least)
        peaks = {*(peaks[peaks // X.size == 1] % X.size), f.argmax()}
        expected = X[sorted(peaks, key=lambda k: -f[k])]
        assert_allclose(found[np.isfinite(found)], expected, atol=1e-4)


@pytest.mark.slow
def test_the_densest_arcs_hold_their_mass_and_end_at_the_level():
    dist, mass = nnts.NNTS(C, 24), np.array([[0.1], [0.5], [0.95]])
    level, (start, end) = np.asarray(dist.contour_level(mass)), dist.densest_arcs(mass)
    expected = [level_of(density(c, X), mass[:, 0]) * TURN / 24 for c in C]
    assert_allclose(level.T, expected, rtol=1e-3)
    start, end = (np.moveaxis(np.asarray(a), -1, 0) for a in (start, end))
    assert_allclose(np.nansum(dist.arc_prob(start, end), 0), np.tile(mass, 6), 1e-9)
    assert_allclose(dist.prob(end), np.where(np.isnan(end), np.nan, level[None]), 1e-7)


@pytest.mark.slow
def test_everything_is_one_whole_turn():
    for dist, mass in [(nnts.NNTS([1], 24), 0.5), (nnts.NNTS([2, 1], 24), 1)]:
        assert_allclose(dist.densest_arcs(mass), [[0], [24]])
    assert_allclose(nnts.NNTS([1], 24).contour_level(0.5), 1 / 24)
    with pytest.raises(ValueError, match=r"mass is 95, outside \[0, 1\]"):
        nnts.NNTS([1]).contour_level(95)


@pytest.mark.slow
def test_derivatives():
    def f(x):
        dist = nnts.NNTS.from_real(x)
        return dist.contour_level(0.5) + dist.densest_arcs(0.5)[0][0]

    x, direction = np.random.default_rng(0).normal(size=(2, 6))
    found = jax.jit(jax.grad(f))(x) @ direction
    assert_allclose(found, finite_difference(f, x, direction), rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "dist",
    [
        lambda: nnts.TorusNNTS(random_c(0, 2, 4, 3), (360, 24)),
        lambda: nnts.TorusMixture(random_c(0, 2, 2, 2, 2, 3), (1, 1, 1)),
        lambda: nnts.SphereMixture(random_c(0, 2, 2, 3, 3), 360),
    ],
    ids=["torus", "three angles", "sphere"],
)
def test_draws_lie_above_the_level_as_often_as_they_should(dist):
    dist, mass = dist(), np.array([[0.5], [0.95]])
    heights = np.asarray(dist.prob(dist.sample(jax.random.key(0), 20_000)))
    above = heights[:, None] > np.asarray(dist.contour_level(mass))[None]
    assert_allclose(above.mean(0), np.tile(mass, 2), atol=0.01)
