import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts


def regression():
    rng = np.random.default_rng(0)
    x = np.c_[np.ones(200), rng.normal(size=200)]
    return nnts.regress(rng.vonmises(x[:, 1], 1), x, order=2)


@pytest.mark.slow
def test_predictions_take_little_more_memory_than_their_results():
    rows = jax.ShapeDtypeStruct((100_000, 2), float)
    memory = jax.jit(regression().predict).lower(rows).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.output_size_in_bytes


@pytest.mark.slow
def test_predictions_in_blocks_are_the_sums_of_squares():
    fit, rows = regression(), np.c_[np.ones(101), np.linspace(-1, 1, 101)]
    amplitudes = np.einsum("mp,rpk->mrk", rows @ np.asarray(fit.transform).T, fit.c)
    squares = abs(amplitudes @ np.exp(0.7j * np.arange(3))) ** 2
    expected = squares.sum(-1) / (abs(amplitudes) ** 2).sum((1, 2)) / (2 * np.pi)
    assert_allclose(fit.predict(rows).prob(0.7), expected)


@pytest.mark.slow
def test_standard_errors_in_blocks_are_those_of_one_at_a_time(take_accelerator):
    theta = np.random.default_rng(0).vonmises(0, 0.5, (5, 200))
    fit, clusters = nnts.fit(theta, 1), np.arange(200) // 2
    expected = nnts.standard_errors(fit, theta, clusters=clusters)
    take_accelerator(budget=3 * 2**12)
    found = nnts.standard_errors(fit, theta, clusters=clusters)
    assert_allclose(found.covariance, expected.covariance, atol=1e-12)
    assert found.valid.all()
