"""First-order steps for a smooth fit, scaled by the inverse of ``μG + K``.

With ``μ = 1 − aᵀKa``, the Hessian so scaled lies between 2 and 4 at a real maximum of
exact points. So these steps converge at a known rate, with no line search.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import scale
from jaxnnts.core._operators import times
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found
from jaxnnts.optim._loop import Step, iterate
from jaxnnts.optim._sphere import Point, inner

# Polyak's heavy ball for curvatures from 2 to 4. It cuts the error to a sixth a step.
_LENGTH, _MOMENTUM = 4 / (2**0.5 + 2) ** 2, ((2 - 2**0.5) / (2 + 2**0.5)) ** 2
_MAX_STEPS = 100


def scaled_descent(problem: Problem, z: Array, gradient: Array) -> Array:
    """The scaled gradient at ``z``, less the part that would change the mass."""
    if (gram := problem.coordinates.gram) is None:
        assert problem.penalty is not None
        return diagonal_descent(problem.penalty, problem.charge(z), z, gradient)
    # These coordinates whiten G + K, which is near enough to μG + K.
    normal = times(gram, z)
    along = scale(normal, inner(normal, gradient) / inner(normal, normal))
    return scale(gradient - along, problem.mass(z))


def diagonal_descent(
    penalty: Array, charge: Array | float, z: Array, gradient: Array
) -> Array:
    """`scaled_descent` where the exposure is even."""
    scaling = 1 / (jnp.maximum(1 - charge, 0.25) + penalty)
    descent, normal = scale(gradient, scaling), scale(z, scaling)
    return descent - scale(normal, inner(z, descent) / inner(z, normal))


def heavy_ball(
    evaluate: Callable[[Array], Point], start: Array, search: Search
) -> Found:
    """Uncounted steps along each point's ``aux``, which is its `scaled_descent`."""
    run = iterate(evaluate, _HEAVY_BALL, start, search.tol, _MAX_STEPS)
    unknown = search.tol + jnp.inf
    return Found(run.point.c, unknown, run.converged, jnp.array(False), jnp.int32(0))


def _propose(point: Point, last: Array) -> tuple[Array, Array]:
    move = scale(last, _MOMENTUM) - scale(point.aux, _LENGTH)
    return move, move


_HEAVY_BALL = Step(_propose, lambda a, tol: jnp.zeros_like(a))
