import jax
import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN

import jaxnnts as nnts

RNG = np.random.default_rng(0)
N = 300
TABLE = pd.DataFrame(
    {
        "site": RNG.choice(["a", "b"], N),
        "wind speed": RNG.uniform(1, 3, N),
        "hour": RNG.uniform(0, 24, N),
    }
)
SPEED = TABLE["wind speed"].to_numpy()
THETA = TABLE["angle"] = RNG.vonmises(SPEED + (TABLE.site == "a"), 1)
X = np.stack([np.ones(N), SPEED], 1)


@pytest.mark.slow
def test_the_predictions_give_the_likelihood_and_no_units_change_them():
    fit = nnts.regress(THETA, X, 2)
    f = fit.predict(X).prob(THETA)
    assert_allclose(fit.loglik, np.log(f).sum())
    assert fit.status == nnts.Status.BEST_FOUND and fit.gap == np.inf

    other = X @ np.array([[1e-3, 2013], [0, 1e-2]])
    again = nnts.regress(np.degrees(THETA), other, 2, period=360)
    assert_allclose(again.predict(other).prob(np.degrees(THETA)) * 360 / TURN, f, 1e-5)
    with pytest.raises(AttributeError, match="no AIC"):
        _ = fit.bic


def test_categories_alone_give_the_separate_fits():
    fit = nnts.regress("angle ~ site", TABLE, 2)
    apart = nnts.fit(TABLE.groupby("site").angle, 2)
    assert_allclose(fit.loglik, apart.loglik.sum())
    x = GRID[::256, None]
    assert_allclose(fit.predict({"site": ["a", "b"]}).prob(x), apart.dist.prob(x), 1e-6)
    with pytest.raises(ValueError, match=r"site has the category 'c'.*'a', 'b'"):
        fit.predict({"site": "c"})


@pytest.mark.slow
def test_weights_missing_rows_and_resolution():
    w = np.resize([2.0, 0, 1], N)
    rows = np.repeat(np.arange(N), w.astype(int))
    expected = nnts.regress(THETA[rows], X[rows], 2).loglik
    holed = TABLE.assign(speed=np.where(w > 0, SPEED, np.nan))
    fit = nnts.regress(
        "angle ~ speed", holed, 2, weights=w + (w == 0), nan_policy="omit"
    )
    assert (fit.n, fit.n_omitted) == (N, N // 3)
    assert_allclose(fit.loglik, expected)
    rounded = nnts.regress(THETA, X, 2, resolution=0.5)
    arcs = rounded.predict(X).arc_prob(THETA - 0.25, THETA + 0.25)
    assert_allclose(rounded.loglik, np.log(arcs).sum())


def test_a_saved_formula_predicts(tmp_path):
    fit = nnts.regress("angle ~ scale(`wind speed`)", TABLE, 2)
    nnts.save(path := tmp_path / "fit.json", fit)
    assert_allclose(nnts.load(path).predict(TABLE).c, fit.predict(TABLE).c)


def test_the_plot_draws_the_predictions():
    fit = nnts.regress("angle ~ site", TABLE, 2)
    ax = nnts.plot.regression(fit, TABLE, "site")
    drawn = np.asarray(ax.collections[0].get_array())
    assert_allclose(drawn[0], fit.predict({"site": ["a", "b"]}).prob(0))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", "b"]
    across, angles = ax.collections[1].get_offsets().T
    assert_allclose(angles, TABLE["angle"] % fit.period)
    assert_allclose(across, TABLE["site"] == "b", atol=0.5)


@pytest.mark.slow
def test_an_intercept_alone_gives_fit_and_a_penalty_leads_there():
    plain = nnts.fit(THETA[:30], 2).loglik
    assert_allclose(nnts.regress(THETA[:30], X[:30, :1], 2).loglik, plain)
    with pytest.warns(nnts.FitWarning, match=r"30 rows are too few.*penalty"):
        free = nnts.regress(THETA[:30], X[:30], 2).loglik
    held = nnts.regress(THETA[:30], X[:30], 2, penalty=[1, 1e4]).loglik
    assert free > held[0] > held[1]
    assert_allclose(held[1], plain, atol=0.01)


@pytest.mark.slow
def test_terms_are_tested_and_predictions_get_bands():
    fit = nnts.regress("angle ~ site + hour", TABLE, 2)
    site, hour = (
        nnts.term_test(fit, TABLE, t, n_resamples=15) for t in ("site", "hour")
    )
    assert site.pvalue == 1 / 16 < hour.pvalue
    less = nnts.fit(TABLE.groupby("site").angle, 2).loglik.sum()
    assert_allclose(hour.statistic, 2 * (fit.loglik - less), atol=0.5)

    boot, rows = nnts.bootstrap(fit, TABLE, n_resamples=16), TABLE[:3]
    low, high = boot.band(GRID[::512], at=rows)
    estimate = fit.predict(rows).prob(GRID[::512, None]).T
    assert low.shape == (3, 8) and ((low < estimate) & (estimate < high)).mean() > 0.9
    low, high = boot.interval(nnts.NNTS.resultant_length, at=rows)
    assert (high - low > 0.02).all() and (high - low < 0.5).all()
    with pytest.raises(TypeError, match="give at"):
        boot.band(GRID)


@pytest.mark.slow
def test_a_term_is_permuted_and_a_collinear_permutation_is_a_tie():
    theta, rare = THETA[:12], np.eye(12, 2)
    x = np.column_stack([np.ones(12), rare])
    fit = nnts.regress(theta, x, 1, penalty=0.1)
    test = nnts.term_test(fit, (theta, x), 2, n_resamples=60)
    # The term marks one row, so each resample is the fit that marks another.
    others = np.stack([np.column_stack([x[:, :2], row]) for row in np.eye(12)[1:]])
    without = nnts.regress(theta, x[:, :2], 1, penalty=0.1).loglik
    possible = 2 * (
        np.asarray(nnts.regress(theta, others, 1, penalty=0.1).loglik) - without
    )
    nearest = abs(test.null_distribution[:, None] - np.asarray(possible)[None])
    assert nearest.min(1).max() < 1e-4 and len(set(nearest.argmin(1))) > 8
    assert_allclose(test.statistic, possible[0], atol=1e-4)


@pytest.mark.slow
def test_an_interaction_is_not_held_against_a_larger_model():
    fit = nnts.regress("angle ~ site * hour", TABLE, 2)
    test = nnts.term_test(fit, TABLE, "site:hour", n_resamples=15)
    # It frees only the curvature in hour at one site: about 2·order + 1 parameters.
    assert 1 < test.null_distribution.mean() < 10 and test.pvalue > 1 / 16


@pytest.mark.slow
def test_the_wind_at_jfk():
    wind = pd.read_csv(oracles.shared("data/jfk_wind_2013.csv")).query("wind_dir > 0")
    days = pd.to_datetime(wind[["month", "day"]].assign(year=2013)).dt.day_of_year
    wind = wind.assign(day=days)
    train, test = wind[days // 7 % 4 != 0], wind[days // 7 % 4 == 0]
    formula = "wind_dir ~ periodic(hour, 24) + periodic(day, 365) + log(wind_speed)"
    fits = [
        nnts.regress(formula, train, period=360, key=jax.random.key(k))
        for k in range(3)
    ]
    assert np.ptp([fit.loglik for fit in fits]) < 0.5
    score = fits[0].predict(test).log_prob(test.wind_dir).mean() + np.log(360)
    assert score > 0.215


@pytest.mark.parametrize(
    ("theta", "x", "message"),
    [
        (THETA, np.c_[X, 3 * SPEED - 1], "collinear columns: column '2'"),
        ("angle ~ hour + I(2 * hour)", TABLE, r"collinear.*I\(2 \* hour\)"),
        (THETA, X * (np.arange(N) != 7)[:, None], r"x\[7\] is a row of zeros"),
        (THETA, SPEED, "a design matrix"),
        (THETA[1:], X, "theta and x must pair off"),
        (THETA, np.where(X > 2.9, np.nan, X), r"x\[\d+, 1\] is NaN"),
        ("angle ~ hour", X, "needs a DataFrame"),
    ],
)
def test_errors_name_the_cause(theta, x, message):
    with pytest.raises((ValueError, TypeError), match=message):
        nnts.regress(theta, x, 1)


NARROW = np.radians(180 + 30 * (SPEED - 2) + RNG.normal(0, 5, N))


def test_predictions_wider_than_the_data_and_rows_far_outside_them_warn(tmp_path):
    with pytest.warns(nnts.FitWarning, match=r'only 0\.[01]\d+ about.*order="auto"'):
        nnts.regress(NARROW, X, 2)
    nnts.save(tmp_path / "fit.json", nnts.regress(THETA, X, 2))
    fit = nnts.load(tmp_path / "fit.json")
    fit.predict([[1, 0.8], [1, 3.2]])
    with pytest.warns(nnts.FitWarning, match="row 1 of x lies far outside"):
        fit.predict([[1, 2], [1, 7]])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*too few for")
def test_the_order_by_cross_validation():
    assert nnts.regress(THETA, X, "auto").order <= 2
    # No straight line of coefficients carries so narrow a peak so far.
    with pytest.warns(nnts.FitWarning, match="Give it splines"):
        fit = nnts.regress(
            NARROW[:150], X[:150], "auto", rank=2, clusters=np.arange(150) // 3
        )
    assert fit.order >= 8
    assert fit.predict([1, 2]).arc_prob(*np.radians([160, 200])) > 0.7


@pytest.mark.slow
def test_a_term_is_tested_with_clusters_from_a_column():
    table = TABLE.assign(day=np.arange(N) // 6)
    fit = nnts.regress("angle ~ site + hour", table, 2)
    site, hour = (
        nnts.term_test(fit, table, term, clusters="day", n_resamples=15).pvalue
        for term in ("site", "hour")
    )
    assert site == 1 / 16 < hour
