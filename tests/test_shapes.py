"""The shapes in annotations are checked while the tests run, and only then."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest
from jaxtyping import TypeCheckError

import jaxnnts as nnts
from jaxnnts._distributions.circle import from_autocorrelation
from jaxnnts.optim._loop import decrease
from jaxnnts.optim._sphere import restrict

pytest.importorskip("beartype")


def test_a_wrong_shape_or_dtype_raises():
    c = jnp.array([1, 0j])
    with pytest.raises(TypeCheckError):
        nnts.optim.retract(c, jnp.ones(1, complex))  # It would broadcast.
    with pytest.raises(TypeCheckError):
        jax.jit(from_autocorrelation)(c.real)


def test_the_fields_of_a_named_tuple_are_checked():
    c = jnp.array([1, 0j])
    point = restrict(c, jnp.zeros(()), c, None, phase_free=True)
    assert decrease(point, point) == 0
    with pytest.raises(TypeCheckError):
        decrease(point, point._replace(value=jnp.zeros(1)))


def test_a_warning_still_names_the_caller():
    with pytest.warns(nnts.ConvergenceWarning) as caught:
        nnts.optim.minimize(lambda c: c[0].real, [1, 1j], "scoring", max_iter=0)
    assert caught[0].filename == __file__


def test_a_user_runs_no_check():
    script = """
import sys, jaxnnts as nnts
assert not hasattr(nnts.optim.retract, "__wrapped__") and "beartype" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
