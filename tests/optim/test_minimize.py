import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import compilations, finite_difference, random_c

from jaxnnts import FitWarning, Status, optim

B = random_c(0, 5, 5)
A = B + B.conj().T
EIGENVALUES, EIGENVECTORS = np.linalg.eigh(A)
TARGET = random_c(1, 5)


def rayleigh(c):
    return jnp.vdot(c, A @ c).real


def tilted(c):
    return rayleigh(c) + jnp.vdot(TARGET, c).real


def test_geometry_passes_the_taylor_check():
    c = jnp.asarray(random_c(2, 5) / np.linalg.norm(random_c(2, 5)))
    v = optim.project(c, jnp.asarray(random_c(3, 5)))
    assert abs(np.vdot(c, v).real) < 1e-14
    assert_allclose(optim.gradient(tilted, c), 2 * A @ c + TARGET)
    points = []

    def look(point, state):
        points.append(point)
        return 0 * point.gradient, state

    with jax.disable_jit():  # The step then sees numbers.
        optim.minimize(tilted, c, optim.Step(look, curvature=True), tol=0, max_iter=0)
    point, parts = points[-1], np.r_[v.real, v.imag]
    slope, curvature = np.vdot(point.gradient, v).real, parts @ point.hessian @ parts
    errors = [
        abs(
            tilted(optim.retract(c, t * v))
            - point.value
            - t * slope
            - t**2 * curvature / 2
        )
        for t in (1e-3, 1e-4)
    ]
    assert_allclose(np.log10(errors[0] / errors[1]), 3, atol=0.05)


def test_newton_leaves_saddles_and_converges_from_any_start_at_any_scale():
    starts = np.concatenate([EIGENVECTORS.T, random_c(4, 45, 5)])
    scales = np.resize([1, 1e-12, 1e12], 50)
    solve = jax.vmap(lambda c, s: optim.minimize(lambda c: s * rayleigh(c), c))
    result = jax.jit(solve)(starts, scales)
    assert result.converged.all()
    assert_allclose(result.value / scales, EIGENVALUES[0])
    lowest = EIGENVECTORS[:, 0] * np.exp(-1j * np.angle(EIGENVECTORS[0, 0]))
    assert_allclose(result.c, np.tile(lowest, (50, 1)), atol=1e-8)


@pytest.mark.parametrize("cost", [rayleigh, tilted])
def test_newton_is_monotone_and_quadratic_at_the_end(cost):
    result = optim.minimize(cost, random_c(5, 5), tol=1e-13, history=True)
    count = int(result.iterations) + 1
    value, norm, step = (np.asarray(h) for h in result.history)
    assert np.isnan(value[count:]).all() and step[0] == 0
    assert (np.diff(value[:count]) < 1e-13).all()
    late = np.flatnonzero((norm < 1e-1) & (norm > 1e-7))
    assert len(late) and (norm[late + 1] < 3 * norm[late] ** 2).all()


def test_a_cost_that_depends_on_phase_keeps_its_phase():
    target = TARGET / np.linalg.norm(TARGET)
    result = optim.minimize(lambda c: -jnp.vdot(target, c).real, -target)
    assert_allclose(result.c, target, atol=1e-9)


def test_a_start_where_the_cost_is_infinite_is_left():
    result = optim.minimize(lambda c: -jnp.log(c.real**2 + c.imag**2).sum(), [1, 0])
    assert result.converged
    assert_allclose(result.value, np.log(4))


def test_failure_is_reported():
    with pytest.warns(FitWarning, match="not finite at c0"):
        result = optim.minimize(lambda c: c[0].real * jnp.nan, [1, 0])
    assert not result.converged and result.status == Status.BAD_INIT
    with pytest.warns(FitWarning, match="stopped at max_iter"):
        _, _, converged, iterations, _ = optim.minimize(rayleigh, TARGET, max_iter=1)
    assert (converged, iterations) == (False, 1)
    traced = jax.jit(lambda c: optim.minimize(rayleigh, c, max_iter=1))(TARGET)
    assert traced.status == Status.MAX_ITER


def test_a_real_problem_stays_real_if_asked_and_says_so_if_not():
    q = np.real(A) + 9 * np.eye(5)
    values, vectors = np.linalg.eigh(q)
    for start in (np.ones(5), vectors[:, -1]):  # The second is the maximum.
        result = optim.minimize(lambda x: x @ q @ x, start, real=True)
        assert_allclose([result.value, abs(result.c @ vectors[:, 0])], [values[0], 1])
        assert result.c.dtype == float
    with pytest.warns(FitWarning, match="real=True"):
        optim.minimize(lambda c: (c @ (q + 0j) @ c).real, np.ones(5))


@pytest.mark.slow
def test_the_derivative_of_a_real_minimum():
    def f(d):
        result = optim.minimize(lambda x: x @ (A.real + jnp.diag(d)) @ x, d, real=True)
        return result.value + result.c[0] ** 2

    d, direction = np.arange(1.0, 6), TARGET.real
    assert_allclose(
        jax.grad(f)(d) @ direction, finite_difference(f, d, direction), 1e-6
    )


def test_a_function_compiles_once_and_its_closure_is_still_read():
    def cost(c):
        return factor * jnp.vdot(c, matrix @ c).real

    factor, matrix = 1.0, A
    optim.minimize(cost, TARGET)
    with compilations() as events:
        matrix = 2 * A
        assert_allclose(optim.minimize(cost, TARGET).value, 2 * EIGENVALUES[0])
    assert not events
    factor = -1.0
    assert_allclose(optim.minimize(cost, TARGET).value, -2 * EIGENVALUES[-1])


def test_a_step_of_a_few_lines():
    def propose(point, velocity):
        velocity = 0.5 * optim.project(point.c, velocity) - 0.05 * point.gradient
        return velocity, velocity

    momentum = optim.Step(propose, init=lambda c, tol: jnp.zeros_like(c))
    result = optim.minimize(rayleigh, TARGET, momentum)
    assert result.converged
    assert_allclose(result.value, EIGENVALUES[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: optim.minimize(rayleigh, np.zeros(5)), "c0 is all zero"),
        (lambda: optim.minimize(rayleigh, np.ones((2, 5))), "use jax.vmap"),
        (lambda: optim.minimize(lambda c: c[0], TARGET), "one real number"),
        (lambda: optim.minimize(rayleigh, TARGET, "bfgs"), "method must be one of"),
        (lambda: optim.minimize(rayleigh, TARGET, real=True), "c0 must be real"),
        (
            lambda: optim.minimize(
                rayleigh, TARGET, optim.Step(lambda p, _: -p.gradient)
            ),
            "propose must return a pair.*state",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
