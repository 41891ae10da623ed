"""Sums over the rows of one problem, which may be long or lie on several devices."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxnnts._base import loops
from jaxnnts._base.arrays import zeros_for
from jaxnnts._batch.task import Axes
from jaxnnts.core._forms import Forms, tabulated

T = TypeVar("T")


class Rows:
    """Forms and their weights, which sum to one over all devices.

    Make this outside a loop, and call `sum` inside: a table that is small enough to
    keep is built here. A larger one is built again in each pass, ``block`` rows at a
    time.
    """

    def __init__(
        self, forms: Forms, weights: Float[Array, " n"], axes: Axes, block: int
    ) -> None:
        self.forms = tabulated(forms) if block >= weights.size else forms
        self.weights, self.axes, self.block = weights, axes, block

    def sum(self, f: Callable[[Forms, Array], T]) -> T:
        """The total of ``f(table, weights)``, which is itself a sum over some rows."""
        if self.block >= self.weights.size:
            return lax.psum(f(self.forms, self.weights), self.axes)
        total = sum_in_blocks(
            lambda forms, w: f(tabulated(forms), w),
            self.forms,
            self.weights,
            self.block,
        )
        return lax.psum(total, self.axes)


def sum_in_blocks(
    f: Callable[..., T], rows: object, weights: Float[Array, " n"], block: int
) -> T:
    """Sum ``f(rows, weights)`` over blocks of the ``rows``, in constant memory."""
    n = weights.size
    block = min(block, n)

    @jax.checkpoint
    def term(first: Array) -> T:
        # The last block is moved back to fit, and what it repeats weighs nothing.
        start = jnp.minimum(first, n - block)
        some, w = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, start, block), (rows, weights)
        )
        fresh = jnp.arange(block, dtype=first.dtype) >= first - start
        return f(some, jnp.where(fresh, w, 0))

    def add(carry: tuple[T, T], first: Array) -> tuple[tuple[T, T], None]:
        """Kahan's compensated sum, so that float32 holds up."""
        total, excess = carry
        part = jax.tree.map(jnp.subtract, term(first), excess)
        new = jax.tree.map(jnp.add, total, part)
        return (new, jax.tree.map(lambda n, t, p: n - t - p, new, total, part)), None

    firsts = jnp.arange(0, n, block)
    zero = zeros_for(term, firsts[0])
    return loops.scan(add, (zero, zero), firsts)[0][0]
