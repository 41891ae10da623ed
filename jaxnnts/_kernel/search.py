"""Damped Newton steps on the unit sphere, until every lane is at its maximum.

The plain search nearly always ends at a vector of minimum phase. The other lanes start
again, with the barrier ``μ log|c_0|²`` added to the mean log-likelihood. Of all the
vectors with one density, that of minimum phase has the largest ``|c_0|``. So the search
ends there as ``μ`` fades, and no roots are needed.

A few lanes in a thousand take ten times the usual steps. So the slow lanes of a wide
block move to a narrower one, where a step costs less.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import to_complex
from jaxnnts._kernel.lanes import dot, solve_definite, stored
from jaxnnts._series.roots import is_minimum_phase

_PLAIN_STEPS = 40  # Before a lane starts again.
_LONGEST_MOVE = 0.5
_LEAST_DAMPING = 0.1
_FADING = 0.3  # Of the barrier, whenever the slope is below what is left of it.

_NARROWER, _NARROWEST = 16, 128  # Each narrower block has a step of its own to compile.


class Likelihood(NamedTuple):
    """What the search needs to know of the data in each lane.

    Attributes:
        derivatives: The pull and the curvature at ``z``; see `forms`. It is a pytree.
        least_weight: The smallest in use. At the maximum, no value is below it.
        noise: The size of the rounding errors in the pull.
        whitened: Whether ``z`` stands for another ``c``, and so may have any roots.
    """

    derivatives: Callable[[Array], tuple[Array, Array]]
    least_weight: Array
    noise: Array | float
    whitened: bool


class State(NamedTuple):
    """Where each lane stands."""

    z: Array
    damping: Array
    barrier: Array
    steps: Array
    restarts: Array
    converged: Array


def started(z: Array, max_iter: Array) -> State:
    """At unit vectors ``(2N, lanes)``."""
    one, none = jnp.ones_like(z[0]), jnp.zeros_like(max_iter)
    return State(z, one, 0 * one, none, none, one == 0)


def search(likelihood: Likelihood, tol: Array, max_iter: Array, state: State) -> State:
    """Each lane has its own ``max_iter``. The last few go on in a narrower block."""
    few = len(max_iter) // _NARROWER
    few = few if few >= _NARROWEST else 0
    attempt = functools.partial(_attempt, likelihood, tol, max_iter, few)
    state = loops.varying(attempt, state)
    state = lax.while_loop(lambda s: _are_many(s, max_iter, few), attempt, state)
    if not few:
        return state
    searching = _searching(state, max_iter)
    (slow,) = jnp.nonzero(searching, size=few, fill_value=len(searching))
    narrow = jax.tree.map(
        lambda a: stored(a[..., slow]) if np.ndim(a) else a,
        (likelihood, tol, max_iter, state),
    )
    return jax.tree.map(lambda a, b: a.at[..., slow].set(b), state, search(*narrow))


def _attempt(
    likelihood: Likelihood, tol: Array, max_iter: Array, few: int, state: State
) -> State:
    """Step until only a ``few`` lanes search, and restart those that have failed."""
    z, restarts = state.z, state.restarts
    limit = jnp.where(restarts == 0, jnp.minimum(max_iter, _PLAIN_STEPS), max_iter)
    # Each restart takes shorter moves, and so another path.
    longest = _LONGEST_MOVE / jnp.maximum(restarts, 1).astype(z.dtype)
    step = functools.partial(_step, likelihood, tol, longest, limit)
    state = loops.varying(step, state)
    state = lax.while_loop(lambda s: _are_many(s, limit, few), step, state)

    ended = ~_searching(state, limit)
    canonical = likelihood.whitened or is_minimum_phase(to_complex(state.z, 0))
    state = state._replace(converged=state.converged & canonical)
    again = ended & _searching(state, max_iter)
    return state._replace(
        z=jnp.where(again[None], np.eye(len(z), 1, dtype=z.dtype), state.z),
        damping=jnp.where(again, 1, state.damping),
        barrier=jnp.where(again, int(not likelihood.whitened), state.barrier),
        restarts=restarts + again.astype(restarts.dtype),
    )


def _searching(state: State, limit: Array) -> Array:
    return ~state.converged & (state.steps < limit)


def _are_many(state: State, limit: Array, few: int) -> Array:
    return _searching(state, limit).sum(dtype=jnp.int32) > few


def _step(
    likelihood: Likelihood, tol: Array, longest: Array, limit: Array, state: State
) -> State:
    """There is no line search. A lane whose system is not definite stays, and damps."""
    z, damping, barrier, steps, _, converged = state
    searching = _searching(state, limit)
    pull, curvature = likelihood.derivatives(z)
    # The barrier is one more observation, of weight μ. Its value is c_0², for real c_0.
    identity = np.eye(len(z), dtype=z.dtype)[..., None]
    real, imaginary = identity[0], identity[len(z) // 2]
    c0 = jnp.where(barrier > 0, z[0], 1)
    ascent = stored(pull + real * (barrier / c0)[None] - (1 + barrier)[None] * z)
    slope = stored(jnp.sqrt(dot(ascent, ascent)))

    # A shift that vanishes with the slope tames flat directions, and keeps the rate
    # quadratic. The last term holds the phase, which the likelihood cannot see.
    shift, phase = (_LEAST_DAMPING + damping) * slope, stored(_times_i(z))
    diagonal = (1 + barrier + shift + 10 * likelihood.noise)[None]
    diagonal = stored(diagonal + (real - imaginary) * (barrier / c0**2)[None])
    hessian = curvature + diagonal[None] * identity + 2 * phase[:, None] * phase[None]
    move = solve_definite(hessian, ascent)
    length = stored(jnp.sqrt(dot(move, move)))
    definite = length < jnp.inf

    # After a move, the relative error of a value is about the squared length over that
    # value. So a move that is short enough is the last, and its end needs no pass.
    reach = jnp.sqrt(tol * likelihood.least_weight)
    flat = slope <= jnp.maximum(jnp.minimum(tol / 2, reach / 10), likelihood.noise)
    # A large shift could hide a saddle.
    undamped = shift**2 <= tol / 100 + likelihood.noise / 10
    arrived = definite & undamped & (barrier <= tol) & (flat | (length <= reach))
    # Along a valley of maxima, a longer move would only lead up its side.
    moves = definite & (~arrived | (length <= reach) | (length**2 <= tol / 100))

    move *= jnp.minimum(1, longest / length)[None]
    ahead = _on_sphere(stored(jnp.where(moves[None], z + move, z)))
    centred = definite & (slope < _FADING * barrier + likelihood.noise)
    return state._replace(
        z=jnp.where(searching[None], ahead, z),
        damping=jnp.where(definite, damping / 4, 4 * damping + 1),
        barrier=jnp.where(centred & (barrier > tol), _FADING * barrier, barrier),
        steps=steps + searching.astype(steps.dtype),
        converged=converged | (searching & arrived),
    )


def _on_sphere(z: Array) -> Array:
    """The unit multiple of ``z`` whose first coefficient is positive."""
    re, im = z[0], z[len(z) // 2]
    turned = re[None] * z - im[None] * _times_i(z)
    turned = jnp.where(np.arange(len(z))[:, None] == len(z) // 2, 0, turned)
    return turned * lax.rsqrt((re * re + im * im) * dot(z, z))[None]


def _times_i(z: Array) -> Array:
    re, im = jnp.split(z, 2)
    return jnp.concatenate([-im, re])
