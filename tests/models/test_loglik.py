import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES, density, random_c
from scipy.integrate import quad

import jaxnnts as nnts

C = random_c(0, 5)


def test_weighted_angles_at_any_scale_and_period():
    w = np.arange(76) % 4
    expected = w @ np.log(density(C, TURTLES))
    for scale in (1, 1e-200j, 1e200):
        assert_allclose(nnts.loglik(scale * C, TURTLES, w), expected, rtol=1e-12)
    degrees = nnts.loglik(C, np.degrees(TURTLES), w, period=360)
    assert_allclose(degrees, expected + w.sum() * np.log(TURN / 360), rtol=1e-12)


def test_batches_broadcast_and_may_be_ragged():
    cs = random_c(1, 2, 5)
    values = nnts.loglik(cs, [TURTLES[:9], TURTLES])
    expected = [
        np.log(density(cs[0], TURTLES[:9])).sum(),
        np.log(density(cs[1], TURTLES)).sum(),
    ]
    assert_allclose(values, expected)


def test_a_slot_of_weight_zero_may_hold_anything():
    theta, w = jnp.array([0.3, np.nan, np.inf, np.pi]), jnp.array([1.0, 0, 0, 0])
    value, grads = jax.value_and_grad(nnts.loglik, (0, 1))(
        jnp.array([1, 1 + 0j]), theta, w
    )
    assert_allclose(value, np.log(density([1, 1], 0.3)))
    assert all(np.isfinite(g).all() for g in grads)


@pytest.mark.parametrize("start", [0, -2.5, 5.9])
def test_unequal_arcs_from_any_start(start):
    edges, counts = start + np.array([0, 0.1, 1.7, 2, 5, TURN]), [3, 0, 7, 1, 2]
    masses = [
        quad(lambda t: density(C, t), a, a + w)[0]
        for a, w in zip(edges, np.diff(edges), strict=False)
    ]
    assert_allclose(nnts.loglik_grouped(C, counts, edges), np.log(masses) @ counts)


def test_narrow_arcs_keep_their_accuracy():
    edges = np.array([1, 1 + 2.0**-40, 1 + TURN])
    value = nnts.loglik_grouped(C, [1, 0], edges)
    assert_allclose(value, np.log(2.0**-40 * density(C, 1)), rtol=1e-12)
    h = 1e-6  # Around a zero of the density, where it is θ²/4π.
    value = nnts.loglik_grouped([1, -1], [1, 0], [-h, h, TURN - h])
    assert_allclose(value, np.log(h**3 / (3 * TURN)), rtol=1e-9)


def test_a_last_edge_within_rounding_is_accepted():
    exact = nnts.loglik_grouped(C, [2, 3], [0, 1, TURN])
    assert nnts.loglik_grouped(C, [2, 3], [0, 1, 6.283185]) == exact


def test_traced_bad_input_is_nan():
    assert np.isnan(jax.jit(nnts.loglik)(C, TURTLES, -np.ones(76)))
    assert np.isnan(jax.jit(nnts.loglik_grouped)(C, np.ones(2), np.array([0, 1.0, 2])))


def test_holes_are_omitted_or_spoil_only_their_own_data_set():
    theta = np.stack([TURTLES, TURTLES, np.nan * TURTLES])
    theta[1, :9] = np.nan
    logs = np.log(density(C, TURTLES))
    found = nnts.loglik(C, theta, nan_policy="omit")
    assert_allclose(found, [logs.sum(), logs[9:].sum(), np.nan])
    found = nnts.loglik(C, theta, nan_policy="propagate")
    assert_allclose(found, [logs.sum(), np.nan, np.nan])
    slope = jax.grad(lambda c: nnts.loglik(c, theta, nan_policy="omit")[1])(C)
    assert_allclose(slope, jax.grad(nnts.loglik)(C, TURTLES[9:]))
    with pytest.raises(ValueError, match="is NaN"):
        nnts.loglik(C, theta)
    with pytest.raises(ValueError, match="no data"):
        nnts.loglik(C, theta[2], nan_policy="omit")


def test_an_omitted_cell_is_one_that_was_not_observed():
    counts, edges = (
        np.array([[9, 4, np.nan, 7, 20], [np.nan] * 5]),
        np.linspace(0, TURN, 6),
    )
    fit = nnts.fit_grouped(counts[0], edges, 1, nan_policy="omit")
    found = nnts.loglik_grouped(fit.c, counts, edges, nan_policy="omit")
    assert_allclose(found, [fit.loglik, np.nan])
