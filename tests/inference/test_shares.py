"""Shares and percentages hide the amount of data, and are not taken in silence."""

import numpy as np
import pytest
from oracles import TURTLES

import jaxnnts as nnts
from jaxnnts._advice import dependence
from jaxnnts._models.catalogue import Request

PERCENT = np.array([10, 8, 6, 5, 6, 12, 20, 10, 5, 4, 5, 9.0])
EDGES = np.arange(13) * 30.0 - 15
GRID = np.mgrid[:360:30, -75:90:30].reshape(2, -1)
MULTIPLY = "multiply each .*by the number of observations"
TABLES = {
    "counts": (Request("grouped", 2, 360), None),
    "intervals": (Request("intervals", 2, 360), (EDGES[:-1], EDGES[1:])),
    "rounded": (Request("circle", 2, 360, resolution=5), np.arange(72) * 5),
    "middles": (Request("circle", 2, 360), np.arange(72) * 5),
    "months": (Request("circle", 2, None), nnts.month_edges()[1:]),
    "torus": (Request("torus", (2, 2), 360), GRID.T),
    "places": (
        Request("directions", 2, None),
        nnts.unit_vectors(longitude=GRID[0], latitude=GRID[1], period=360),
    ),
}


def check(kind, scaled, counted):
    """The checks of a method, on a table whose weights are ``scaled`` shares."""
    request, cells = TABLES[kind]
    n = 12 if kind in ("counts", "intervals") else len(cells)
    shares = np.random.default_rng(0).dirichlet(np.full(n, 5))
    if kind == "counts":
        model, data = request.read(scaled(shares), None, edges=EDGES)
    else:
        model, data = request.read(cells, scaled(shares))
    rows = np.random.default_rng(0).permutation(n)  # Their order is not at issue.
    data = data.usable()
    data = data.replaced(data.x[..., rows], data.weights[..., rows])
    return dependence.warn_if_misread(model, data, counted)


@pytest.mark.parametrize("counted", [True, False])
@pytest.mark.parametrize("kind", TABLES)
def test_every_table_warns_until_it_is_of_counts(kind, counted):
    for scaled in [
        lambda p: p,
        lambda p: p.round(3),
        lambda p: (100 * p).round(1),
        lambda p: 0.9 * p,  # Without the calms.
        lambda p: np.stack([(700 * p).round(), p]),
    ]:
        with pytest.warns(nnts.WeightsWarning, match=MULTIPLY):
            check(kind, scaled, counted)
    if kind != "months":  # Exact angles that recur by the dozen have their own warning.
        assert not check(kind, lambda p: (700 * p).round(), counted)


def test_whole_percentages_warn_unless_they_are_integers():
    request, cells = TABLES["intervals"]
    for weights in PERCENT, PERCENT + np.eye(12)[0]:
        with pytest.warns(nnts.WeightsWarning, match="give them as integers"):
            nnts.fit_grouped(weights, EDGES, 2, period=360)
    for weights in PERCENT.astype(int), 30 * PERCENT, [PERCENT, 3 * PERCENT]:
        model, data = request.read(cells, weights)
        assert not dependence.warn_if_misread(model, data.usable())


def test_weighted_draws_are_no_table():
    rng = np.random.default_rng(0)
    theta, w = rng.uniform(0, 360, 300), rng.dirichlet(np.ones(300))
    for family, values in [
        ("circle", theta),
        ("circle", theta.round(-1)),
        ("intervals", (theta, theta + rng.uniform(0, 3, 300))),
    ]:
        model, data = Request(family, 2, 360).read(values, w)
        assert not dependence.warn_if_misread(model, data.usable(), counted=False)


def test_a_fit_to_shares_warns_only_of_its_criteria():
    fit = nnts.fit(TURTLES, 2, weights=np.full(76, 1 / 76))
    for name in "aic", "bic":
        with pytest.warns(nnts.WeightsWarning, match=MULTIPLY):
            getattr(fit, name)


def test_resampling_advises_clusters_only_where_they_can_be_given():
    with pytest.raises(ValueError, match=MULTIPLY + ", and round it$"):
        nnts.uniformity_test_grouped(PERCENT * 3.3, EDGES, period=360)
    with pytest.raises(ValueError, match='clusters="rows"'):
        nnts.uniformity_test(TURTLES, weights=0.3)


@pytest.mark.slow
def test_a_smooth_wind_rose():
    def peak(weights):
        cells = TABLES["intervals"][1]
        fit = nnts.fit_smooth(cells, family="intervals", weights=weights, period=360)
        return fit.dist.arc_prob(165, 195)

    with pytest.raises(ValueError, match="give counts"):
        peak(PERCENT / 100)
    assert abs(peak(PERCENT * 50) - 0.2) < 0.01
