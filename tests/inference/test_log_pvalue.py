import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxnnts as nnts


def log_tail(statistic, df):
    """By quadrature of the density over its value at the statistic."""

    def ratio(t):
        return np.exp((df / 2 - 1) * np.log1p(t / statistic) - t / 2)

    return stats.chi2.logpdf(statistic, df) + np.log(integrate.quad(ratio, 0, 400)[0])


def result_of(statistic, df):
    pvalue = stats.chi2.sf(statistic, df).astype(statistic.dtype)
    return nnts.TestResult(statistic[()], pvalue[()], None, df)


@pytest.mark.parametrize(("dtype", "rtol"), [(np.float64, 1e-11), (np.float32, 2e-6)])
@pytest.mark.parametrize("df", [1, 2, 3, 8, 41])
def test_the_logarithm_is_right_on_both_sides_of_underflow(df, dtype, rtol):
    statistics = np.array([60, 170, 200, 300, 1400, 1470, 1700, 1e5, 1e12])
    found = result_of(statistics.astype(dtype), df).log_pvalue
    assert found.dtype == dtype
    assert_allclose(found, [log_tail(s, df) for s in statistics], rtol=rtol)


@pytest.mark.parametrize("df", [1, 4])
def test_the_ends_of_the_range(df):
    result = result_of(np.array([0, np.inf, np.nan]), df)
    assert_allclose(result.log_pvalue, [0, -np.inf, np.nan])


def test_the_repr_shows_it_only_after_underflow():
    assert repr(result_of(np.array(1e5), 2)) == (
        "TestResult(statistic=100000., pvalue=0., log_pvalue=-50000., df=2)"
    )
    assert "log" not in repr(result_of(np.array(100.0), 2))


def test_it_follows_resamples_and_a_result_made_by_hand():
    ranked = nnts.uniformity_test(nnts.datasets.turtles(), 2, n_resamples=9)
    assert_allclose(ranked.log_pvalue, -np.log(10))
    result = nnts.TestResult(1e5, 0.0, None, 2)
    assert tuple(result) == (1e5, 0) and result.log_pvalue == -5e4
    assert_allclose(jax.jit(lambda r: r.log_pvalue)(result), -5e4)
