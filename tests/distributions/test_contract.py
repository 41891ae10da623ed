"""What every distribution and every head must do inside a larger model."""

import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from kinds import (
    KINDS,
    assert_right,
    evaluated,
    parameters,
    quickly,
    regular_rows,
    to_compile,
    true_slopes,
    true_values,
)
from numpy.testing import assert_allclose

import jaxnnts as nnts
from jaxnnts._distributions.base import Distribution

NOT_METHODS = {"batch_shape", "event_shape", "dtype", "order", "ndim", "axial"}


def for_kinds(*names):
    slow = pytest.mark.slow
    each = [pytest.param(k, marks=[slow, pytest.mark.xdist_group(k)]) for k in names]
    return pytest.mark.parametrize("name", each)


each_kind = for_kinds(*KINDS)


def test_every_distribution_head_and_method_is_in_the_table():
    classes = [v for k in nnts.__all__ if isinstance(v := getattr(nnts, k), type)]
    heads = {cls for cls in classes if cls.__name__.endswith("Head")}
    distributions = {cls for cls in classes if issubclass(cls, Distribution)}
    assert {kind.cls for kind in KINDS.values()} == heads | distributions
    for cls in distributions:
        public = {name for name in dir(cls) if name[0] != "_"} - NOT_METHODS
        assert public <= {*KINDS[cls.__name__].methods, *KINDS}


def in_precision(kind, dtype):
    return (a.astype(dtype) for a in parameters(kind, np.float32))


@each_kind
def test_values_eagerly_in_float64(name):
    kind, dtype = KINDS[name], np.float64
    x, other = in_precision(kind, dtype)
    assert_right(kind, evaluated(kind, x, other), true_values(kind, x, other), dtype)
    dist = kind.make(jnp.asarray(x))
    assert (dist.dtype, dist.event_shape) == (dtype, kind.space.point.shape)
    draws, logs = dist.sample_and_log_prob(jax.random.key(1), 64)
    assert draws.shape == (64, len(x), *dist.event_shape)
    assert (draws == dist.sample(jax.random.key(1), 64)).all()
    assert (logs == dist.log_prob(draws)).all()


@each_kind
def test_values_and_gradients_under_jit_scan_and_vmap(name, float32):
    """Gradients are finite wherever training goes, and right where there are any."""
    kind, dtype = to_compile(name), np.float32
    x, other = in_precision(kind, dtype)
    x = np.vstack([x, np.full_like(x[:1], np.nan)])  # A bad row, which the loss masks.

    def in_two_steps(x, other):
        each = jax.vmap(lambda row: evaluated(kind, row, other))
        _, found = jax.lax.scan(lambda _, rows: (None, each(rows)), None, halves(x))
        return jax.tree.map(jnp.ravel, found)

    def halves(x):
        return x.reshape(2, -1, x.shape[-1])

    @quickly
    def gradients(x, other):
        values, back = jax.vjp(in_two_steps, x, other)

        def of_method(chosen):
            pairs = enumerate(values.items())
            return back(
                {
                    k: (~jnp.isnan(v) & (i == chosen)).astype(dtype)
                    for i, (k, v) in pairs
                }
            )

        return values, jax.lax.map(of_method, jnp.arange(len(values)))

    values, (found, of_other) = gradients(x, other)
    good = {key: value[:-1] for key, value in values.items()}
    assert_right(kind, good, true_values(kind, x[:-1], other), dtype)
    rows = regular_rows(kind)
    direction, slopes = true_slopes(kind, x[rows], other)
    for key, gradient, shared in zip(values, np.asarray(found), of_other, strict=True):
        assert np.isfinite(gradient).all() and np.isfinite(shared).all(), key
        assert key == "densest_arcs" or np.isnan(values[key][-1]), key
        if key in slopes:
            error = max(3 * kind.methods[key].error, 2e-3)
            assert_allclose(
                gradient[rows] @ direction, slopes[key], error, error, err_msg=key
            )


@each_kind
def test_masked_targets_add_nothing_to_the_gradient(name, float32):
    kind = KINDS[name]
    x, point = parameters(kind, np.float32)[0][0], kind.space.point

    @jax.jit
    @jax.value_and_grad
    def loss(x, targets, used):
        return jnp.where(used, kind.make(x).log_prob(targets), 0).sum()

    padded = np.float32([point, point * np.nan, point + np.inf, 0 * point, point - 999])
    used, clean = np.arange(5) == 0, np.float32([point] * 5)
    for a, b in zip(loss(x, padded, used), loss(x, clean, used), strict=True):
        assert_allclose(a, b, 1e-6, equal_nan=False)
    unmasked = loss(x, padded, np.arange(5) < 2)
    assert np.isnan(unmasked[0]) and np.isnan(unmasked[1]).any()


# The other kinds run the code of these.
@for_kinds(
    "NNTS", "TorusMixture", "SphereMixture", "Directions", "Head", "DirectionsHead"
)
def test_on_a_mesh(name):
    script = Path(__file__).with_name("on_a_mesh.py")
    done = subprocess.run(
        [sys.executable, script, name], capture_output=True, text=True
    )
    assert "same answers" in done.stdout, done.stderr[-3000:]
