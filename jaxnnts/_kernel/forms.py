"""The passes over the data, for exact angles and for arcs.

With the values ``q_j = cᴴA_j c``, the *pull* is ``Rc = Σ w_j A_j c/q_j``, and the
*curvature* is the Hessian of ``−½ Σ w log q``. That cost is a log of degree two, so the
pull is also the curvature times ``z``, and one pass gives both.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN
from jaxnnts._batch.chunks import Axes
from jaxnnts._batch.device import unrolling
from jaxnnts._kernel import matrices
from jaxnnts._kernel.lanes import (
    Sparse,
    padded,
    product,
    sparse,
    stored,
    sum_of_products,
    sums,
)
from jaxnnts._series.fourier import cos_and_sin

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Points:
    """Exact angles: their harmonics up to an even order, weights, and `matrices`."""

    table: Array
    weights: Array
    axes: Axes = dataclasses.field(metadata=_STATIC)
    amplitude: Sparse = dataclasses.field(metadata=_STATIC)
    coefficients: Sparse = dataclasses.field(metadata=_STATIC)
    hankel: Sparse = dataclasses.field(metadata=_STATIC)

    def values(self, z: Array) -> Array:
        re, im = product(self.amplitude(z), self.table)
        return re * re + im * im

    def pull(self, z: Array) -> Array:
        re, im = parts = product(self.amplitude(z), self.table)
        shares = parts * self.weights[None] / _nonzero(re * re + im * im)[None]
        return self.coefficients(sums(shares, self.table, self.axes))

    def curvature(self, z: Array) -> Array:
        """It is a Hankel matrix, of the weights ``w/p̄²`` for the amplitude ``p``."""
        re, im = product(self.amplitude(z), self.table)
        real = lax.broadcasted_iota(np.int32, (2, 1, 1), 0) == 0  # A stack is slower.
        square = jnp.where(real, (re * re - im * im)[None], (re * im)[None])
        # JAX 0.10 stores the shares only if each has a divisor of its own.
        divisor = _nonzero((re * re + im * im) ** 2)[None]
        shares = square * self.weights[None] / jnp.where(real, divisor, divisor / 2)
        return self.hankel(sums(shares, self.table, self.axes))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Arcs:
    """Arcs: the means of the harmonics over each, their weights, and `matrices`."""

    table: Array
    weights: Array
    axes: Axes = dataclasses.field(metadata=_STATIC)
    toeplitz: Sparse = dataclasses.field(metadata=_STATIC)
    toeplitz_products: Sparse = dataclasses.field(metadata=_STATIC)

    def values(self, z: Array) -> Array:
        return self._slopes_and_values(z)[1]

    def pull(self, z: Array) -> Array:
        slopes, q = self._slopes_and_values(z)
        return sums((self.weights / _nonzero(q))[None], slopes, self.axes)[0]

    def curvature(self, z: Array) -> Array:
        slopes, q = self._slopes_and_values(z)
        shares = (self.weights / _nonzero(q))[None]
        outer = sums(2 * shares * slopes / _nonzero(q)[None], slopes, self.axes)
        return outer - self.toeplitz(sums(shares, self.table, self.axes))

    def _slopes_and_values(self, z: Array) -> tuple[Array, Array]:
        """``A_j c``, ``(2N, n, lanes)``, and ``q_j``."""
        slopes = product(self.toeplitz_products(z), self.table)
        return slopes, stored(sum_of_products(z[:, None], slopes, len(z))[0])


Forms = Points | Arcs


def forms_of(x: Array, weights: Array, order: int, axes: Axes) -> Forms:
    """Of angles ``(1, n, lanes)``, or of middles and widths ``(2, n, lanes)``."""
    x, weights = padded(x), stored(padded(weights))
    size = order + 1
    if len(x) == 1:
        table = _harmonics(x[0], order + order % 2)
        of_moments = matrices.coefficients, matrices.hankel
        maps = [sparse(f, 2 * len(table), size) for f in of_moments]
        return Points(table, weights, axes, sparse(matrices.amplitude, 2 * size), *maps)
    k = (np.arange(1, 2 * size) // 2).astype(x.dtype)[:, None, None]
    table = _harmonics(x[0], order) * jnp.sinc(k * x[1:] / TURN)
    products = sparse(matrices.toeplitz_products, 2 * size)
    return Arcs(table, weights, axes, sparse(matrices.toeplitz, len(table)), products)


def _harmonics(theta: Array, order: int) -> Array:
    """``(2·order + 1, n, lanes)``."""
    cos, sin = (part[None] for part in stored(cos_and_sin(theta)))
    table = jnp.ones((2 * order + 1, *theta.shape), theta.dtype)
    signs = np.array([1, -1], theta.dtype)[:, None, None]

    def turn(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        table, pair = state
        table = lax.dynamic_update_slice_in_dim(
            table, pair, 2 * k + 1, 0, allow_negative_indices=False
        )
        return table, pair * cos + pair[::-1] * signs * sin

    start = table, jnp.concatenate([sin, cos])
    if not order:
        return table
    return loops.fori_loop(0, order, turn, start, unroll=unrolling(order))[0]


def _nonzero(q: Array) -> Array:
    """Padding may sit on a zero of the density, and 0/0 would spoil the sums."""
    return jnp.maximum(q, float(jnp.finfo(q.dtype).tiny) ** 0.8)
