"""Shares and percentages hide the amount of data, and are not taken in silence."""

import contextlib
import re
import warnings

import numpy as np
import pytest
from oracles import TURTLES

import jaxnnts as nnts

PERCENT = np.array([10, 8, 6, 5, 6, 12, 20, 10, 5, 4, 5, 9.0])
EDGES = np.arange(13) * 30.0 - 15
GRID = np.mgrid[:360:30, -75:90:30].reshape(2, -1)
MULTIPLY = "multiply each .*by the number of observations"
ARCS = EDGES[:-1], EDGES[1:]
TABLES = {
    "intervals": (np.transpose(ARCS), {"family": "intervals", "period": 360}),
    "rounded": (np.arange(72) * 5, {"resolution": 5, "period": 360}),
    "middles": (np.arange(72) * 5, {"period": 360}),
    "months": (nnts.month_edges()[1:], {}),
    "torus": (GRID.T, {"order": (1, 1), "period": 360}),
    "places": (
        nnts.unit_vectors(longitude=GRID[0], latitude=GRID[1], period=360),
        {"family": "directions"},
    ),
}


def advice(call, *data, **options):
    """What a test of uniformity says of the weights, even if it then refuses them."""
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        contextlib.suppress(ValueError),
    ):
        call(*data, n_resamples=1, **options)
    return " ".join(str(w.message) for w in caught if w.category is nnts.WeightsWarning)


def advice_on(kind, scaled, **options):
    """For a table whose weights are ``scaled`` shares."""
    rng = np.random.default_rng(0)
    if kind == "counts":
        counts = scaled(rng.dirichlet(np.full(12, 5)))
        return advice(
            nnts.uniformity_test_grouped, counts, EDGES, period=360, **options
        )
    cells, own = TABLES[kind]
    weights, cells = (
        scaled(rng.dirichlet(np.full(len(cells), 5))),
        rng.permutation(cells),
    )
    data = tuple(cells.T) if kind == "intervals" else cells
    return advice(nnts.uniformity_test, data, weights=weights, **own, **options)


@pytest.mark.parametrize("calibration", ["chi2", "resample"])
@pytest.mark.parametrize("kind", ["counts", *TABLES])
def test_every_table_of_shares_warns(kind, calibration):
    for scaled in [
        lambda p: p,
        lambda p: p.round(3),
        lambda p: (100 * p).round(1),
        lambda p: 0.9 * p,  # Without the calms.
        lambda p: np.stack([(700 * p).round(), p]),
    ]:
        assert re.search(MULTIPLY, advice_on(kind, scaled, calibration=calibration))


# Exact angles that recur by the dozen, as the months would, have their own warning.
@pytest.mark.parametrize("kind", ["counts", *(k for k in TABLES if k != "months")])
def test_no_table_of_counts_warns(kind):
    assert not advice_on(kind, lambda p: (700 * p).round(), calibration="chi2")


def test_whole_percentages_warn_unless_they_are_integers():
    for weights in PERCENT, PERCENT + np.eye(12)[0]:
        with pytest.warns(nnts.WeightsWarning, match="give them as integers"):
            nnts.fit_grouped(weights, EDGES, 2, period=360)
    options = {"family": "intervals", "period": 360, "calibration": "chi2"}
    assert advice(nnts.uniformity_test, ARCS, weights=PERCENT, **options)
    for weights in PERCENT.astype(int), 30 * PERCENT, [PERCENT, 3 * PERCENT]:
        assert not advice(nnts.uniformity_test, ARCS, weights=weights, **options)


def test_weighted_draws_are_no_table():
    rng = np.random.default_rng(0)
    theta, w = rng.uniform(0, 360, 300), rng.dirichlet(np.ones(300))
    for family, values in [
        ("circle", theta),
        ("circle", theta.round(-1)),
        ("intervals", (theta, theta + rng.uniform(0, 3, 300))),
    ]:
        options = {"weights": w, "family": family, "period": 360}
        assert not advice(nnts.uniformity_test, values, **options)
        assert advice(nnts.uniformity_test, values, calibration="chi2", **options)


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
        fit = nnts.fit_smooth(ARCS, family="intervals", weights=weights, period=360)
        return fit.dist.arc_prob(165, 195)

    with pytest.raises(ValueError, match="give counts"):
        peak(PERCENT / 100)
    assert abs(peak(PERCENT * 50) - 0.2) < 0.01
