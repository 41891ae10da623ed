import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, TURTLES, too_low

import jaxnnts as nnts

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
        ({1: [1], "1": [2]}, None, "differ as text"),
        (TABLE.replace("a", None).groupby("site")["x"], None, "leaves out 26 of"),
        (TABLE.groupby("site"), None, "several columns"),
    ],
)
def test_errors_name_the_cause(data, weights, message):
    with pytest.raises((TypeError, ValueError), match=message):
        nnts.fit(data, 1, weights=weights)
