"""Lets a loss mask out a bad row, without NaN reaching the gradients of the others.

A masked row has a cotangent of zero, but zero times NaN is NaN, and that would reach
every parameter that the rows share. So work is done on harmless stand-ins, and NaN is
put into the result afterwards. A bad row that is not masked still has a NaN derivative.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

Fill = Array | np.ndarray | float


def with_stand_in(x: Array, bad: Array, value: np.ndarray | float = 1.0) -> Array:
    """An argument ``x``, with the real constant ``value`` wherever it is ``bad``.

    Derivatives pass through unchanged, so any NaN from `spoiled` reaches its source.
    """
    return _by_parts(_stand_in, x, bad, value)


def spoiled(x: Array, bad: Array, value: Array | float = np.nan) -> Array:
    """A result ``x``, with ``value`` wherever it is ``bad``.

    The derivative at those entries is NaN, unless the tangent or cotangent is zero.
    """
    return _by_parts(_spoiled, x, bad, value)


def _by_parts(f: Callable[..., Array], x: Array, bad: Array, value: Fill) -> Array:
    """Apart, XLA can join the two to the real arithmetic before and after them."""
    bad = jnp.broadcast_to(bad, x.shape)
    if x.dtype.kind != "c":
        return f(x, bad, value)
    return lax.complex(f(x.real, bad, value), f(x.imag, bad, 0 * value))


def _filled(x: Array, bad: Array, value: Fill) -> Array:
    return jnp.where(bad, value, x)


_stand_in, _spoiled = jax.custom_jvp(_filled), jax.custom_jvp(_filled)
_stand_in.defjvp(lambda primals, tangents: (_stand_in(*primals), tangents[0]))
_spoiled.defjvp(
    lambda primals, tangents: (_spoiled(*primals), nan_unless(~primals[1], tangents[0]))
)


def nan_unless(exists: Array, tangent: Array) -> Array:
    """Make a tangent or cotangent NaN unless it ``exists`` or is zero.

    ``exists`` is one flag for the whole of it, or has a flag for each entry.
    """

    def solve(_: object, t: Array) -> Array:
        zero = t == 0 if exists.ndim else (t == 0).all()
        return jnp.where(exists | zero, t, jnp.nan)

    return lax.custom_linear_solve(lambda t: t, tangent, solve, symmetric=True)


def masked_log(p: Array) -> Array:
    """``log p``, whose entries at zero or NaN a loss can mask out."""
    bad, limit = ~(p > 0), jnp.where(p == 0, -jnp.inf, lax.stop_gradient(p))
    return spoiled(jnp.log(with_stand_in(p, bad)), bad, limit)
