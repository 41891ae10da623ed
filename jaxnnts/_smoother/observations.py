"""The smooth fits of exact points on any space, and of arcs of the circle."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, norm, normalize
from jaxnnts._base.linalg import largest_eigenvalue_near_one
from jaxnnts._bases.base import Basis, Observed
from jaxnnts._bases.sphere import Harmonics
from jaxnnts._bases.waves import Arcs
from jaxnnts._batch.chunks import Axes, Size
from jaxnnts._series import fourier, zonal
from jaxnnts._smoother.damping import Damping, in_real_waves
from jaxnnts._smoother.steps import fixed_point
from jaxnnts._smoother.waves import Linear, suits_table, waves_of
from jaxnnts.core._coordinates import congruent
from jaxnnts.core._forms import Forms
from jaxnnts.core._matrices import Toeplitz
from jaxnnts.core._problem import Rows
from jaxnnts.core._search import Found

# Past this degree, the kernel between each two directions is kept while it has at most
# so many distinct entries for each harmonic, and so many in all.
_HIGHEST_WITHOUT_PAIRS, _PAIRS_PER_FUNCTION, _MOST_PAIRS = 32, 256, 2**27


def observed(
    basis: Basis, x: Array, axes: Axes, rough: bool = False
) -> Callable[[Damping], "Points | SmoothArcs"]:
    """The fits of ``x``, ``(d, n)`` in radians. If ``rough``, a few digits will do.

    Make this outside a loop, since it holds what every kernel shares of the points.
    """
    if isinstance(basis, Arcs):
        return lambda damping: SmoothArcs(damping, basis, x, axes)
    amplitude = waves_of(basis).amplitude(x, rough)
    if x.shape[-1] > longest_in_pairs(basis) or axes:
        return lambda damping: Points(damping, amplitude, axes)
    matrix = zonal.matrices(normalize(x.T).T, rough)
    return lambda damping: Points(
        damping, amplitude, (), matrix(damping.spectrum), matrix(damping.spectrum**2)
    )


def size_of_fit(basis: Basis) -> Size:
    if isinstance(basis, Arcs):  # Their certificate has a matrix.
        return Size(basis.per_slot, 2 * basis.size**2)
    # Of a grid, each point reads so many nodes, unless one angle's table serves.
    nodes = 8 if basis.size == basis.order[0] + 1 else 8 ** max(len(basis.order), 2)
    table = basis.size if suits_table(basis, 1) else nodes
    # Fits that share their points may still differ in the kernel between those.
    longest = longest_in_pairs(basis)
    fixed = max(32 * basis.size, longest**2)
    return Size(max(table, nodes, longest), fixed)


def longest_in_pairs(basis: Basis) -> int:
    """The most points for which the kernel's own matrix is kept."""
    if not isinstance(basis, Harmonics) or basis.order[0] <= _HIGHEST_WITHOUT_PAIRS:
        return 0
    return math.isqrt(2 * min(_PAIRS_PER_FUNCTION * basis.size, _MOST_PAIRS))


class Points(NamedTuple):
    """The smooth fits of some points, for any weights ``w`` that sum to one.

    The steps move the heights of their kernels.

    Attributes:
        damping: That of one order and penalty.
        amplitude: From ``a`` to its sum at each point.
        mesh_axes: Those along which the points are spread.
        pairs: The product with the kernel's matrix, if that is kept.
        overlaps: The same for the mean product of two kernels.
    """

    damping: Damping
    amplitude: Linear
    mesh_axes: tuple[str, ...]
    pairs: Linear | None = None
    overlaps: Linear | None = None

    def mean_log(self, a: Array, w: Array) -> Array:
        """Of the squared amplitude, over the points that this device holds."""
        return 2 * (w * jnp.log(_modulus(self.amplitude(a)))).sum()

    def maximum(self, w: Array, tol: Array, max_iter: Array | int) -> Found:
        """The best unit vector ``z``."""
        found = self._heights(w, tol, max_iter)
        return found._replace(z=normalize(self._summed(found.z)))

    def certify(self, z: Array, w: Array) -> tuple[Array, Array]:
        """The cost of any unit vector, and Collatz and Wielandt's bound on its gap.

        ``R`` has the eigenvalues of the kernel's matrix times ``w/ψ²``, of which no
        entry is negative. So none exceeds the greatest factor by which that stretches
        an entry of a positive vector, such as ``|ψ|``.
        """
        modulus = _modulus(self.amplitude(self.damping.amplitude(z)))
        factors = jnp.where(w > 0, self._image(w / modulus) / modulus, 0)
        cost = lax.psum(-2 * (w * jnp.log(modulus)).sum(), self.mesh_axes)
        return cost, jnp.log(self._greatest(factors))

    def held_out(self, w: Array, held: Array, tol: Array, max_iter: int) -> Array:
        """The sum of the logs of the `maximum`'s density, with the weights ``held``."""
        heights = self._heights(w, tol, max_iter).z
        if self.overlaps is None:
            mass = self.damping.mass(self.damping.amplitude(self._summed(heights)))
        else:  # No coefficients are needed, and so no transform.
            mass = (heights * self.overlaps(heights)).sum()
        return (held * jnp.log(self._image(heights) ** 2 / mass)).sum()

    def _heights(self, w: Array, tol: Array, max_iter: Array | int) -> Found:
        def excess_at(factors: Array) -> tuple[Array, Array]:
            modulus = self._image(w * factors)
            relative = jnp.where(w > 0, factors * modulus - 1, 0)
            return relative / modulus, self._greatest(jnp.abs(relative))

        # Sinkhorn's start, which is right for a point that stands alone.
        found = fixed_point(excess_at, lax.rsqrt(self._image(w)), tol, max_iter)
        return found._replace(z=w * found.z)

    def _image(self, heights: Array) -> Array:
        """The sum of kernels of these heights, at each point."""
        if self.pairs is not None:
            return _modulus(self.pairs(heights))
        return _modulus(self.amplitude(self.damping.amplitude(self._summed(heights))))

    def _summed(self, heights: Array) -> Array:
        """``z`` of that sum."""
        like = jnp.zeros(len(self.damping.transform), heights.dtype)
        local = loops.transposed(self.amplitude, like, heights)
        return self.damping.transposed(lax.psum(local, self.mesh_axes))

    def _greatest(self, each: Array) -> Array:
        return lax.pmax(each.max(), self.mesh_axes)


def _modulus(amplitude: Array) -> Array:
    """The absolute value, kept from a zero that padding may sit on."""
    return jnp.maximum(jnp.abs(amplitude), epsilon(amplitude) ** 2)


class SmoothArcs(NamedTuple):
    """As `Points`, for the middles and widths ``x``, ``(2, n)``.

    The steps move ``z``, since an arc has no one height.
    """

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
