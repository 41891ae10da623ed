"""The Fourier basis, at angles or averaged over arcs, and the tables that it makes."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import TURN, epsilon, matmul, scale
from jaxnnts._base.loops import transposed
from jaxnnts._bases.base import Basis, indices
from jaxnnts._series import fourier, gridding
from jaxnnts._series.fourier import (
    at_frequencies,
    from_waves,
    harmonic_sums,
    with_conjugates,
)
from jaxnnts.core._forms import Amplitudes
from jaxnnts.core._matrices import Toeplitz

_LOWEST = 256  # Below this order, it saves less than it adds to the compiler's time.


class Fourier(Basis):
    """``e^{ikθ}`` on the circle; a subclass has the torus."""

    @property
    def per_slot(self) -> int:
        return 3 * self.size

    def table(self, x: Array) -> "Waves":
        (order,), theta = self.order, x[0]
        harmonics, odd = fourier.harmonics(theta, order), order % 2
        source = fourier.harmonics(theta / 2, order) if odd else harmonics
        used = slice(1, None, 2) if odd else slice(order // 2 + 1)
        cos, sin = (part[used] for part in jnp.split(source, 2))
        waves = jnp.concatenate([lax.rev((cos - sin)[1 - odd :], [0]), cos + sin])
        return Waves(self, x, waves, [harmonics])


class Waves(Amplitudes):
    """The table of a Fourier basis at the angles ``x``.

    Frequencies are counted from ``M/2``, which changes no modulus. They then come in
    opposite pairs, so the ``N`` real ``waves``, cosine plus sine, give every amplitude.

    A product of two functions of the basis is again one. So a sum over the data needs
    only the ``harmonics`` up to ``M``: `combine` is Toeplitz, `curvature` is Hankel,
    and on the circle a Newton step costs O(nM).
    """

    def __init__(
        self, basis: Fourier, x: Array, waves: Array, harmonics: list[Array]
    ) -> None:
        self.basis, self.x, self.waves, self.harmonics = basis, x, waves, harmonics

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        return fourier.in_waves(c)

    def sums(self, v: Array) -> Array:
        """``Σ v e^{ik·θ}`` for every ``k`` from ``−M`` to ``M`` on each axis, flat."""
        return harmonic_sums(self.harmonics[0], v)

    def combine(self, v: Array) -> Array:
        places = self._places()
        return at_frequencies(self.sums(v), places - places[:, None])

    def curvature(self, c: Array, v: Array) -> Array:
        (re, im), places = self.amplitude(c), self._places()
        a, b = self.sums(v * (re**2 - im**2)), self.sums(2 * v * re * im)
        # Four Hankel blocks in one lookup. XLA is slow to join separate ones.
        sums = jnp.concatenate([b.imag - a.real, a.real - b.imag, a.imag + b.real])
        k = places[-1] - places - places[:, None]
        return at_frequencies(
            2 * sums, np.block([[k, k + a.size], [k + a.size, k - a.size]])
        )

    def _places(self) -> np.ndarray:
        """Each function's place among the `sums`. Places add as frequencies do."""
        return np.ravel_multi_index(tuple(indices(self.basis.shape)), box(self.basis))


def box(basis: Basis) -> list[int]:
    """How many frequencies of a density each axis has."""
    return [2 * m + 1 for m in basis.order]


def fourier_basis(order: tuple[int, ...]) -> Fourier:
    return Fourier(order) if len(order) == 1 else Products(order)


class Products(Fourier):
    """Its waves are products of the circle's, and so are its harmonics.

    Those are kept for two groups of axes, and a sum over the data is a product of the
    two short tables.
    """

    largest_table = 2**25  # It is dear to make again, and many starts share each pass.

    @property
    def per_slot(self) -> int:
        groups = (self.shape[group] for group in self._groups())
        return self.size + sum(2 ** len(g) * math.prod(g) for g in groups)

    def table(self, x: Array) -> Waves:
        axes = [Fourier((m,)).table(x[a : a + 1]) for a, m in enumerate(self.order)]
        waves = functools.reduce(_pairs, [axis.waves for axis in axes])
        harmonics = [
            functools.reduce(_pairs, [axis.harmonics[0] for axis in axes[group]])
            for group in self._groups()
        ]
        return _ProductWaves(self, x, waves, harmonics)

    def _groups(self) -> tuple[slice, slice]:
        def longer(cut: int) -> int:
            return max(math.prod(box(self)[:cut]), math.prod(box(self)[cut:]))

        cut = min(range(1, len(self.order)), key=longer)
        return slice(cut), slice(cut, None)


class _ProductWaves(Waves):
    def in_waves(self, c: Array) -> tuple[Array, Array]:
        c = c.reshape(self.basis.shape)
        for axis in range(c.ndim):
            c = (0.5 + 0.5j) * c + (0.5 - 0.5j) * lax.rev(c, [axis])
        return c.real.ravel(), c.imag.ravel()

    def sums(self, v: Array) -> Array:
        left, right = self.harmonics
        real = matmul(left * v[None, :], right.T)
        real = real.reshape([2 * n for n in self.basis.shape])
        sums = lax.complex(real, jnp.zeros_like(real))
        for axis, m in enumerate(self.basis.order):
            k = np.arange(-m, m + 1)
            cos, sin = (jnp.take(sums, abs(k) + at, axis) for at in (0, m + 1))
            others = [a for a in range(sums.ndim) if a != axis]
            signs = np.expand_dims(1j * np.sign(k), others).astype(sums.dtype)
            sums = cos + sin * signs
        return sums.ravel()


def _pairs(a: Array, b: Array) -> Array:
    """The product of each row of ``a`` with each row of ``b``."""
    return (a[:, None] * b[None, :]).reshape(-1, a.shape[-1])


def for_length(basis: Basis, n: int) -> Basis:
    """The functions of ``basis``, with no table if that is quicker for ``n`` rows."""
    suits = type(basis) is Fourier and basis.order[0] % 2 == 0
    if suits and basis.order[0] >= _LOWEST and basis.block(n) < n:
        return LongCircle(basis.order)
    return basis


class LongCircle(Fourier):
    """For long data at a high even order: through a grid, with no table.

    A table that is too large to keep is made again on each pass. Going without makes a
    fit of 10,000 angles at order 256 quicker than one at order 64.
    """

    @property
    def per_slot(self) -> int:
        return 0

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


class Arcs(Basis):
    """``x = (middle, width)``, and a value is the mean of the squared amplitude.

    A width of zero is an exact angle, and an infinite one says nothing.
    """

    def table(self, x: Array) -> Toeplitz:
        # A sinc, not a difference of two integrals, so narrow arcs lose nothing.
        k = jnp.arange(self.size, dtype=x.dtype)
        damping = jnp.tile(jnp.sinc(jnp.outer(k, x[1]) / TURN), (2, 1))
        return Toeplitz(fourier.harmonics(x[0], *self.order) * damping)

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.isfinite(x).all(0) & (x[1] >= 0), x[1] == jnp.inf

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.log(jnp.where(x[1] > 0, x[1] / TURN, 1 / period[0]))


class Cells(Arcs):
    """The few arcs of a table of counts, each of some width."""

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.isfinite(x).all(0) & (x[1] > 0), False
