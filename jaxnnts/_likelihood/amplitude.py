"""The penalised maximum among real amplitudes, by first-order steps.

The cost is ``aᵀKa − Σ w log q(a)`` for a real unit vector ``a``. With ``μ = 1 − aᵀKa``,
its Hessian scaled by ``(μ + K)⁻¹`` lies between 2 and 4 at a maximum of exact points.
Scaled gradient steps therefore converge at a known rate, with no matrix and no line
search. A pass needs only the amplitude at the data, and the transpose of that map.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import norm
from jaxnnts._likelihood.sample import Block, Summation
from jaxnnts.optim._loop import Run, Step, iterate
from jaxnnts.optim._sphere import Point, inner, project

# Polyak's heavy ball for that range, which cuts the error to a sixth at each step.
_LENGTH, _MOMENTUM = 4 / (2**0.5 + 2) ** 2, ((2 - 2**0.5) / (2 + 2**0.5)) ** 2
_MAX_STEPS = 100


def real_maximum(total: Summation, penalty: Array, start: Array, tol: Array) -> Run:
    """From a positive amplitude; an infinite ``penalty`` holds an entry at zero."""
    free = penalty < jnp.inf
    penalty = jnp.where(free, penalty, 0)

    def pull(block: Block, a: Array) -> Array:
        q, transpose = jax.vjp(lambda a: block.basis.real_forms(block.table, a), a)
        return transpose(block.weights / jnp.where(block.weights == 0, 1, q))[0]

    def evaluate(a: Array) -> Point:
        """The steps never compare costs, so the logarithms are left out."""
        charge = (penalty * a**2).sum()
        gradient = jnp.where(free, 2 * penalty * a - total(lambda b: pull(b, a)), 0)
        scaling = 1 / (jnp.maximum(1 - charge, 0.25) + penalty)
        tangent = project(a, gradient)
        return Point(a, charge, tangent, None, a[None], norm(gradient), scaling)

    return iterate(evaluate, _STEP, start, tol, _MAX_STEPS)


def _propose(point: Point, last: Array) -> tuple[Array, Array]:
    descent, normal = point.aux * point.gradient, point.aux * point.c
    descent -= normal * (inner(point.c, descent) / inner(point.c, normal))
    move = _MOMENTUM * last - _LENGTH * descent
    return move, move


_STEP = Step(_propose, lambda a, tol: jnp.zeros_like(a))
