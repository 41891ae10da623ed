import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import PAPER, TURTLES, too_low

import jaxnnts as nnts
from jaxnnts._inputs.design import Design

TABLE = pd.DataFrame({"site": ["b"] * 50 + ["a"] * 26, "x": TURTLES, "w": 2})
STAMPS = pd.Series(pd.date_range("2024-01-01", periods=3, freq="5h"))


@pytest.mark.parametrize("column", ["x", ["x"]], ids=["Series", "DataFrame"])
def test_one_column_is_one_data_set(column):
    fit = nnts.fit(TABLE[column], 2, weights=TABLE[["w"]])
    assert fit.batch_shape == ()
    assert_allclose(fit.loglik / 2, PAPER["turtles"][2], atol=0.005)
    women = pd.DataFrame({"x": nnts.datasets.suicides()["female"]})[column]
    assert nnts.fit_grouped(women, nnts.month_edges(), 2).n == 16379


@too_low
def test_a_groupby_or_a_dict_is_a_labelled_batch():
    groups, alone = TABLE.groupby("site"), nnts.fit(TURTLES[50:], 2)
    angles = {"b": TURTLES[:50], "a": TURTLES[50:]}
    for data in (groups["x"], groups[["x"]], angles):
        fit = nnts.fit(data, 2, weights=groups["w"])
        assert sorted(fit.labels) == ["a", "b"]
        assert_allclose(fit["a"].loglik, 2 * alone.loglik)
    boot = nnts.bootstrap(nnts.fit(angles, 2), angles, n_resamples=3)
    assert boot.resamples.batch_shape == (3, 2) and boot.resamples.labels is None


def test_fits_and_selections_as_frames():
    selection = nnts.select_grouped(nnts.datasets.suicides(), nnts.month_edges())
    assert selection["male"].order == 5 and selection["male"].best.labels is None
    frame = selection.to_frame()
    assert_allclose(frame.loc["female"].loglik, PAPER["female"], atol=0.006, rtol=0)
    assert frame.query("chosen").order.tolist() == [2, 5]
    assert selection.best.to_frame().order.to_dict() == {"female": 2, "male": 5}
    (row,) = nnts.fit(TURTLES, 2).to_frame().itertuples()
    assert (row.order, row.n, round(row.aic, 2), row.status) == (
        2,
        76,
        223.94,
        "CONVERGED",
    )


@pytest.mark.parametrize(
    ("data", "weights", "message"),
    [
        (STAMPS, None, "dates or times.*period=24"),
        (STAMPS.dt.tz_localize("UTC"), None, "dates or times"),
        (STAMPS.dt.time, None, "dates or times"),
        ({"a": [1], "b": [2]}, {"a": [1]}, "differ in the label 'b'"),
        ({"a": [1], "b": [2]}, np.ones((2, 1)), "weights must be a dict"),
        (TABLE.replace("a", None).groupby("site")["x"], None, "leaves out 26 of"),
        (TABLE.groupby("site"), None, "several columns"),
    ],
)
def test_errors_name_the_cause(data, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nnts.fit(data, 1, weights=weights)


ROWS = TABLE.assign(w=np.arange(76) % 5, end=TURTLES + np.arange(76) / 99, one=1.0)
MIXED = ROWS.sort_values("x")
PAIRINGS = {
    "weights": lambda t: nnts.fit(ROWS.x, 2, weights=t.w),
    "one column": lambda t: nnts.fit(ROWS[["x"]], 2, weights=t[["w"]]),
    "list": lambda t: nnts.fit([ROWS.x, t.x], 2, weights=[t.w, ROWS.w]),
    "groups": lambda t: nnts.fit(
        ROWS.groupby("site").x, 2, weights=t.groupby("site").w
    ),
    "rows": lambda t: nnts.fit(
        ROWS[["x", "end"]].T,
        2,
        weights=t[["w", "one"]].set_axis(["end", "x"], axis=1).T,
    ),
    "ends": lambda t: nnts.fit_intervals(ROWS.x, t.end, 2, weights=t.w),
    "grouped ends": lambda t: nnts.fit_intervals(
        ROWS.groupby("site").x, t.groupby("site", sort=False).end, 2
    ),
    "counts": lambda t: nnts.fit_grouped(
        ROWS.w, np.linspace(0, 1, 77), 2, weights=t.end, period=1
    ),
}


@too_low
@pytest.mark.parametrize("name", PAIRINGS)
def test_what_has_the_same_labels_is_paired_by_them(name):
    assert_allclose(PAIRINGS[name](MIXED).loglik, PAIRINGS[name](ROWS).loglik)


def test_covariates_points_and_bars_are_paired_by_their_labels_too():
    x = ROWS[["one", "end"]]
    _, found, w = Design.of_matrix(x).split(
        (ROWS.x, x.loc[MIXED.index]), MIXED.w, "raise"
    )
    assert found.equals(x) and w.equals(ROWS.w)
    design = Design.of_formula("x ~ end + w", ROWS)
    assert design.split(ROWS, MIXED.w, "raise").weights.equals(ROWS.w)
    assert_allclose(design.matrix({"end": ROWS.end, "w": MIXED.w}), design.matrix(ROWS))

    def bars(table):
        ends, ax = (ROWS.x, table.end), Figure().add_subplot()
        nnts.plot.density(nnts.NNTS([1]), ends, weights=table.w, ax=ax)
        return [bar.get_height() for bar in ax.patches]

    assert_allclose(bars(MIXED), bars(ROWS))


@pytest.mark.parametrize("index", [ROWS.index + 1, ROWS.index[::-1] // 2])
def test_other_labels_are_paired_by_position_with_a_warning(index):
    with pytest.warns(nnts.FitWarning, match="theta and weights.*by position") as said:
        fit = nnts.fit(ROWS.x, 2, weights=ROWS.w.set_axis(index))
    assert len(said) == 1
    assert fit.loglik == nnts.fit(TURTLES, 2, weights=ROWS.w.to_numpy()).loglik
    repeated = ROWS.set_axis(index)
    assert fit.loglik == nnts.fit(repeated.x, 2, weights=repeated.w).loglik


def test_a_tall_frame_warns_that_its_rows_are_the_data_sets():
    tall = pd.DataFrame(TURTLES[:75].reshape(15, 5) + np.arange(5) / 99)
    with pytest.warns(nnts.FitWarning, match=r"15 of 5 angles.*dict\(theta.items"):
        assert nnts.fit(tall, 1).batch_shape == (15,)
    assert nnts.fit(dict(tall.items()), 1).batch_shape == (5,)


def test_missing_values_in_a_series_of_objects_can_be_omitted():
    x = pd.Series([pd.NA, *TURTLES], dtype=object)
    assert_allclose(
        nnts.fit(x, 2, nan_policy="omit").loglik, nnts.fit(TURTLES, 2).loglik
    )


@too_low
def test_groups_of_two_keys_are_indexed_by_their_tuple():
    table = TABLE.assign(half=np.arange(76) % 2, year=(TABLE.site == "a") * 1)
    fit = nnts.fit(table.groupby(["site", "half"]).x, 1)
    assert (
        fit["a", 1].loglik == fit["a, 1"].loglik == nnts.fit(TURTLES[51::2], 1).loglik
    )
    with pytest.raises(KeyError, match="'c', 1"):
        fit["c", 1]
    chosen = nnts.select(table.groupby(["year", "half"]).x, 1)
    assert_allclose(chosen[1, 1].loglik[1], fit["a", 1].loglik)
    assert chosen.fits.iloc[1, 1].loglik == chosen.loglik[1, 1]
