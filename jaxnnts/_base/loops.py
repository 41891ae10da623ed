"""JAX's loops, in forms that hold under `jax.vmap` and in `jax.shard_map`.

Inside `jax.shard_map`, the type of an array says whether it varies between devices. JAX
refuses a loop whose state starts as a constant and then comes to vary. So the first
state of a loop goes through `varying`.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

T = TypeVar("T")
Y = TypeVar("Y")


def varying(advance: Callable[[T], T], state: T) -> T:
    """The first ``state`` of a loop, varying between devices as ``advance`` will.

    If devices stop apart, every part of the state differs between them. So all of it
    is marked alike.
    """
    manual = jax.sharding.get_abstract_mesh().manual_axes
    if not manual or not _varying_axes(lax.axis_index(manual)):  # JAX is not checking.
        return state
    traced = jax.make_jaxpr(advance)(state)
    types = *traced.in_avals, *traced.out_avals
    axes = frozenset().union(*(kind.manual_axis_type.varying for kind in types))
    return jax.tree.map(lambda x: _marked(x, axes), state)


def fori_loop(
    start: int,
    stop: Array | int,
    advance: Callable[[Array, T], T],
    state: T,
    *,
    unroll: int | None = None,
) -> T:
    """`lax.fori_loop`, whose first state may be a constant inside `jax.shard_map`."""
    state = varying(lambda s: advance(0 * jnp.asarray(stop), s), state)
    return lax.fori_loop(start, stop, advance, state, unroll=unroll)


def scan(
    step: Callable[[T, PyTree], tuple[T, Y]],
    state: T,
    xs: PyTree = None,
    *,
    length: int | None = None,
    reverse: bool = False,
    unroll: int = 1,
) -> tuple[T, Y]:
    """`lax.scan`, whose first state may be a constant inside `jax.shard_map`."""

    def trip(state: T) -> T:
        return step(state, jax.tree.map(lambda x: x.sum(0, dtype=x.dtype), xs))[0]

    return lax.scan(step, varying(trip, state), xs, length, reverse, unroll)


def only_if(needed: Array, f: Callable[[T], T], value: T) -> T:
    """``f(value)`` if it is ``needed``, else ``value``.

    Under `jax.vmap`, `lax.cond` would always run ``f``. This does only if a lane asks.
    """

    def once(state: tuple[Array, T]) -> tuple[Array, T]:
        return ~state[0], f(state[1])

    return lax.while_loop(lambda s: s[0], once, varying(once, (needed, value)))[1]


@jax.custom_batching.custom_vmap
def in_any_lane(flags: Array) -> Array:
    """Whether any of ``flags`` is set, in this lane of a `jax.vmap` or in another.

    All lanes get one answer, so a `lax.cond` on it still runs only one branch. Unlike
    `only_if`, that can be differentiated in reverse.
    """
    return flags.any()


@in_any_lane.def_vmap
def _across_lanes(size: int, mapped: list[bool], flags: Array) -> tuple[Array, bool]:
    return in_any_lane(flags), False


def varying_together(*arrays: Array) -> list[Array]:
    """Each of ``arrays``, marked as varying between devices if any of them does."""
    axes = frozenset().union(*map(_varying_axes, arrays))
    return [_marked(array, axes) for array in arrays]


def transposed(linear: Callable[[Array], Array], like: Array, y: Array) -> Array:
    """The transpose of a ``linear`` map of arrays ``like`` this one, applied to ``y``.

    Taken at a constant inside `jax.shard_map`, it would be summed over the devices.
    """
    zeros, _ = varying_together(jnp.zeros_like(like), y)
    return jax.vjp(linear, zeros)[1](y)[0]


def _varying_axes(x: object) -> frozenset[str]:
    return jax.typeof(x).manual_axis_type.varying


def _marked(x: Array, axes: frozenset[str]) -> Array:
    added = tuple(sorted(axes - _varying_axes(x)))
    return lax.pcast(x, added, to="varying") if added else x
