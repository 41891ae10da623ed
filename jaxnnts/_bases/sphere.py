"""The two bases of the sphere. Their densities are per steradian."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import AnyArray, matmul, norm, normalize, to_complex
from jaxnnts._bases.base import Basis
from jaxnnts._series import fourier, spherical
from jaxnnts._series.meridian import meridian, on_meridian, recurrence
from jaxnnts.core._forms import Amplitudes, RealAmplitudes


class _OnSphere(Basis):
    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.full((), -np.log(spherical.AREA), x.dtype)


class SphereBasis(_OnSphere):
    """``e^{ik·longitude}`` times the orthonormal functions of colatitude."""

    def table(self, x: Array) -> Amplitudes:
        around = to_complex(fourier.harmonics(x[0], self.order[0]).T).T
        b = around[:, None] * meridian(x[1], self.order[1]).T[None, :]
        return Amplitudes(jnp.concatenate([b.real, b.imag]).reshape(2 * self.size, -1))

    def conjugate(self, c: Array, orders: Array) -> Array:
        change = jnp.asarray(recurrence(self.order[1])[1].astype(c.dtype))[orders[1]]
        rows = orders[0] - jnp.arange(self.shape[0], dtype=orders.dtype)
        return matmul(c.reshape(self.shape)[rows].conj(), change.T).ravel()

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.isfinite(x).all(0) & on_meridian(x[1]), False


@dataclasses.dataclass(frozen=True)
class Harmonics(_OnSphere):
    """The real spherical harmonics up to the degree ``order``, for ``x`` of ``(3, n)``.

    With ``axial``, only the degrees that are even or odd as the order is. Their squares
    are the same at ``v`` and ``−v``, and their sums include those of lower orders.
    """

    axial: bool = False

    def table(self, x: Array) -> Amplitudes:
        return RealAmplitudes(spherical.table(normalize(x.T).T, *self.order))

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return ((self.order[0] + 1) ** 2,)

    @property
    def per_slot(self) -> int:
        return self.size

    def mask(self, orders: Array) -> Array:
        below = orders[0] - spherical.degrees(*self.order)
        return (below >= 0) & ((below % 2 == 0) | (not self.axial))

    def dimension(self, orders: AnyArray) -> AnyArray:
        count = orders[..., 0] + 1
        return count * (count + 1) // 2 if self.axial else count**2

    def conjugate(self, c: Array, orders: Array) -> Array:
        return c.conj()

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.abs(norm(x.T) - 1) <= spherical.LENGTH_SLACK, False
