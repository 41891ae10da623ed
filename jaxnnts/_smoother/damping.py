"""The coordinates ``z`` in which a smooth fit is a plain one, with ``a = Tz``.

Under an exposure with the Gram matrix ``G``, the cost is ``log aᵀ(G + g(1/s − 1))a``,
where ``g`` is the largest eigenvalue of ``G``. That matrix is ``g/s`` less the Gram
matrix of what the exposure lacks of ``g``. So its inverse is a sum of products of
kernels, and is still nowhere negative. With a smaller ``g`` it need not be.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base.arrays import epsilon, matmul, normalize
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._bases.base import Basis
from jaxnnts._smoother.waves import waves_of
from jaxnnts.core._coordinates import ROUNDINGS, congruent, times, whitening


class Damping(NamedTuple):
    """Each matrix is given by its diagonal, unless there is an exposure.

    Attributes:
        spectrum: ``s``.
        transform: ``T``, which gives zero for the functions that are not in use.
        inverse: Its inverse on the others.
        gram: ``G``, or None if the exposure is even.
        rounding: How far the rounding of ``G`` may have moved the cost.
    """

    spectrum: Array
    transform: Array
    inverse: Array
    gram: Array | None = None
    rounding: Array | float = 0.0

    @property
    def uniform(self) -> Array:
        """The unit vector of the uniform density, on the circle."""
        middle = jnp.zeros_like(self.spectrum).at[self.spectrum.size // 2].set(1)
        return normalize(self.undamped(middle))

    def amplitude(self, z: Array) -> Array:
        return times(self.transform, z)

    def transposed(self, gradient: Array) -> Array:
        """A gradient in ``a``, as one in ``z``."""
        return times(self.transform.T, gradient)

    def undamped(self, a: Array) -> Array:
        """The inverse of `amplitude`."""
        return times(self.inverse, a)

    def mass(self, a: Array) -> Array:
        """The mean of the squared amplitude over the exposure."""
        return (a * (a if self.gram is None else times(self.gram, a))).sum()

    def charge(self, a: Array) -> Array:
        """The penalty on the density of ``a``, for each unit of weight."""
        return jnp.log((self.undamped(a) ** 2).sum() / self.mass(a))

    def rounding_at(self, a: Array) -> Array | float:
        """The `rounding`, and that of the `mass` of a unit vector."""
        if self.gram is None:
            return 0.0
        error = epsilon(a) * abs(self.gram).max()
        return self.rounding + error / jnp.maximum(self.mass(a), error)


def damped(basis: Basis, orders: Array, penalty: Array, gram: Array | None) -> Damping:
    """For one order and penalty; on the circle, with any ``gram`` of ``c``."""
    waves = waves_of(basis)
    spectrum = waves.spectrum(orders, penalty)
    each = waves.for_each(spectrum)
    used = each > 0
    root = jnp.sqrt(jnp.where(used, each, 1))
    gains, losses = jnp.where(used, root, 0), jnp.where(used, 1 / root, 0)
    if gram is None:
        return Damping(spectrum, gains, losses)
    gram = in_real_waves(gram)
    peak = _peak_exposure(gram, used)
    # The cost's matrix, with the scales of the functions taken out.
    matrix = congruent(gains, gram / peak) + jnp.diag(1 - spectrum)
    whitener, condition = whitening(matrix)
    return Damping(
        spectrum,
        gains[:, None] * whitener / jnp.sqrt(peak),
        matmul(whitener.T, matrix) * losses[None] * jnp.sqrt(peak),
        gram,
        ROUNDINGS * epsilon(gram) * condition,
    )


def in_real_waves(toeplitz: Array) -> Array:
    """The matrix in ``a`` of a form in ``c`` that is a mean over angles."""
    return toeplitz.real - toeplitz.imag[:, ::-1]


def _peak_exposure(gram: Array, used: Array) -> Array:
    """The largest eigenvalue among the functions ``used``, with two derivatives."""
    gram = jnp.where(jnp.outer(used, used), gram, 0)
    vectors = eigenvectors(gram)
    rotated = congruent(vectors, gram)
    # In this basis the rest of the column is zero, but its derivative is not.
    gaps = lax.stop_gradient(rotated[-1, -1] - rotated.diagonal()[:-1])
    shifts = rotated[:-1, -1] ** 2 / jnp.maximum(gaps, epsilon(gram) ** 0.5)
    return rotated[-1, -1] + shifts.sum()
