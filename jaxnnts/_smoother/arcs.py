"""Arcs of the circle. The steps move ``z``, since an arc has no one height."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, norm, normalize
from jaxnnts._base.linalg import largest_eigenvalue_near_one
from jaxnnts._bases.base import Basis, Observed
from jaxnnts._batch.chunks import Axes
from jaxnnts._series import fourier
from jaxnnts._smoother.damping import Damping, in_real_waves
from jaxnnts._smoother.steps import fixed_point
from jaxnnts.core._coordinates import congruent
from jaxnnts.core._forms import Forms
from jaxnnts.core._matrices import Toeplitz
from jaxnnts.core._problem import Rows
from jaxnnts.core._search import Found


class Arcs(NamedTuple):
    """As `Points`, for the middles and widths ``x``, ``(2, n)``."""

    damping: Damping
    basis: Basis
    x: Array
    axes: Axes

    def mean_log(self, a: Array, w: Array) -> Array:
        rows = self._rows(w, ())
        return rows.sum(lambda table, w: (w * jnp.log(_values(table, a))).sum())

    def maximum(self, w: Array, tol: Array, max_iter: Array | int) -> Found:
        rows = self._rows(w, self.axes)

        def excess_at(z: Array) -> tuple[Array, Array]:
            def image(table: Forms, w: Array) -> Array:
                a, _ = loops.varying_together(self.damping.amplitude(z), w)
                q, pull = jax.vjp(lambda a: _values(table, a), a)
                return pull(w / q / 2)[0]

            excess = z - self.damping.transposed(rows.sum(image))
            return excess, norm(excess)

        start = self.damping.uniform
        found = fixed_point(excess_at, start, tol, max_iter, may_be_flat=True)
        return found._replace(z=normalize(found.z))

    def certify(self, z: Array, w: Array) -> tuple[Array, Array]:
        """The cost of any unit vector, and the usual bound ``log λ_max(R)``."""

        def sums(table: Forms, w: Array) -> tuple[Array, Array]:
            q = _values(table, self.damping.amplitude(z))
            return -(w * jnp.log(q)).sum(), table.combine(w / q)

        cost, r = self._rows(w, self.axes).sum(sums)
        whitened = congruent(self.damping.transform, in_real_waves(r))
        return cost, jnp.log(largest_eigenvalue_near_one(whitened))

    def held_out(self, w: Array, held: Array, tol: Array, max_iter: int) -> Array:
        a = self.damping.amplitude(self.maximum(w, tol, max_iter).z)
        return self.mean_log(a * lax.rsqrt(self.damping.mass(a)), held)

    def _rows(self, w: Array, axes: Axes) -> Rows:
        block = self.basis.block(w.size)
        return Rows(Observed(self.x.T, self.basis), w, axes, block)


def _values(table: Forms, a: Array) -> Array:
    """The mean of the squared amplitude over each arc, kept above its own rounding."""
    assert isinstance(table, Toeplitz)
    r = fourier.summed_autocorrelation(fourier.from_waves(a)[None])
    q = table.of_autocorrelation(r)
    return q + lax.stop_gradient(jnp.maximum(epsilon(a) * r[0].real - q, 0))
