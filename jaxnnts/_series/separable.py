"""Sums of products of functions of one coordinate each, on a product of grids."""

from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import cis
from jaxnnts._series.fourier import TURN


def waves(turns: Array, count: int) -> Array:
    """``e^{ikθ}`` for ``count`` frequencies from zero, ``(count, points)``."""
    return cis(TURN * jnp.outer(jnp.arange(count, dtype=turns.dtype), turns))


def sum_of_squares(c: Array, tables: Sequence[Array]) -> Array:
    """``Σ_r |Σ_k c_rk Π_i b_i(k_i)|²`` at every combination of the axes' points.

    ``c`` is ``(squares, n_1, …, n_d)``, and table ``i`` is ``(n_i, points)``.
    """
    # Real and imaginary parts on a first axis: XLA's complex kernels are far slower.
    parts = jnp.stack([c.real, c.imag])
    for table in tables:  # Each axis moves to the end.
        re, im = table.real, table.imag
        matrix = jnp.array([[re, -im], [im, re]])
        parts = jnp.einsum("prk...,qpkg->qr...g", parts, matrix, precision="highest")
    return (parts**2).sum((0, 1))
