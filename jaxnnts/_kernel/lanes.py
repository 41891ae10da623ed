"""Sums and linear algebra for many small problems, each in a lane of the last axis."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._batch.chunks import Axes
from jaxnnts._batch.device import Device, unrolling

# Keeps a value in memory, where XLA would work it out again for each of its uses.
stored = lax.optimization_barrier

# A lookup with no check of the bounds to compile.
_UNCHECKED: dict[str, Any] = {
    "mode": "promise_in_bounds",
    "wrap_negative_indices": False,
}

_SLICES = 16  # The most that a CPU adds in one operation.
_VECTOR = 8  # XLA vectorises that operation only if this divides a slice's length.


def dot(u: Array, v: Array) -> Array:
    """The inner product of vectors ``(k, lanes)``, or of each row of a matrix."""
    return (u * v).sum(-2)


def sum_of_products(
    u: Array, v: Array, count: int, axis: int = 0, width: int = 1
) -> Array:
    """``Σ u_k * v_k``, over the first ``count`` slices of this ``width`` along an axis.

    XLA vectorises this sum on a CPU, as it does not a reduction or a small product.
    """
    parts = [jnp.split(a, a.shape[axis] // width, axis)[:count] for a in (u, v)]
    return functools.reduce(lax.add, map(lax.mul, *parts))


def product(u: Array, v: Array) -> Array:
    """``uᵀv`` in each lane. Rows of ``v`` past those of ``u`` are ignored."""
    return stored(sum_of_products(u[:, :, None], v[:, None], len(u))[0])


class Sparse(NamedTuple):
    """A linear map: the inputs and factors of each distinct output, and its places."""

    inputs: np.ndarray
    factors: np.ndarray
    outputs: np.ndarray

    def __call__(self, x: Array) -> Array:
        """The image of each lane of ``x``, whose other axes are laid end to end."""
        terms = stored(x.reshape(-1, x.shape[-1])).at[self.inputs].get(**_UNCHECKED)
        terms *= self.factors[..., None].astype(x.dtype)
        distinct = stored(functools.reduce(lax.add, terms))
        return stored(distinct.at[self.outputs].get(**_UNCHECKED))


@functools.cache
def sparse(f: Callable[..., np.ndarray], size: int, *options: int) -> Sparse:
    """A linear function in NumPy, of a vector of this ``size`` and any ``options``."""
    images = np.stack([f(unit, *options) for unit in np.eye(size)])
    matrix, outputs = np.unique(images.reshape(size, -1), axis=1, return_inverse=True)
    inputs = np.argsort(matrix == 0, 0, kind="stable")[: (matrix != 0).sum(0).max()]
    factors = np.take_along_axis(matrix, inputs, 0)
    outputs = outputs.reshape(images.shape[1:])
    return Sparse(inputs.astype(np.int32), factors, outputs.astype(np.int32))


def solve_definite(matrix: Array, b: Array) -> Array:
    """``matrix⁻¹·b`` by Gauss and Jordan; NaN unless the matrix is positive definite.

    The matrix is symmetric, ``(k, k, lanes)``, and ``b`` is ``(k, lanes)``.
    """
    take = functools.partial(lax.dynamic_slice_in_dim, allow_negative_indices=False)

    def eliminate(k: Array, a: Array) -> Array:
        row, column = take(a, k, 1, 0), take(a, k, 1, 1)
        others = lax.broadcasted_iota(k.dtype, column.shape, 0) != k
        factors = jnp.where(others, column / take(row, k, 1, 1), 0)
        return a - stored(factors) * stored(row)

    # Rows whose length is a multiple of four take half the time on a CPU.
    size, lanes = b.shape
    a = jnp.broadcast_to(b[:, None], (size, size + 4 - size % 4, lanes))
    a = lax.dynamic_update_slice(a, matrix, (0, 0, 0))
    # With one lane, JAX 0.10 spends longer on the loop than on a pivot.
    unroll = unrolling(size, on_cpu=2 if lanes == 1 else 1)
    a = loops.fori_loop(0, size, eliminate, a, unroll=unroll)
    pivots = a.reshape(-1, a.shape[-1])[:: a.shape[1] + 1]
    return stored(a[:, -1] / jnp.where(pivots > 0, pivots, jnp.nan))


def padded(a: Array) -> Array:
    """``a`` with observations of zero, to a length that `sums` can take."""
    extra = -a.shape[-2] % _width(a.shape[-2])
    return jnp.pad(a, [(0, 0)] * (a.ndim - 2) + [(0, extra), (0, 0)]) if extra else a


def sums(u: Array, v: Array, axes: Axes) -> Array:
    """Of each row of ``u`` times each row of ``v``: ``(len(u), len(v), lanes)``.

    The rows are observations ``(n, lanes)``. Only this depends on the device.
    """
    u, v, width = stored(u)[:, None], v[None], _width(u.shape[-2])
    if Device.current().is_cpu:
        terms = stored(sum_of_products(u, v, u.shape[2] // width, 2, width))
        # JAX 0.10 would draw the work before a plain reduction into its scalar loop.
        window, zero = (1, 1, width, 1), np.zeros((), terms.dtype)
        total = lax.reduce_window(terms, zero, lax.add, window, window, "VALID")
        return lax.psum(total[:, :, 0], axes)
    return lax.psum((u * v).sum(2), axes)


def _width(n: int) -> int:
    """The length of each slice."""
    return 1 if n <= _SLICES else _VECTOR * -(-n // (_VECTOR * _SLICES))
