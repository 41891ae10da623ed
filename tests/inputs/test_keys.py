"""The keys of groups keep their types, and a batch may have holes."""

import datetime as dt
import tracemalloc

import jax
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxnnts as nnts

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "site": np.repeat(["east", "west"], 200),
        "month": [3, 1] * 200,
        "hour": rng.vonmises(0, 0.5, 400),
    }
)
SETS = rng.vonmises([[1], [2], [3]], 0.7, (3, 100))
FEW = {"n_resamples": 19}
pytestmark = pytest.mark.filterwarnings("ignore::jaxnnts.OrderWarning")


def results(data):
    fits = nnts.fit(data, 1)
    return [
        (fits, lambda r: r.loglik),
        (nnts.select(data, 2), lambda r: r.best.loglik),
        (nnts.bootstrap(fits, data, **FEW), lambda r: r.resamples.loglik[0]),
        (nnts.standard_errors(fits, data), lambda r: r.estimate[..., 0]),
        (nnts.uniformity_test(data, **FEW), lambda r: r.statistic),
        (nnts.goodness_of_fit(fits, data, **FEW), lambda r: r.statistic),
    ]


def test_an_integer_is_a_key_only_among_integer_keys():
    for result, number in results(dict(zip([1, 2, 3], SETS, strict=True))):
        each = number(result)
        assert number(result[1]) == number(result.iloc[0]) == each[0]
        assert number(result[1:][3]) == number(result[[3, 1]].iloc[0]) == each[2]
        assert number(nnts.concat([result[2:], result[:2]])[1]) == each[0]
        with pytest.raises(KeyError, match="iloc"):
            result[0]
    named = nnts.fit(dict(zip("abc", SETS, strict=True)), 1)
    assert [f.loglik for f in named] == [
        named["a"].loglik,
        named[1].loglik,
        named[-1].loglik,
    ]


def test_two_keys_merge_back_into_their_table():
    groups = TABLE.groupby(["site", "month"])["hour"]
    for result, number in results(groups):
        assert number(result["west", 1]) == number(result)[2]
        if hasattr(result, "to_frame"):
            assert result.to_frame().index.names[:2] == ["site", "month"]
    fits = nnts.fit(groups, 1)
    pd.testing.assert_index_equal(fits.to_frame().index, groups.size().index)
    assert (TABLE.join(fits.to_frame(), on=["site", "month"]).n == 100).all()
    assert fits["west, 1"].loglik == fits.to_xarray().loglik.sel(site="west", month=1)
    assert nnts.select(groups, 2).fits["west", 1, 2].order == 2


MOMENT = pd.Timestamp("2026-03-29 01:02:03.000000004", tz="Europe/Brussels")
KEYS = [
    [1, 2.5, "1st"],
    [True, None, float("inf")],
    [dt.date(2026, 1, 1), dt.datetime(2026, 1, 2, 3), dt.timedelta(1, 2)],
    [MOMENT, pd.Period("2026Q1"), pd.Interval(0.5, 2)],
    [np.datetime64("2026-01"), pd.Timedelta(3), dt.time(4)],
    [("a", 1), ("a", 2), ("b", 1)],
]


@pytest.mark.parametrize("keys", KEYS, ids=range(len(KEYS)))
def test_keys_survive_a_file_and_jit(keys, tmp_path):
    fits = nnts.fit(dict(zip(keys, SETS, strict=True)), 1)
    nnts.save(tmp_path / "fits.json", fits)
    loaded = jax.jit(lambda fit: fit)(nnts.load(tmp_path / "fits.json"))
    assert [loaded[key].loglik for key in keys] == list(fits.loglik)
    assert list(loaded.to_frame().index) == list(fits.to_frame().index) == keys


def test_polars_works_as_pandas_does():
    frame = pytest.importorskip("polars").DataFrame(TABLE.to_dict("list"))
    found = nnts.fit(frame.group_by("site", "month"), 1).to_frame()
    pd.testing.assert_frame_equal(
        found, nnts.fit(TABLE.groupby(["site", "month"]).hour, 1).to_frame()
    )
    one = nnts.fit(frame.select("month", "hour").group_by("month"), 1)[3]
    assert_allclose(
        nnts.fit(frame["hour"], 1, weights=frame["month"] == 3).loglik, one.loglik
    )


def test_concat_takes_other_orders_and_exposures_but_no_other_family():
    seen = [nnts.Exposure.arcs([0] * k, [7] * k) for k in (1, 2)]
    a, b = (nnts.fit({k: SETS[k]}, k + 1, exposure=seen[k]) for k in (0, 1))
    both = nnts.concat([a, b])
    assert both.order.tolist() == [1, 2]
    assert_allclose(both.rate(1.0), [a.rate(1.0)[0], b.rate(1.0)[0]])
    assert nnts.bootstrap(both, {1: SETS[1], 0: SETS[0]}, **FEW)[1].fit.order == 2
    for other, message in [
        (a, "two of"),
        (nnts.fit({5: SETS[0]}, 1, period=7), "period"),
        (b[1], "some"),
    ]:
        with pytest.raises(ValueError, match=message):
            nnts.concat([a, other])


@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
@pytest.mark.parametrize("policy", ["omit", "propagate"])
def test_a_silent_unit_and_a_gap(policy):
    units = {"busy": SETS[0], "silent": [], "gap": np.r_[SETS[1], np.nan]}
    fits, lost = nnts.fit(units, 1, nan_policy=policy), [False, True, policy != "omit"]
    assert fits["silent"].status == nnts.Status.NO_DATA
    options = FEW | {"nan_policy": policy}
    for values in [
        fits.loglik,
        nnts.select(units, nan_policy=policy).best.loglik,
        nnts.bootstrap(fits, units, **options).interval(nnts.NNTS.mean_direction).low,
        nnts.uniformity_test(units, **options).pvalue,
        nnts.homogeneity_test(units, dict(reversed(units.items())), **options).pvalue,
    ]:
        assert np.isnan(values).tolist() == lost
    assert not nnts.fit([[], []], 1, nan_policy=policy).converged.any()
    with pytest.raises(ValueError, match="no data"):
        nnts.fit([], 1, nan_policy=policy)


@pytest.mark.parametrize("start", [90.0, 7.5])
@pytest.mark.parametrize("step", [-15, 15])
def test_sectors_may_fall_or_wrap(start, step):
    edges = start + step * np.arange(25)
    middles = edges[1:] - step / 2
    counts, nights = (
        (100 * np.exp(np.cos(np.radians(middles - 60)))).round(),
        nnts.Exposure(middles, 2 + np.arange(24) % 2),
    )
    order = np.argsort(middles)
    expected = nnts.fit_grouped(
        counts[order], np.sort(edges), 2, period=360, exposure=nights
    )
    for given in edges, edges % 360:
        found = nnts.fit_grouped(counts, given, 2, period=360, exposure=nights)
        assert_allclose(found.c, expected.c, atol=1e-8)
        line = nnts.plot.counts(found, counts).lines[0].get_ydata()
        assert_allclose(
            line[order], nnts.plot.counts(expected, counts[order]).lines[0].get_ydata()
        )


def test_quantiles_from_any_start():
    dist, levels = nnts.NNTS([1, 2, 1 + 1j], period=365), np.array([0.1, 0.5, 0.9])
    found = dist.quantile(levels, start=-183)
    assert_allclose(dist.arc_prob(182, found), levels)
    assert ((found >= 0) & (found < 365)).all()


def test_a_shared_null_grows_with_its_batch():
    theta = rng.uniform(0, 2 * np.pi, (4000, 30))
    theta[0] /= 4
    result = nnts.uniformity_test(theta, 1)
    assert result.pvalue[0] == 1 / 4001
    assert stats.kstest(result.pvalue[1:], "uniform").statistic < 0.04


@pytest.mark.slow
@pytest.mark.parametrize("name", ["bootstrap", "clusters"])
def test_memory_does_not_grow_with_the_batch(name):
    def peak(count):
        x, day = rng.vonmises(0, 1, (2, count, 500)), np.arange(500) // 5
        tracemalloc.start()
        if name == "bootstrap":
            nnts.bootstrap(nnts.fit(x[0], 1), x[0]).band(np.linspace(0, 6, 500))
        else:
            nnts.homogeneity_test(
                *x, order=1, clusters=(day, day + 999), n_resamples=499
            )
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(40) < 1.5 * peak(8)


def test_the_parts_of_samples_are_matched_by_their_keys():
    x = np.random.default_rng(0).vonmises([[0], [1]], 1, (2, 60))
    w = np.arange(120).reshape(2, 60) % 3
    options = {"order": 1, "family": "intervals", "calibration": "chi2"}
    expected = nnts.homogeneity_test(
        *zip(x, x + 0.2, strict=True), weights=list(w), **options
    )
    ends = {1: x[0], 2: x[1]}, {2: x[1] + 0.2, 1: x[0] + 0.2}
    found = nnts.homogeneity_test(ends, weights={2: w[1], 1: w[0]}, **options)
    assert found.statistic == expected.statistic
    with pytest.raises(ValueError, match="samples and weights differ in the label 2"):
        nnts.homogeneity_test(ends, weights={3: w[1], 1: w[0]}, **options)
