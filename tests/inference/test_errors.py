import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES

import jaxnnts as nnts

MONTHS, WOMEN = nnts.month_edges(), nnts.datasets.suicides()["female"]
KEY = jax.random.key(0)
SYMMETRIC, SKEWED = [1, 0.4, 0.2], [1, 0.5, 0.45j]


def draw(c, *shape):
    return np.array(nnts.NNTS(c).sample(KEY, shape))


@pytest.mark.parametrize(
    "family", ["circle", "grouped", "known axis", "free axis", "torus"]
)
@pytest.mark.slow
def test_standard_errors_match_the_spread_of_estimates(family):
    data, statistic = (
        draw(SYMMETRIC, 300, 500),
        lambda dist: dist.cdf(np.array([1, 2.5])),
    )
    if family == "circle":
        fit, statistic = nnts.fit(data, 2), None
    elif family == "grouped":
        data = np.array([np.histogram(row, MONTHS)[0] for row in data])
        fit = nnts.fit_grouped(data, MONTHS, 2)
    elif family == "torus":
        dist = nnts.TorusNNTS([[1, 0.2], [0.3j, 0.2]])
        data = np.asarray(dist.sample(KEY, (300, 500)))
        fit, statistic = nnts.fit_torus(data, (1, 1), init=dist.c), None
    else:
        fit = nnts.fit_symmetric(data, 2, axis=0 if family == "known axis" else None)
    errors = nnts.standard_errors(fit, data, statistic)
    estimate, error = np.asarray(errors.estimate), np.asarray(errors.standard_error)
    for part in (np.real, np.imag):
        assert_allclose(
            np.median(part(error), 0), part(estimate).std(0), rtol=0.15, atol=1e-9
        )


def test_standard_errors_refuse_a_density_that_touches_zero():
    with (
        pytest.warns(nnts.InferenceWarning, match="order is 0"),
        pytest.warns(nnts.InferenceWarning, match="touches zero"),
    ):
        errors = nnts.standard_errors(nnts.select(TURTLES, 4).fits, TURTLES)
    assert errors.valid.tolist() == [True, True, True, False, False]
    assert np.isnan(errors.standard_error[3:]).all()
