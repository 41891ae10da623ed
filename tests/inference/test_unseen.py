"""Harmonics that a method's order cannot have are found, and noise is not."""

import numpy as np
import pytest
from oracles import TURN

import jaxnnts as nnts
from jaxnnts._advice import harmonics
from jaxnnts._advice import order as unseen
from jaxnnts._advice.order import _higher_order as higher_order
from jaxnnts._models.catalogue import Request


def rippled(k, n, seed=0):
    """Draws from ``1 + 0.8 cos kθ``."""
    rng = np.random.default_rng(seed)
    theta = rng.uniform(0, TURN, 3 * n)
    return theta[1.8 * rng.random(3 * n) < 1 + 0.8 * np.cos(k * theta)][:n]


def strongest(family, order, values, weights=None, resolution=None, **extras):
    request = Request(family, order, None, resolution=resolution)
    model, data = request.read(values, weights, **extras)
    found = harmonics.past(model, data.usable(), np.array(model.space.order))
    return found.strongest.tolist()


def test_a_ripple_is_found_in_every_kind_of_data():
    rng, theta, step = np.random.default_rng(1), rippled(14, 800), TURN / 72
    other, edges = rng.uniform(0, TURN, 800), np.arange(73) * step
    start = theta // step * step
    assert strongest("circle", 10, theta) == [14]
    assert strongest("circle", 14, theta) == [0]
    assert strongest("circle", 10, rippled(200, 40_000)) == [200]
    assert strongest("circle", 10, [other, theta, other[:9]]) == [[0], [14], [0]]
    assert strongest("circle", 10, other, 1 + np.cos(30 * other)) == [30]
    assert strongest("circle", 10, theta, clusters=np.arange(800) // 8) == [14]
    assert strongest("circle", 10, start, resolution=step) == [14]
    assert strongest("intervals", 10, (start, start + step)) == [14]
    assert strongest("grouped", 10, np.histogram(theta, edges)[0], edges=edges) == [14]
    assert strongest("torus", (3, 3), np.c_[other, theta]) == [0, 14]
    assert strongest("torus", (3, 3), np.c_[other, theta + other]) == [14, -14]
    v = nnts.unit_vectors(longitude=other, latitude=np.arcsin(rng.uniform(-1, 1, 800)))
    bands = np.polynomial.legendre.Legendre.basis(12)(v[:, 2]) > 0
    assert strongest("directions", 6, v[bands]) == [12]
    assert strongest("directions", 6, v) == [0]
    assert strongest("directions", 6, np.r_[v[:99], -v[:99], v[:99]]) == [0]
    assert strongest("axes", 2, v * np.sign(v[:, 2:])) == [0]


def test_noise_rounding_and_clusters_are_no_ripple():
    rng = np.random.default_rng(0)
    theta, visit = rng.vonmises(0, 2, (200, 300)), np.arange(300) // 10
    bursts = theta[:, visit] + rng.normal(0, 0.05, theta.shape)
    start = theta - 0.5 * rng.random(theta.shape)
    for found in [
        strongest("circle", 10, theta),
        strongest("circle", 10, (theta / TURN * 24).round() * TURN / 24),
        strongest("circle", 10, theta, rng.lognormal(0, 1.5, theta.shape)),
        strongest("circle", 10, bursts, clusters=visit),
        strongest("intervals", 6, (start, start + 0.5)),
        strongest("torus", (6, 6), theta.reshape(50, -1, 2)),
    ]:
        assert not np.any(found)


def test_a_selection_and_a_test_say_what_order_to_try():
    theta = rippled(14, 300)
    with pytest.warns(nnts.OrderWarning, match="harmonic 14.*try max_order=14 "):
        assert nnts.select(theta, 10).order == 0
    assert nnts.select(theta, criterion="aic").order == 14
    with pytest.warns(nnts.OrderWarning, match="harmonic 14.*try order=14 "):
        assert nnts.uniformity_test(theta, calibration="chi2").pvalue > 0.05


def test_a_ripple_that_is_smoothed_away_names_a_penalty():
    model, data = Request("circle", 32, None, "smooth").read(rippled(50, 400), None)
    with pytest.warns(nnts.OrderWarning, match=r"harmonic 50.*penalty=0\.0004"):
        unseen.warn_if_smoothed_away(model, data.usable(), np.array([5]))


@pytest.mark.slow
def test_that_penalty_keeps_the_ripple():
    theta = rippled(24, 500)
    with pytest.warns(nnts.OrderWarning, match=r"harmonic 24.*penalty=0\.002"):
        nnts.fit_smooth(theta)
    assert nnts.fit_smooth(theta, penalty=0.002).dist.moment(24).real > 0.2  # Of 0.4.


@pytest.mark.parametrize(
    ("family", "order", "advice"),
    [
        ("grouped", 5, 'try order=5 or more, or fit_smooth(family="intervals")'),
        ("directions", 32, 'highest order, so use fit_smooth(family="directions")'),
        ("torus", (1, 1, 1, 2), "try order=(1, 1, 1, 2) or more"),
    ],
)
def test_advice_keeps_within_what_can_be_fitted(family, order, advice):
    model = Request(family, np.minimum(order, 1).tolist(), None).model()
    assert higher_order(model, "order", np.atleast_1d(order), True).endswith(advice)
