"""Derivatives of a minimum, from its optimality condition and not its iterations."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.arrays import (
    Flag,
    RealVector,
    Scalar,
    Vector,
    epsilon,
    matmul,
    nan_unless,
    norm,
    pivot,
    scale,
    to_complex,
    to_real,
)
from jaxnnts._base.linalg import is_positive_definite, solve
from jaxnnts.optim._sphere import Point, Product, as_product, horizontal

Evaluate = Callable[[PyTree, Vector, bool], Point]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_minimum(
    evaluate: Evaluate, args: PyTree, c: Vector, value: Scalar, converged: Flag
) -> tuple[Vector, Scalar]:
    """Return ``c`` and ``value``, as functions of ``args`` for autodiff.

    ``c`` minimises the cost that ``evaluate(args, c, curvature)`` describes. If that
    ignores phase, ``c`` comes from `fix_phase`. Derivatives are NaN unless the run
    converged and the minimum is isolated. A Hessian that comes as a function may have
    flat directions, and ``c`` then does not move along them.
    """
    return c, value


@at_minimum.defjvp
def _at_minimum_jvp(
    evaluate: Evaluate, primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]
) -> tuple[tuple[Vector, Scalar], tuple[Vector, Scalar]]:
    args, *_, converged = primals
    c, value = at_minimum(evaluate, *primals)  # The recursion gives higher orders.

    def conditions(args: PyTree, c: Vector) -> tuple[Scalar, RealVector]:
        point = evaluate(args, c, False)
        return point.value, to_real(point.gradient)

    _, (dvalue, dgradient) = jax.jvp(lambda a: conditions(a, c), (args,), tangents[:1])

    point = evaluate(args, c, True)
    inverse, exists = inverse_hessian(point, converged)
    dc = to_complex(-inverse(dgradient))

    mark = pivot(c)
    turn = jnp.where(mark, dc.imag, 0).sum() / jnp.where(mark, jnp.abs(c), 0).sum()
    dc -= scale(to_complex(point.normals[1]), turn)
    both = nan_unless(exists, jnp.append(to_real(dc), dvalue))
    return (c, value), (to_complex(both[:-1]), both[-1])


def inverse_hessian(
    point: Point, converged: Flag
) -> tuple[Callable[[Array], Array], Flag]:
    """A solver for the Hessian, and whether ``point`` is an isolated minimum."""
    if callable(point.hessian):
        return _least_norm_solver(point), converged
    stiffness = lax.stop_gradient(point.hessian.diagonal().max() + point.size)
    matrix = point.hessian + stiffness * matmul(point.normals.T, point.normals)
    # Along a valley of minima, the curvature is as small as the gradient left over.
    floor = 1e-7 if epsilon(matrix) < 1e-10 else 1e-5
    margin = 30 * norm(point.gradient) + floor * stiffness
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    isolated = converged & is_positive_definite(matrix - margin * identity)
    return functools.partial(solve, jnp.where(isolated, matrix, identity)), isolated


def _least_norm_solver(point: Point) -> Product:
    from jax.scipy.sparse.linalg import cg  # Slow to load, and seldom needed.

    # Rounding and the gradient left over bend flat directions by about this much.
    noise = 10 * norm(point.gradient) + 100 * epsilon(point.c) * point.size
    shift, rtol = lax.stop_gradient(noise), epsilon(point.c) ** 0.6

    def shifted(x: RealVector) -> RealVector:
        return as_product(point)[0](x) + shift * x

    def iterated(times: Product, b: RealVector) -> RealVector:
        return cg(times, b, tol=rtol, maxiter=20 * b.size)[0]

    flat = functools.partial(horizontal, point.normals)
    # Wrapped, since cg by itself cannot be transposed.
    return lambda b: flat(
        lax.custom_linear_solve(shifted, flat(b), iterated, symmetric=True)
    )
