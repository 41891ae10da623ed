"""Real sums of very many functions, which reach the data through a grid."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import normalize
from jaxnnts._bases.base import Basis, indices
from jaxnnts._bases.sphere import Harmonics
from jaxnnts._devices import Device
from jaxnnts._series import gridding, spherical, zonal
from jaxnnts._series.fourier import from_waves

# The matrix of a kernel is used while it has at most so many distinct entries for each
# function of the basis, and so many in all.
_ENTRIES_PER_FUNCTION, _MOST_ENTRIES = 256, 2**27


def gridded(basis: Basis, device: Device, rough: bool) -> "Gridded":
    """The functions of ``basis``; if ``rough``, right to only a few digits."""
    kind = _OnSphere if isinstance(basis, Harmonics) else _OnTorus
    return kind(basis, device, gridding.ROUGH if rough else None)


@dataclasses.dataclass(frozen=True)
class Gridded(abc.ABC):
    """The functions of ``basis``, with real coefficients ``a``, and no table.

    ``width`` is that of the interpolation; None is enough for the precision.
    """

    basis: Basis
    device: Device
    width: int | None

    @abc.abstractmethod
    def amplitude(self, x: Array, a: Array) -> Array:
        """The sum at each observation; linear in ``a``."""

    @abc.abstractmethod
    def taper(self, orders: Array, real: np.dtype) -> Array:
        """The spectrum of a narrow kernel of these orders that is nowhere negative.

        It is one at frequency zero, and zero for the functions that are not in use.
        """

    @property
    @abc.abstractmethod
    def squared_frequencies(self) -> np.ndarray:
        """Minus the Laplacian of each function, over the function."""

    @abc.abstractmethod
    def to_complex(self, a: Array, orders: Array) -> Array:
        """``c`` in the ``basis``."""

    @abc.abstractmethod
    def to_real(self, c: Array, orders: Array) -> Array:
        """The inverse of `to_complex`."""


class _OnTorus(Gridded):
    """``a`` multiplies ``cos k·θ + sin k·θ``, with ``k`` from minus half the order."""

    def amplitude(self, x: Array, a: Array) -> Array:
        spectrum = from_waves(a).reshape(self.basis.shape)[
            ..., self.basis.order[-1] // 2 :
        ]
        return gridding.interpolant(spectrum, self.device, self.width)(x)

    def taper(self, orders: Array, real: np.dtype) -> Array:
        """Fejér and Korovkin's, on each axis: the autocorrelation of half a sine."""
        whole = jnp.ones((), real)
        for axis, m in enumerate(self.basis.order):
            tapers = jnp.asarray(_circle_tapers(m // 2).astype(real))[orders[axis] // 2]
            whole = (whole.reshape(-1, 1) * tapers[None]).ravel()
        return whole

    @property
    def squared_frequencies(self) -> np.ndarray:
        return _squared_lengths(self.basis)

    def to_complex(self, a: Array, orders: Array) -> Array:
        return self._rolled(from_waves(a), orders, -1)

    def to_real(self, c: Array, orders: Array) -> Array:
        return self._rolled(c.real - c.imag, orders, 1)

    def _rolled(self, values: Array, orders: Array, sign: int) -> Array:
        """A lower order lies at the start of ``c``, but in the middle of ``a``."""
        shifts = sign * ((np.array(self.basis.order, np.int32) - orders) // 2)
        axes = tuple(range(len(self.basis.order)))
        return jnp.roll(values.reshape(self.basis.shape), shifts, axes).ravel()


class _OnSphere(Gridded):
    """``a`` multiplies the real spherical harmonics."""

    def amplitude(self, x: Array, a: Array) -> Array:
        return spherical.interpolated(a, normalize(x.T).T, self.device, self.width)

    def taper(self, orders: Array, real: np.dtype) -> Array:
        tapers = jnp.asarray(_sphere_tapers(self.basis.order[0] // 2).astype(real))
        by_degree = tapers[orders[0] // 2]
        degrees = spherical.degrees(*self.basis.order)
        return jnp.where(self.basis.mask(orders), by_degree[degrees], 0)

    @property
    def squared_frequencies(self) -> np.ndarray:
        degrees = spherical.degrees(*self.basis.order)
        return degrees * (degrees + 1)

    def to_complex(self, a: Array, orders: Array) -> Array:
        return lax.complex(a, jnp.zeros_like(a))

    def to_real(self, c: Array, orders: Array) -> Array:
        return c.real


def longest_matrix(basis: Basis) -> int:
    """The most points for which a `kernel_matrix` fits, and beats the grid."""
    entries = min(_ENTRIES_PER_FUNCTION * basis.size, _MOST_ENTRIES)
    return math.isqrt(2 * entries) if isinstance(basis, Harmonics) else 0


def kernel_matrix(
    x: Array, spectrum: Array, device: Device
) -> Callable[[Array], Array]:
    """The product with a kernel between each two directions.

    Its ``spectrum`` has an entry for each harmonic, which is the same within a degree.
    """
    firsts = np.arange(spherical.degree_of(spectrum) + 1) ** 2
    return zonal.matrix(spectrum[firsts], normalize(x.T).T, device)


def kernel_spectra(
    basis: Basis, orders: np.ndarray, penalties: np.ndarray
) -> np.ndarray:
    """The spectra of smooth fits in NumPy, at ``orders (k, d)`` and ``penalties (k,)``.

    Each has an entry for each degree on the sphere, and for each function on the torus.
    """
    if isinstance(basis, Harmonics):
        degree = np.arange(basis.order[0] + 1)
        tapers = _sphere_tapers(basis.order[0] // 2)[orders[:, 0] // 2]
        tapers = np.where(basis.axial & (degree % 2 == 1), 0, tapers)
        squared = degree * (degree + 1)
    else:
        tapers, squared = np.ones((len(orders), 1)), _squared_lengths(basis)
        for top, own in zip(basis.order, orders.T, strict=True):
            each = _circle_tapers(top // 2)[own // 2]
            tapers = (tapers[..., None] * each[:, None]).reshape(len(orders), -1)
    return tapers / (1 + np.sqrt(np.outer(penalties, squared)))


def _squared_lengths(basis: Basis) -> np.ndarray:
    """Of the frequency of each function on the torus."""
    middle = np.array(basis.order)[:, None] // 2
    return ((indices(basis.shape) - middle) ** 2).sum(0)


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
