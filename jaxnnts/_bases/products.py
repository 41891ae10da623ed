"""Products with the Hessian for a Fourier basis, at a cost that ignores the data.

The Hessian sums terms of frequency up to ``2M`` over the data. One pass finds the
weights on a regular grid that give the same sums, and FFTs do the rest.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import scale, to_complex, to_real
from jaxnnts._bases.waves import Fourier, Waves, box
from jaxnnts._series.fourier import fast_length
from jaxnnts.core._forms import Forms
from jaxnnts.core._problem import Linearized, Problem, Smoothing, values


@dataclasses.dataclass(frozen=True)
class OnGrid(Problem):
    """A problem whose forms are those of ``basis``, and which has no penalty."""

    basis: Fourier = dataclasses.field(kw_only=True)

    has_hessian = False

    def linearize(self, z: Array, smoothing: Smoothing = None) -> Linearized:
        basis, grid = self.basis, grid_of(self.basis)
        doubled = dataclasses.replace(basis, order=tuple(2 * m for m in basis.order))
        axes, c = tuple(range(1, 1 + len(grid))), self.coordinates.coefficients(z)

        def sums(table: Forms, w: Array) -> Array:
            assert isinstance(table, Waves)
            q = values(table, w, c.reshape(self.rank, -1), smoothing)
            longer = doubled.table(table.x)
            return jnp.stack([longer.sums(w / q), longer.sums(w / q / q)])

        def on_grid(v: Array) -> Array:
            c = self.coordinates.coefficients(v).reshape(-1, *basis.shape)
            return jnp.fft.fftn(c.conj(), grid, axes)

        def from_grid(y: Array) -> Array:
            """The transpose of that."""
            image = jnp.fft.ifftn(y, axes=axes)[:, *map(slice, basis.shape)]
            return self.coordinates.transposed(image.conj().ravel())

        widths = [(0, g - b) for g, b in zip(grid, box(doubled), strict=True)]
        both = self.rows.sum(sums).reshape(2, *box(doubled))
        padded = jnp.pad(both, [(0, 0), *widths])
        centred = jnp.roll(padded, -np.array(doubled.order), axes)
        first, second = jnp.split(jnp.fft.fftn(centred, axes=axes).real, 2)
        p = on_grid(z)

        def product(x: Array) -> Array:
            dp = on_grid(to_complex(x))
            dq = (p.real * dp.real + p.imag * dp.imag).sum(0, keepdims=True)
            return to_real(from_grid(scale(p, 4 * second * dq) - scale(dp, 2 * first)))

        return from_grid(scale(p, -2 * first)), product


def grid_of(basis: Fourier) -> tuple[int, ...]:
    """At least ``4M + 1`` points on each axis, and a number with small factors."""
    return tuple(fast_length(4 * m + 1) for m in basis.order)
