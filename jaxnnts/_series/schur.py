"""Schur's recursion, and the two things that it tests.

Coefficients lie along the first axis, and any other axes are a batch.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import loops
from jaxnnts._base.arrays import abs2, epsilon, scale


def is_minimum_phase(c: Array) -> Array:
    """The Schur–Cohn test that no root lies inside the disc, bar a sliver at its rim.

    Where rounding could mislead it, it says no.
    """
    eps, k = epsilon(c), np.arange(len(c)).reshape(-1, *[1] * (c.ndim - 1))
    shrunk = scale(c, ((1 - eps**0.6) ** k).astype(c.real.dtype))
    last = _last_pivot(shrunk, shrunk[::-1].conj(), None)
    return abs2(last) > (10 * len(c) * eps) ** 2 * abs2(c[0])


def is_definite_toeplitz(row: Array, order: Array | None = None) -> Array:
    """Whether the Hermitian Toeplitz matrix with this first row is positive definite.

    With an ``order``, only the entries up to it count.
    """
    return _last_pivot(row, jnp.roll(row, -1, 0), order).real > 0


def _last_pivot(u: Array, v: Array, order: Array | None) -> Array:
    """``u_0 Π(1 − |ρ|²)`` over the reflection coefficients, or NaN if a ``|ρ| ≥ 1``."""

    def lower(k: Array, pair: Array) -> Array:
        u, v = pair
        ratio = scale(v[:1] * u[:1].conj(), 1 / abs2(u[:1]))
        ratio = jnp.where(abs2(ratio) < 1, ratio, jnp.nan)
        if order is not None:
            ratio = jnp.where(k < order[None], ratio, 0)
        return jnp.stack([u - ratio.conj() * v, jnp.roll(v - ratio * u, -1, 0)])

    return loops.fori_loop(0, len(u) - 1, lower, jnp.stack([u, v]))[0, 0]
