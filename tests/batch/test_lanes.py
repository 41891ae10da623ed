import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts
from jaxnnts._batch.device import ACCELERATOR, Device
from jaxnnts._models.regression import coefficients_at


def test_predictions_take_little_more_memory_than_their_results():
    c, rows = jnp.ones((9, 3, 9), complex), jax.ShapeDtypeStruct((100_000, 3), float)
    memory = jax.jit(coefficients_at).lower(c, rows).compile().memory_analysis()
    assert memory.temp_size_in_bytes < 3 * memory.output_size_in_bytes


def test_predictions_in_blocks_are_the_sums_of_squares():
    rng = np.random.default_rng(0)
    c, rows = rng.normal(size=(2, 1, 3, 2, 3, 2)) @ [1, 1j], rng.normal(size=(101, 2))
    amplitudes = np.einsum("mp,brpk->bmrk", rows, c[:, 0])
    squares = abs(amplitudes @ np.exp(0.7j * np.arange(3))) ** 2
    expected = squares.sum(-1) / (abs(amplitudes) ** 2).sum((2, 3)) / (2 * np.pi)
    assert_allclose(nnts.NNTS(coefficients_at(c, rows)).prob(0.7), expected)


@pytest.mark.slow
def test_standard_errors_in_blocks_are_those_of_one_at_a_time(monkeypatch):
    theta = np.random.default_rng(0).vonmises(0, 0.5, (5, 200))
    fit, clusters = nnts.fit(theta, 1), np.arange(200) // 2
    expected = nnts.standard_errors(fit, theta, clusters=clusters)
    in_threes = ACCELERATOR._replace(budget=3 * 2**12)
    monkeypatch.setattr(Device, "current", lambda: in_threes)
    found = nnts.standard_errors(fit, theta, clusters=clusters)
    assert_allclose(found.covariance, expected.covariance, atol=1e-12)
    assert found.valid.all()
