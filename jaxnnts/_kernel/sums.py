"""Sums over the observations ``(..., n, lanes)``. Only these depend on the device."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._batch.device import Device
from jaxnnts._batch.task import Axes
from jaxnnts._kernel.lanes import stored, sum_of_products

_SLICES = 16  # The most that a CPU adds in one operation.
_VECTOR = 8  # XLA vectorises that operation only if this divides a slice's length.


def padded(a: Array) -> Array:
    """``a`` with observations of zero, to a length that `sums` can take."""
    extra = -a.shape[-2] % _width(a.shape[-2])
    return jnp.pad(a, [(0, 0)] * (a.ndim - 2) + [(0, extra), (0, 0)]) if extra else a


def sums(u: Array, v: Array, axes: Axes) -> Array:
    """Of each row of ``u`` times each row of ``v``: ``(len(u), len(v), lanes)``."""
    u, v, width = stored(u)[:, None], v[None], _width(u.shape[-2])
    if Device.current().is_cpu:
        terms = stored(sum_of_products(u, v, u.shape[2] // width, 2, width))
    else:
        terms = u * v
    return lax.psum(_reduced(lax.add, terms), axes)


def largest(a: Array, axes: Axes) -> Array:
    """In each lane, of numbers that are not negative."""
    return lax.pmax(_reduced(lax.max, a), axes)


def _reduced(f: Callable[[Array, Array], Array], a: Array) -> Array:
    zero = np.zeros((), a.dtype)
    if not Device.current().is_cpu:
        return lax.reduce(a, zero, f, (a.ndim - 2,))
    # JAX 0.10 would draw the work before a plain reduction into its scalar loop.
    window = (*[1] * (a.ndim - 2), a.shape[-2], 1)
    return lax.reduce_window(a, zero, f, window, window, "VALID").squeeze(-2)


def _width(n: int) -> int:
    """The length of each slice."""
    return 1 if n <= _SLICES else _VECTOR * -(-n // (_VECTOR * _SLICES))
