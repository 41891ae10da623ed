"""Linear algebra for many small problems, each in a lane of the last axis."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops

Linear = Callable[[np.ndarray], np.ndarray]

# Keeps a value in memory, where XLA would work it out again for each of its uses.
stored = lax.optimization_barrier


def dot(u: Array, v: Array) -> Array:
    """The inner product of vectors ``(k, lanes)``, or of each row of a matrix."""
    return (u * v).sum(-2)


def sum_of_products(
    u: Array, v: Array, count: int, axis: int = 0, width: int = 1
) -> Array:
    """``Σ u_k * v_k``, over the first ``count`` slices of this ``width`` along an axis.

    XLA vectorises this sum on a CPU, as it does not a reduction or a small product.
    """
    parts = (jnp.split(a, a.shape[axis] // width, axis)[:count] for a in (u, v))
    return functools.reduce(lax.add, map(lax.mul, *parts))


def product(u: Array, v: Array) -> Array:
    """``uᵀv`` in each lane. Rows of ``v`` past those of ``u`` are ignored."""
    return stored(sum_of_products(u[:, :, None], v[:, None], len(u))[0])


def linear(f: Linear, x: Array) -> Array:
    """``f`` of each lane of ``x``, where ``f`` is sparse, linear and in NumPy."""
    places, factors, outputs = _recipe(f, len(x))
    terms = _rows(stored(x), places) * factors[..., None].astype(x.dtype)
    return stored(_rows(stored(functools.reduce(lax.add, terms)), outputs))


@functools.cache
def _recipe(f: Linear, size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The inputs and factors that make each distinct output, and where those belong."""
    images = np.stack([f(unit) for unit in np.eye(size)])
    matrix, outputs = np.unique(images.reshape(size, -1), axis=1, return_inverse=True)
    places = np.argsort(matrix == 0, 0, kind="stable")[: (matrix != 0).sum(0).max()]
    factors = np.take_along_axis(matrix, places, 0)
    return places, factors, outputs.reshape(images.shape[1:])


def _rows(x: Array, places: np.ndarray) -> Array:
    """``x[places]``, with no check of the bounds to compile."""
    index = places.astype(np.int32)
    return x.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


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
    a = loops.fori_loop(0, size, eliminate, a, unroll=2 if lanes == 1 else None)
    pivots = a.reshape(-1, a.shape[-1])[:: a.shape[1] + 1]
    return stored(a[:, -1] / jnp.where(pivots > 0, pivots, jnp.nan))


def to_real(c: Array) -> Array:
    """Real parts, then imaginary parts: ``(N, lanes)`` to ``(2N, lanes)``."""
    return jnp.concatenate([c.real, c.imag])


def to_complex(z: Array) -> Array:
    """The inverse of `to_real`."""
    return lax.complex(*jnp.split(z, 2))
