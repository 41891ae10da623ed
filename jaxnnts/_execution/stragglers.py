"""A loop whose slowest lanes go on by themselves.

Under `jax.vmap`, every lane of a loop takes as many trips as the slowest. Where that
is twice the mean, it pays to move the last few lanes into a narrower loop. That
saves a quarter of the time of the benchmark's tables of counts.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts import _loops as loops
from jaxnnts._arrays import choose, hoist

T = TypeVar("T")

_SHARE = 4  # One lane in this many goes on.


def while_loop(
    unfinished: Callable[[T], Array], advance: Callable[[T], T], state: T
) -> T:
    """`lax.while_loop`, for a CPU. It is not differentiable."""
    test, test_consts = hoist(unfinished, state)
    step, step_consts = hoist(advance, state)

    def plain(consts: PyTree, state: T) -> T:
        return loops.while_loop(
            lambda s: test(consts[0], s), lambda s: step(consts[1], s), state
        )

    loop = jax.custom_batching.custom_vmap(plain)

    @loop.def_vmap
    def rule(
        size: int, mapped: list[PyTree], consts: PyTree, state: T
    ) -> tuple[T, PyTree]:
        axes = jax.tree.map(lambda m: 0 if m else None, mapped[0])
        state = jax.tree.map(
            lambda a, m: a if m else lax.broadcast(a, (size,)), state, mapped[1]
        )
        few = max(size // _SHARE, 1)

        def active(state: T) -> Array:
            return jax.vmap(test, (axes[0], 0))(consts[0], state)

        def masked(consts: PyTree, state: T) -> T:
            return choose(test(consts[0], state), step(consts[1], state), state)

        state = loops.while_loop(
            lambda s: active(s).sum() > few,
            lambda s: jax.vmap(masked, (axes, 0))(consts, s),
            state,
        )
        left = active(state)
        lanes = jnp.argsort(~left)[:few]
        rest = jax.vmap(plain, (axes, 0))(
            jax.tree.map(lambda a, m: a[lanes] if m else a, consts, mapped[0]),
            jax.tree.map(lambda a: a[lanes], state),
        )
        place = jnp.cumsum(left) - 1
        state = jax.vmap(choose)(left, jax.tree.map(lambda a: a[place], rest), state)
        return state, jax.tree.map(lambda _: True, state)

    return loop((test_consts, step_consts), state)
