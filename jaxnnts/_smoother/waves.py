"""The real functions of each space, and the spectrum of the smoother's kernel."""

import abc
import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import matmul, normalize
from jaxnnts._bases.base import Basis, indices
from jaxnnts._bases.sphere import Harmonics
from jaxnnts._series import fourier, gridding, spherical

Linear = Callable[[Array], Array]

_MOST_TABLED, _LARGEST_TABLE = 65**2, 2**24  # Functions, and numbers in all.


def waves_of(basis: Basis) -> "RealWaves":
    return _OnSphere(basis) if isinstance(basis, Harmonics) else _OnTorus(basis)


def suits_table(basis: Basis, n: int) -> bool:
    """Whether a sum at ``n`` points is taken through a table, and not a grid."""
    return basis.size <= _MOST_TABLED and n * basis.size <= _LARGEST_TABLE


@dataclasses.dataclass(frozen=True)
class RealWaves(abc.ABC):
    """The functions of ``basis``, with real coefficients ``a``."""

    basis: Basis

    def amplitude(self, x: Array, rough: bool) -> Linear:
        """From ``a`` to its sum at each point. Make this outside a loop.

        If ``rough``, it need be right to only a few digits.
        """
        if suits_table(self.basis, x.shape[-1]):
            table = self._table(x)
            return lambda a: matmul(a, table)
        width = gridding.ROUGH if rough else None
        return lambda a: self._interpolated(a, x, width)

    def spectrum(self, orders: Array, penalty: Array) -> Array:
        """``s``, which is one at frequency zero, and zero beyond the ``orders``."""
        real = penalty.dtype
        tails = 1 + jnp.sqrt(penalty) * np.sqrt(self._squared_frequencies).astype(real)
        return self._taper(orders, real) / tails

    def for_each(self, spectrum: Array) -> Array:
        """A `spectrum` with an entry for each function, if several shared one."""
        return spectrum

    @abc.abstractmethod
    def to_complex(self, a: Array, orders: Array) -> Array:
        """``c`` in the ``basis``."""

    @abc.abstractmethod
    def to_real(self, c: Array, orders: Array) -> Array:
        """The inverse of `to_complex`."""

    @abc.abstractmethod
    def _table(self, x: Array) -> Array:
        """Every function at every point, ``(N, n)``."""

    @abc.abstractmethod
    def _interpolated(self, a: Array, x: Array, width: int | None) -> Array:
        """The sum at every point, by way of a grid."""

    @abc.abstractmethod
    def _taper(self, orders: Array, real: np.dtype) -> Array:
        """The spectrum of a narrow kernel of these orders that is nowhere negative."""

    @property
    @abc.abstractmethod
    def _squared_frequencies(self) -> np.ndarray:
        """Minus the eigenvalue of the Laplacian, for each entry of a `spectrum`."""


class _OnTorus(RealWaves):
    """``a`` multiplies ``cos k·θ + sin k·θ``, with ``k`` from minus half the order.

    The circle is the torus of one angle.
    """

    def to_complex(self, a: Array, orders: Array) -> Array:
        return self._rolled(fourier.from_waves(a), orders, -1)

    def to_real(self, c: Array, orders: Array) -> Array:
        return self._rolled(c.real - c.imag, orders, 1)

    def _rolled(self, values: Array, orders: Array, sign: int) -> Array:
        """A lower order lies at the start of ``c``, but in the middle of ``a``."""
        shifts = sign * ((np.array(self.basis.order, np.int32) - orders) // 2)
        axes = tuple(range(len(self.basis.order)))
        return jnp.roll(values.reshape(self.basis.shape), shifts, axes).ravel()

    def _table(self, x: Array) -> Array:
        table = jnp.ones_like(x[:1])
        for axis, m in reversed(list(enumerate(self.basis.order))):
            cos, sin = jnp.split(fourier.harmonics(x[axis], m // 2)[:, None], 2)
            cos, sin = jnp.vstack([cos[:0:-1], cos]), jnp.vstack([-sin[:0:-1], sin])
            # Reversed, the table of the later axes is at −k.
            table = cos * table[None] + sin * table[None, ::-1]
            table = table.reshape(-1, x.shape[1])
        return table

    def _interpolated(self, a: Array, x: Array, width: int | None) -> Array:
        whole = fourier.from_waves(a).reshape(self.basis.shape)
        half = whole[..., self.basis.order[-1] // 2 :]
        return gridding.interpolant(half, width)(x)

    def _taper(self, orders: Array, real: np.dtype) -> Array:
        """Fejér and Korovkin's, on each axis: the autocorrelation of half a sine."""
        whole = jnp.ones((), real)
        for axis, m in enumerate(self.basis.order):
            tapers = jnp.asarray(_circle_tapers(m // 2).astype(real))[orders[axis] // 2]
            whole = (whole.reshape(-1, 1) * tapers[None]).ravel()
        return whole

    @property
    def _squared_frequencies(self) -> np.ndarray:
        middle = np.array(self.basis.order)[:, None] // 2
        return ((indices(self.basis.shape) - middle) ** 2).sum(0)


class _OnSphere(RealWaves):
    """``a`` multiplies the real harmonics. Each degree has one entry of ``s``."""

    basis: Harmonics

    def for_each(self, spectrum: Array) -> Array:
        # A constant with the degree of each harmonic would be slow to compile.
        places = jnp.arange(self.basis.size, dtype=jnp.float32)
        return spectrum[jnp.sqrt(places + 0.5).astype(jnp.int32)]

    def to_complex(self, a: Array, orders: Array) -> Array:
        return lax.complex(a, jnp.zeros_like(a))

    def to_real(self, c: Array, orders: Array) -> Array:
        return c.real

    def _table(self, x: Array) -> Array:
        return spherical.table(normalize(x.T).T, *self.basis.order)

    def _interpolated(self, a: Array, x: Array, width: int | None) -> Array:
        return spherical.interpolated(a, normalize(x.T).T, width)

    def _taper(self, orders: Array, real: np.dtype) -> Array:
        tapers = _sphere_tapers(self.basis.order[0] // 2).astype(real)
        if self.basis.axial:
            tapers[:, 1::2] = 0
        return jnp.asarray(tapers)[orders[0] // 2]

    @property
    def _squared_frequencies(self) -> np.ndarray:
        degrees = np.arange(self.basis.order[0] + 1)
        return degrees * (degrees + 1)


@functools.lru_cache(16)
def _circle_tapers(highest: int) -> np.ndarray:
    """A row for each highest frequency ``K``, over the frequencies of the last."""
    top, k = np.ogrid[: highest + 1, -highest : highest + 1]
    step, k = np.pi / (top + 2), abs(k)
    tapers = (top + 2 - k) * np.cos(k * step) + np.sin(k * step) / np.tan(step)
    return np.where(k <= top, tapers / (top + 2), 0)


@functools.lru_cache(16)
def _sphere_tapers(highest: int) -> np.ndarray:
    """A row for each even degree: the spectrum of a narrow polynomial, squared."""
    from scipy.special import roots_legendre  # NumPy's takes far longer at this size.

    vander = np.polynomial.legendre.legvander
    half, k = np.ogrid[: highest + 1, : highest + 1]
    first_zeros = np.cos(2.405 / (half[:, 0] + 1.5))  # Of the next Legendre polynomial.
    series = np.where(k <= half, (2 * k + 1) * vander(first_zeros, highest), 0)
    nodes, weights = roots_legendre(2 * highest + 1)
    values = vander(nodes, 2 * highest)
    tapers = ((series @ values.T[: highest + 1]) ** 2 * weights) @ values
    used = np.arange(2 * highest + 1) <= 2 * half
    return np.where(used, tapers / tapers[:, :1], 0)
