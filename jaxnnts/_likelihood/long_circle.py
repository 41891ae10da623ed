"""The circle's basis for long data at a high order: through a grid, with no table.

A table that is too large to keep is made again on each pass. Going without makes a
smooth fit of 6,500 narrow angles twenty times as fast.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import epsilon, scale
from jaxnnts._likelihood.bases import Basis, Fourier, Table
from jaxnnts._series import gridding
from jaxnnts._series.fourier import from_waves, with_conjugates

_LOWEST = 256  # Below this order, it saves less than it adds to the compiler's time.


def without_table(basis: Basis) -> Basis | None:
    """The same functions, if a pass over them is quicker that way."""
    on_circle = type(basis) is Fourier and basis.order[0] % 2 == 0
    return LongCircle(basis.order) if on_circle and basis.order[0] >= _LOWEST else None


class LongCircle(Fourier):
    """Of even order. Its table is just the angles."""

    def table(self, x: Array) -> Table:
        return x

    def real_forms(self, table: Table, a: Array) -> Array:
        return self._real_amplitude(table, a) ** 2

    def sums(self, table: Table, v: Array) -> Array:
        zeros = lax.complex(*jnp.zeros((2, self.size), v.dtype))
        (twice,) = jax.vjp(lambda spectrum: _at(table, spectrum), zeros)[1](v)
        return with_conjugates(jnp.concatenate([twice[:1], scale(twice[1:], 0.5)]))

    def _amplitude(self, table: Table, c: Array) -> tuple[Array, Array]:
        re, im = (self._real_amplitude(table, a) for a in self.in_waves(c))
        return re, im

    def _real_amplitude(self, table: Table, a: Array) -> Array:
        return _at(table, from_waves(a)[self.order[0] // 2 :])


def _at(x: Array, spectrum: Array) -> Array:
    # On one axis, a window that is right to rounding costs little.
    return gridding.interpolant(spectrum, 16 if epsilon(x) < 1e-10 else 8)(x)
