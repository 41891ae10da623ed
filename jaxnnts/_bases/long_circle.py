"""The circle's basis for long data at a high order: through a grid, with no table.

A table that is too large to keep is made again on each pass. Going without makes a
fit of 10,000 angles at order 256 quicker than one at order 64.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base.arrays import epsilon, scale
from jaxnnts._base.loops import transposed
from jaxnnts._bases.base import Basis
from jaxnnts._bases.circle import Fourier, Waves
from jaxnnts._batch.task import Size
from jaxnnts._series import gridding
from jaxnnts._series.fourier import from_waves, with_conjugates

_LOWEST = 256  # Below this order, it saves less than it adds to the compiler's time.


def for_length(basis: Basis, n: int) -> Basis:
    """The functions of ``basis``, with no table if that is quicker for ``n`` rows."""
    suits = type(basis) is Fourier and basis.order[0] % 2 == 0
    if suits and basis.order[0] >= _LOWEST and basis.footprint.block(n) < n:
        return LongCircle(basis.order)
    return basis


class LongCircle(Fourier):
    """Of even order. Its table is just the angles."""

    @property
    def footprint(self) -> Size:
        return super().footprint._replace(per_slot=0)

    def table(self, x: Array) -> Waves:
        return _Interpolated(self, x, x, [])


class _Interpolated(Waves):
    basis: LongCircle

    def amplitude(self, c: Array) -> tuple[Array, Array]:
        re, im = map(self._real_amplitude, self.in_waves(c))
        return re, im

    def values(self, c: Array) -> Array:
        re, im = jax.vmap(self.amplitude)(c)
        return (re**2 + im**2).sum(0)

    def sums(self, v: Array) -> Array:
        zeros = lax.complex(*jnp.zeros((2, self.basis.size), v.dtype))
        twice = transposed(self._at, zeros, v)
        return with_conjugates(jnp.concatenate([twice[:1], scale(twice[1:], 0.5)]))

    def _real_amplitude(self, a: Array) -> Array:
        return self._at(from_waves(a)[a.size // 2 :])

    def _at(self, spectrum: Array) -> Array:
        # On one axis, a window that is right to rounding costs little.
        width = 16 if epsilon(self.x) < 1e-10 else 8
        return gridding.interpolant(spectrum, width)(self.x)
