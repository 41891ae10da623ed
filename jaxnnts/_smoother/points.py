"""Exact points, on any space. The steps move the heights of their kernels."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, normalize
from jaxnnts._bases.base import Basis
from jaxnnts._bases.sphere import Harmonics
from jaxnnts._batch.chunks import Axes
from jaxnnts._series import zonal
from jaxnnts._smoother.damping import Damping
from jaxnnts._smoother.steps import fixed_point
from jaxnnts._smoother.waves import Linear, waves_of
from jaxnnts.core._search import Found

# Past this degree, the kernel between each two directions is kept while it has at most
# so many distinct entries for each harmonic, and so many in all.
_HIGHEST_WITHOUT_PAIRS, _PAIRS_PER_FUNCTION, _MOST_PAIRS = 32, 256, 2**27


def longest_in_pairs(basis: Basis) -> int:
    """The most points for which the kernel's own matrix is kept."""
    if not isinstance(basis, Harmonics) or basis.order[0] <= _HIGHEST_WITHOUT_PAIRS:
        return 0
    return math.isqrt(2 * min(_PAIRS_PER_FUNCTION * basis.size, _MOST_PAIRS))


def at_points(
    basis: Basis, x: Array, axes: Axes, rough: bool
) -> Callable[[Damping], "Points"]:
    """With what every kernel shares of the points ``x``. Make this outside a loop."""
    amplitude = waves_of(basis).amplitude(x, rough)
    if x.shape[-1] > longest_in_pairs(basis) or axes:
        return lambda damping: Points(damping, amplitude, axes)
    matrix = zonal.matrices(normalize(x.T).T, rough)
    return lambda damping: Points(
        damping, amplitude, (), matrix(damping.spectrum), matrix(damping.spectrum**2)
    )


class Points(NamedTuple):
    """The smooth fits of some points, for any weights ``w`` that sum to one.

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
