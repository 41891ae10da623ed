"""The one iteration of every smooth fit: Polyak's heavy ball.

At the maximum, the amplitude is its own *image*: a sum of one kernel about each
observation, whose height is the weight over the amplitude there. The Jacobian of the
amplitude less its image lies between 1 and 2 for exact points, so that each step cuts
the error to a sixth. Within a wide arc the mass is nearly free, and it can be near 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon
from jaxnnts.core._search import Found

_NEAR = 0.3  # Above this error only a plain step is sure to gain, and to stay positive.
_STEEPEST, _FLATTEST = 2.0, 1e-6
_PATIENCE = 2  # Steps with no gain, at a curvature of one.


class _State(NamedTuple):
    x: Array
    move: Array
    excess: Array | None
    least: Array  # The least error so far,
    waited: Array  # and the steps since, each weighted by the gain that was due.
    steps: Array


def fixed_point(
    excess_at: Callable[[Array], tuple[Array, Array]],
    start: Array,
    tol: Array,
    max_iter: Array | int,
    may_be_flat: bool = False,
) -> Found:
    """The ``x`` that is its own image.

    Args:
        excess_at: Gives ``x`` less its image, and the relative size of that.
        start: Of a positive amplitude.
        tol: For that size.
        max_iter: The most steps.
        may_be_flat: Suit each step to the curvature that the last one met.
    """

    def advance(last: _State) -> _State:
        excess, error = excess_at(last.x)
        curvature = jnp.ones_like(error)
        if last.excess is not None:
            squared = (last.move**2).sum()
            met = (last.move * (excess - last.excess)).sum() / squared.clip(1e-30)
            curvature = jnp.where(squared > 0, met.clip(_FLATTEST, 1), 1)
        low, high = jnp.sqrt(curvature), _STEEPEST**0.5
        fast = ((high - low) ** 2 * last.move - 4 * excess) / (high + low) ** 2
        move = jnp.where(error < _NEAR, fast, -excess / _STEEPEST)
        gained = (error < last.least) | (error > epsilon(error) ** 0.4)
        return _State(
            last.x + move,
            move,
            excess if may_be_flat else None,
            jnp.minimum(error, last.least),
            jnp.where(gained, 0, last.waited + low),
            last.steps + 1,
        )

    def unfinished(state: _State) -> Array:
        patient = (state.waited < _PATIENCE) & (state.steps < max_iter)
        return (state.least > tol) & patient

    zeros, unknown = jnp.zeros_like(start), jnp.full_like(tol, jnp.inf)
    excess = zeros if may_be_flat else None
    first = _State(start, zeros, excess, unknown, jnp.zeros_like(tol), jnp.int32(0))
    end = lax.while_loop(unfinished, advance, loops.varying(advance, first))
    return Found(end.x, unknown, end.least <= tol, end.waited >= _PATIENCE, end.steps)
