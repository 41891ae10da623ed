"""The basis of real spherical harmonics, for unit vectors."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import matmul, norm, normalize
from jaxnnts._likelihood.bases import Points, Table
from jaxnnts._series import spherical


@dataclasses.dataclass(frozen=True)
class Harmonics(Points):
    """Up to the degree ``order``; ``x`` is ``(3, n)``.

    With ``axial``, only the degrees that are even or odd as the order is. Their squares
    are the same at ``v`` and ``−v``, and their sums include those of lower orders.
    """

    axial: bool = False

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return ((self.order[0] + 1) ** 2,)

    @functools.cached_property
    def indices(self) -> np.ndarray:
        return spherical.degrees(*self.order)[None]

    @property
    def rows(self) -> int:
        return self.size

    def mask(self, orders: Array) -> Array:
        alike = (orders[0] - self.indices[0]) % 2 == 0
        return super().mask(orders) & (alike | (not self.axial))

    def is_valid(self, x: Array) -> Array:
        return jnp.abs(norm(x.T) - 1) <= spherical.LENGTH_SLACK

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.full((), -np.log(spherical.AREA), x.dtype)

    def table(self, x: Array) -> Array:
        return spherical.table(normalize(x.T).T, *self.order)

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        return c.real, c.imag

    def combine(self, table: Table, v: Array) -> Array:
        return self.pair(table, v, jnp.zeros_like(v))

    def pair(self, table: Table, re: Array, im: Array) -> Array:
        return lax.complex(*(matmul(table * v[None], table.T) for v in (re, im)))
