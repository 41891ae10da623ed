import re
import warnings

import jax
import numpy as np
import pytest
from oracles import TURN, TURTLES, unidentified

import jaxnnts as nnts

RNG = np.random.default_rng(0)
NARROW = RNG.normal(2, np.radians(2), 100)


@unidentified
def test_a_selection_at_its_top_order_warns_unless_it_is_saturated():
    with pytest.warns(nnts.FitWarning, match="top order, 4, .*max_order.*fit_smooth"):
        nnts.select(NARROW, 4)
    with pytest.warns(nnts.FitWarning, match=r"top order, 4 \(data set \[1\]"):
        nnts.select([TURTLES, NARROW], 4)
    counts, edges = [1000, 200, 10, 800, 20, 300], np.linspace(0, TURN, 7)
    with pytest.warns(nnts.FitWarning, match="top order, 2"):
        nnts.select_grouped(counts, edges, 2)
    assert nnts.select_grouped(counts, edges).order == 3


@pytest.mark.slow
def test_a_selection_names_the_axis_at_its_top():
    pairs = np.stack([RNG.uniform(0, TURN, 100), NARROW], 1)
    with pytest.warns(nnts.FitWarning, match="top order, 1 on axis 1"):
        nnts.select(pairs, (1, 1), rank=1, n_starts=2)


@pytest.mark.filterwarnings("ignore:standard errors do not hold")
@pytest.mark.parametrize(
    "call",
    [
        lambda fit: nnts.standard_errors(fit, NARROW),
        lambda fit: nnts.bootstrap(fit, NARROW, n_resamples=2),
        lambda fit: nnts.goodness_of_fit(fit, NARROW, n_resamples=2),
        lambda fit: nnts.uniformity_test(NARROW, 4, calibration="chi2"),
        lambda fit: nnts.homogeneity_test(NARROW, NARROW, order=4, n_resamples=2),
    ],
)
def test_inference_warns_when_the_order_is_too_wide(call):
    with pytest.warns(nnts.FitWarning, match=r"as narrow.*order=\d\d or more"):
        call(nnts.fit(NARROW, 4))


def order_asked_for(test, *data):
    """The order that a test of order 1 says the data need; 1 if it says nothing."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        test(*data, 1, calibration="chi2")
    found = re.search(r"as narrow.*?order=(\d+)", str([w.message for w in caught]))
    return int(found[1]) if found else 1


@pytest.mark.parametrize("order", [1, 3, 10])
def test_the_narrowest_density_of_an_order_needs_just_that_order(order):
    dist = nnts.NNTS(np.sin(np.pi * np.arange(1, order + 2) / (order + 2)))
    samples = np.asarray(dist.sample(jax.random.key(0), (50, 2000)))
    needed = np.array([order_asked_for(nnts.uniformity_test, x) for x in samples])
    assert np.median(needed) == order and (needed <= order).mean() > 0.95


def test_opposite_clusters_are_narrow_and_one_wide_cell_is_not():
    assert order_asked_for(nnts.uniformity_test, NARROW + np.arange(100) * np.pi) > 50
    counts, edges = [100, 0, 0, 0], np.linspace(0, TURN, 5)
    assert 1 < order_asked_for(nnts.uniformity_test_grouped, counts, edges) <= 5
