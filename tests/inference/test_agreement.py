"""Tests and bootstraps take the data, weights and rank that fits do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES, too_low

import jaxnnts as nnts

WEIGHTS = np.resize([2, 0, 1], 76)
PAIRS = np.stack([TURTLES, (TURTLES + np.arange(76) % 7 / 3) % np.pi], 1)
TABLE = pd.DataFrame({"x": TURTLES, "w": WEIGHTS, "site": np.resize([*"aabbc"], 76)})
FEW = {"n_resamples": 9}


def halves(x, weights, **options):
    cut = 30 if weights is not None else WEIGHTS[:30].sum()
    weights = None if weights is None else [weights[:cut], weights[cut:]]
    return nnts.homogeneity_test(x[:cut], x[cut:], weights=weights, **options)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@too_low
@pytest.mark.parametrize(
    ("test", "x", "options"),
    [
        (nnts.uniformity_test, TURTLES, {}),
        (halves, TURTLES, {}),
        slow(halves, TURTLES, {"resolution": 0.1}),
        slow(nnts.symmetry_test, TURTLES, {"axis": 1}),
        slow(nnts.independence_test, PAIRS, {"order": (1, 1), "rank": "auto"}),
        slow(halves, PAIRS, {"order": (1, 1), "rank": "auto"}),
    ],
)
def test_weights_count_repeats(test, x, options):
    weighted = test(x, weights=WEIGHTS, **options, **FEW)
    repeated = test(np.repeat(x, WEIGHTS, 0), weights=None, **options, **FEW)
    assert_allclose(weighted.statistic, repeated.statistic)
    assert_allclose(weighted.null_distribution, repeated.null_distribution, 1e-6)


@too_low
@pytest.mark.slow
@pytest.mark.parametrize("family", ["torus", "sphere"])
def test_statistics_off_the_circle_are_those_of_the_fits(family):
    def loglik(x):
        return getattr(nnts, f"fit_{family}")(x, (1, 1), rank="auto").loglik

    options = {"order": (1, 1), "family": family, "rank": "auto", "n_resamples": 15}
    volume = TURN**2 if family == "torus" else 2 * TURN
    test = nnts.uniformity_test(PAIRS, **options)
    assert_allclose([*test], [2 * (loglik(PAIRS) + 76 * np.log(volume)), 1 / 16])
    assert 4 < test.null_distribution.mean() < 13  # Eight parameters.
    test = nnts.homogeneity_test(PAIRS[:40], PAIRS[40:], **options)
    apart = loglik(PAIRS[:40]) + loglik(PAIRS[40:])
    assert_allclose(test.statistic, 2 * (apart - loglik(PAIRS)))
    with pytest.raises(ValueError, match="only for the circle"):
        nnts.uniformity_test(PAIRS, **options, calibration="chi2")


@too_low
@pytest.mark.slow
def test_homogeneity_of_a_groupby_a_dict_and_unequal_batches():
    groups = TABLE.groupby("site")
    apart = nnts.fit(groups.x, 2, weights=groups.w).loglik.sum()
    expected = 2 * (apart - nnts.fit(TURTLES, 2, weights=WEIGHTS).loglik)
    test = nnts.homogeneity_test(groups.x, weights=groups.w, **FEW)
    assert_allclose(test.statistic, expected)
    x, w = ({k: v.to_numpy() for k, v in column} for column in (groups.x, groups.w))
    again = nnts.homogeneity_test(x, weights=dict(reversed(w.items())), **FEW)
    assert_allclose(again.null_distribution, test.null_distribution)
    arcs = nnts.homogeneity_test((x, x), family="intervals", weights=w, **FEW)
    assert_allclose(arcs.null_distribution, test.null_distribution, 1e-6)

    both = nnts.homogeneity_test([x["a"], x["b"][:20]], x["c"], n_resamples=7)
    assert_allclose(
        both.statistic[0], nnts.homogeneity_test(x["a"], x["c"], **FEW).statistic
    )
    assert (both.null_distribution > 0).all()
    with pytest.raises(ValueError, match="an entry for each sample"):
        nnts.homogeneity_test(groups.x, weights=WEIGHTS)


@too_low
def test_a_part_of_a_bootstrap_is_the_bootstrap_of_that_part():
    flat = np.random.default_rng(0).permutation(GRID[::64] + np.sin(np.arange(64)))
    groups = {"flat": flat, "turtles": TURTLES}
    best = nnts.select(groups, 4).best
    with pytest.warns(nnts.InferenceWarning, match="order is 0"):
        boot = nnts.bootstrap(best, groups, n_resamples=7)
    whole = boot.band(GRID[::512])
    for k, label in enumerate(groups):
        assert boot[label].fit.order == boot[k].resamples.order == best.order[k]
        assert_allclose(boot[label].band(GRID[::512]).low, whole.low[k])
    assert boot[::-1].resamples.batch_shape == (7, 2)
    ax = nnts.plot.density(best["turtles"], band=boot["turtles"])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert_allclose(top, boot[1].band(GRID).high.max(), rtol=0.01)
