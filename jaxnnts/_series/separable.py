"""Sums of products of functions of one coordinate each, on a product of grids."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import cis, matmul
from jaxnnts._series.fourier import TURN


def waves(turns: Array, count: int) -> Array:
    """``e^{ikθ}`` for ``count`` frequencies from zero, ``(count, points)``."""
    return cis(TURN * jnp.outer(jnp.arange(count, dtype=turns.dtype), turns))


def sum_of_squares(c: Array, tables: Sequence[Array]) -> Array:
    """``Σ_r |Σ_k c_rk Π_i b_i(k_i)|²`` at every combination of the axes' points.

    ``c`` is ``(squares, n_1, …, n_d)``, and table ``i`` is ``(n_i, points)``.
    """
    # In real arithmetic, since XLA's complex kernels are far slower.
    re, im = c.real, c.imag
    for table in tables:  # Each axis moves to the end.
        both = jnp.concatenate([jnp.moveaxis(a, 1, -1) for a in (re, im)], -1)
        re = matmul(both, jnp.concatenate([table.real, -table.imag]))
        im = matmul(both, jnp.concatenate([table.imag, table.real]))
    return (re**2 + im**2).sum(0)
