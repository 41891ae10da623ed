import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, random_c

import jaxnnts as nnts
from jaxnnts import optim

TARGET = random_c(0, 3) / np.linalg.norm(random_c(0, 3))


def train(tx, loss, params, steps):
    def step(carry, _):
        params, state = carry
        updates, state = tx.update(jax.grad(loss)(params), state, params)
        return (optax.apply_updates(params, updates), state), None

    return jax.lax.scan(step, (params, tx.init(params)), length=steps)[0]


def misfit(c):
    return -(jnp.asarray(TARGET, c.dtype).conj() @ c.T).real.sum()


@pytest.mark.slow
def test_adam_reaches_the_turtle_maximum(dtype):
    def loss(c):
        return -nnts.loglik(c, TURTLES)

    c, _ = train(
        optim.on_sphere(optax.adam(1e-2)), loss, jnp.eye(5, dtype=complex)[0], 1000
    )
    assert c.real.dtype == dtype
    assert_allclose(-loss(c), -103.961094, atol=1e-3, rtol=0)
    assert_allclose(np.linalg.norm(c), 1, rtol=1e-6)


def test_momentum_stays_tangent(dtype):
    start = {"heads": jnp.eye(3, dtype=complex)[:2]}
    tx = optim.on_sphere(optax.sgd(0.2, momentum=0.9))
    params, state = train(tx, lambda p: misfit(p["heads"]), start, 3)
    momentum = jax.lax.complex(
        *jnp.split(optax.tree.get(state, "trace")["heads"], 2, 1)
    )
    assert abs(momentum).max() > 0.1
    assert_allclose((params["heads"].conj() * momentum).real.sum(1), 0, atol=1e-6)


def test_beside_ordinary_parameters(dtype):
    def loss(p):
        return misfit(p["c"]) + (p["shift"] - 3) ** 2

    lion = optim.on_sphere(optax.lion(optax.linear_schedule(0.05, 0, 400)))
    tx = optax.partition(
        {"c": lion, "shift": optax.sgd(0.1)}, {"c": "c", "shift": "shift"}
    )
    params, _ = train(
        tx, loss, {"c": jnp.ones(3, complex), "shift": jnp.zeros(())}, 400
    )
    assert_allclose(params["c"], TARGET, atol=1e-2)
    assert_allclose(params["shift"], 3, rtol=1e-5)


@pytest.mark.parametrize("tx", [optax.adam(0.05), optim.on_sphere(optax.sgd(0.5))])
def test_as_the_method_of_minimize(tx, dtype):
    result = optim.minimize(misfit, np.ones(3, complex), tx)
    assert result.converged
    assert_allclose(result.c, TARGET, atol=1e-4)


def test_an_optimizer_with_a_line_search():
    result = optim.minimize(misfit, np.ones(3, complex), optax.lbfgs())
    assert result.converged and result.iterations < 50
    assert_allclose(result.c, TARGET, atol=1e-8)


def test_misuse():
    tx = optim.on_sphere(optax.sgd(1.0))
    with pytest.raises(TypeError, match="no complex leaf"):
        tx.init(jnp.ones(3))
    with pytest.raises(ValueError, match="needs params"):
        tx.update(TARGET, tx.init(TARGET))


@pytest.mark.parametrize("search", ["zoom", "backtracking"])
@pytest.mark.slow
def test_lbfgs_reuses_the_value_and_gradient_in_its_state(search):
    def loss(p):
        return -nnts.loglik(p["c"], TURTLES) / 76 + (p["b"] - 1) ** 2

    backtracking = optax.scale_by_backtracking_linesearch(20, store_grad=True)
    tx = optax.lbfgs() if search == "zoom" else optax.lbfgs(linesearch=backtracking)
    tx, reused = optim.on_sphere(tx), optax.value_and_grad_from_state(loss)

    def step(carry, _):
        p, state = carry
        value, grad = reused(p, state=state)
        updates, state = tx.update(
            grad, state, p, value=value, grad=grad, value_fn=loss
        )
        errors = value - loss(p), abs(grad["c"] - jax.grad(loss)(p)["c"]).max()
        return (optax.apply_updates(p, updates), state), errors

    p = {"c": jnp.array([1, 0, 0j]), "b": jnp.zeros(())}
    with jax.numpy_dtype_promotion("standard"):
        (p, _), errors = jax.lax.scan(step, (p, tx.init(p)), length=30)
    assert_allclose(errors, 0, atol=1e-9)
    assert_allclose(nnts.loglik(p["c"], TURTLES), -107.97, atol=0.005)


def test_hyperparameters_can_be_injected_inside_or_around():
    def adam(rate, b1):
        return optim.on_sphere(optax.adam(rate, b1))

    start = jnp.array([1, 0, 0j])
    with jax.numpy_dtype_promotion("standard"):
        expected, _ = train(adam(0.05, 0.8), misfit, start, 20)
        for tx in (
            optax.inject_hyperparams(adam)(0.05, 0.8),
            optim.on_sphere(optax.inject_hyperparams(optax.adam)(0.05, 0.8)),
        ):
            assert_allclose(train(tx, misfit, start, 20)[0], expected, atol=1e-9)


@pytest.mark.parametrize("opaque", [True, False])
def test_sam_steps_along_the_gradient_at_a_worse_point(opaque):
    def downhill(c):
        return TARGET - (c.conj() @ TARGET).real * c

    start = np.array([1, 0, 0j])
    worse = start - 0.1 * downhill(start)
    worse /= np.linalg.norm(worse)
    step = 0.01 * downhill(worse)
    expected = start + step - (start.conj() @ step).real * start

    sam = optax.contrib.sam(optax.sgd(0.01), optax.sgd(0.1), opaque_mode=opaque)
    tx, c, gradient = optim.on_sphere(sam), jnp.asarray(start), jax.grad(misfit)
    state = tx.init(c)
    for _ in range(1 if opaque else 2):
        updates, state = tx.update(
            gradient(c), state, c, grad_fn=lambda c, _: gradient(c)
        )
        c = optax.apply_updates(c, updates)
    assert_allclose(
        c, expected / np.linalg.norm(expected), atol=1e-9 if opaque else 1e-3
    )


def test_schedule_free_trains_but_has_no_parameters_to_evaluate():
    tx = optim.on_sphere(optax.contrib.schedule_free_sgd(0.5))
    with jax.numpy_dtype_promotion("standard"):
        c, state = train(tx, misfit, jnp.array([1, 0, 0j]), 300)
        assert_allclose(c, TARGET, atol=1e-3)
        with pytest.raises((TypeError, ValueError), match="shapes"):
            optax.contrib.schedule_free_eval_params(state, c)
