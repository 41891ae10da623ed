import numpy as np
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES
from scipy import stats

import jaxnnts as nnts


def test_watsons_statistic():
    fit = nnts.fit(TURTLES, 2)
    u = np.sort(fit.dist.cdf(TURTLES))
    expected = stats.cramervonmises(u, "uniform").statistic - 76 * (u.mean() - 0.5) ** 2
    test = nnts.goodness_of_fit(fit, TURTLES, n_resamples=99)
    assert_allclose(test.statistic, expected)
    distinct, repeats = np.unique(TURTLES, return_counts=True)
    weighted = nnts.goodness_of_fit(
        fit, distinct + TURN, weights=repeats, n_resamples=99
    )
    assert_allclose(list(weighted), list(test))
