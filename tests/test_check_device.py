import by_numpy
import check_device
import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import jaxnnts as nnts

pytestmark = pytest.mark.slow


@pytest.fixture
def check(monkeypatch, capsys):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)

    def run(*names):
        with jax.numpy_dtype_promotion("standard"):
            status = check_device.main(["--small", "--only", *names])
        return status, capsys.readouterr().out

    return run


def test_right_results_pass_and_a_cpu_is_named(check):
    status, text = check("circle_methods")
    assert status == 0 and text.count("| ok |") == 2
    assert ("no GPU" in text) == (jax.default_backend() == "cpu")


@pytest.mark.parametrize("factor", [1.001, np.nan])
def test_a_slightly_wrong_result_fails_in_both_precisions(check, monkeypatch, factor):
    cdf = nnts.NNTS.cdf
    monkeypatch.setattr(nnts.NNTS, "cdf", lambda dist, x: factor * cdf(dist, x))
    status, text = check("circle_methods")
    assert status == 1 and text.count("| FAILED |") == 2


def test_an_exception_fails(check, monkeypatch):
    monkeypatch.setattr(nnts, "fit", None)
    status, text = check("long")
    assert status == 1 and "FAILED: TypeError" in text


def test_its_harmonics_are_those_of_scipy():
    v = oracles.random_directions(0, 5)
    expected = oracles.real_harmonics(v, 6) / np.sqrt(4 * np.pi)
    assert_allclose(by_numpy.harmonics(v, 6), expected, atol=1e-12)
