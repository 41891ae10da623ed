import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURTLES
from scipy import stats

import jaxnnts as nnts

MONTHS, WOMEN = nnts.month_edges(), nnts.datasets.suicides()["female"]
KEY = jax.random.key(0)
SYMMETRIC, SKEWED = [1, 0.4, 0.2], [1, 0.5, 0.45j]


def draw(c, *shape):
    return np.array(nnts.NNTS(c).sample(KEY, shape))


@pytest.mark.parametrize(("order", "point"), [(1, 6.1), (2, 9.7), (3, 12.9), (4, 15.7)])
@pytest.mark.slow
def test_uniformity_meets_the_published_five_percent_points(order, point):
    test = nnts.uniformity_test(draw([1], 200), order, n_resamples=3000, key=KEY)
    assert_allclose(np.quantile(test.null_distribution, 0.95), point, rtol=0.06)


def test_uniformity_in_any_unit_and_for_unequal_samples():
    statistic, pvalue = nnts.uniformity_test(
        np.degrees(TURTLES), 2, period=360, calibration="chi2"
    )
    assert_allclose(statistic, 2 * (139.678657 - 107.970102))
    assert_allclose(pvalue, stats.chi2.sf(statistic, 4))
    test = nnts.uniformity_test([TURTLES, GRID[::128]], 2, n_resamples=99)
    assert test.pvalue.tolist() == [0.01, 1]


@pytest.mark.slow
def test_tests_on_counts():
    seasonal = nnts.uniformity_test_grouped(WOMEN, MONTHS, 2, calibration="chi2")
    assert_allclose(seasonal.statistic, 2 * (40698.760005 - 40683.129921))
    null = nnts.uniformity_test_grouped(WOMEN, MONTHS, 2).null_distribution
    assert stats.kstest(null, stats.chi2(seasonal.df).cdf).pvalue > 0.01

    fit = nnts.fit_grouped(WOMEN, MONTHS, 2)
    adequate = nnts.goodness_of_fit(fit, WOMEN, calibration="chi2")
    assert_allclose([adequate.statistic, adequate.df], [19.74, 7], atol=0.005)
    null = nnts.goodness_of_fit(fit, WOMEN).null_distribution
    assert stats.kstest(null, stats.chi2(7).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    ("test", "df"),
    [
        (lambda x, y, **k: nnts.homogeneity_test(x[:200], x[200:], y, order=2, **k), 8),
        (lambda x, y, **k: nnts.symmetry_test(y, 2, axis=0, **k), 2),
        (lambda x, y, **k: nnts.symmetry_test(y, 2, **k), 1),
    ],
    ids=["homogeneity", "symmetry about zero", "symmetry"],
)
@pytest.mark.slow
def test_resampled_nulls_follow_wilks_and_alternatives_are_rejected(test, df):
    x, y = draw(SYMMETRIC, 2, 500)
    resampled, asymptotic = test(x, y, n_resamples=299), test(x, y, calibration="chi2")
    assert asymptotic.df == df
    assert stats.kstest(resampled.null_distribution, stats.chi2(df).cdf).pvalue > 0.001
    assert_allclose(resampled.pvalue, asymptotic.pvalue, atol=0.1)
    assert test(x, draw(SKEWED, 500), n_resamples=299).pvalue == 1 / 300


def test_chi2_warns_at_the_boundary():
    with pytest.warns(nnts.FitWarning, match="χ² does not hold"):
        nnts.homogeneity_test(TURTLES, TURTLES, order=4, calibration="chi2")


@pytest.mark.slow
def test_independence_and_fit_on_the_torus():
    linked = np.asarray(nnts.TorusNNTS([[1, 0], [0, 0.8]]).sample(KEY, 100))
    crossed = np.stack(np.meshgrid(TURTLES[::8], TURTLES[3::8]), -1).reshape(100, 2)
    test = nnts.independence_test([linked, crossed], (1, 1), n_resamples=49)
    assert test.pvalue.tolist() == [0.02, 1]

    wavy = np.asarray(nnts.TorusNNTS([[1, 0], [0, 0], [0, 1]]).sample(KEY, 100))
    data = np.stack([linked, wavy])
    adequate = nnts.goodness_of_fit(
        nnts.fit_torus(data, (1, 1), rank=1, n_starts=8), data, n_resamples=19
    )
    assert adequate.pvalue[0] > 0.05 == adequate.pvalue[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def test_independence_starts_from_the_callers_init():
    linked = nnts.TorusNNTS([[1, 0], [0, 0.8]])
    angles = np.asarray(linked.sample(KEY, 100))
    test = nnts.independence_test(
        angles, (1, 1), n_resamples=3, init=linked.c, n_starts=1, max_iter=0
    )
    separate = nnts.fit(angles.T, 1).loglik.sum()
    assert_allclose(test.statistic, 2 * (linked.log_prob(angles).sum() - separate))
