"""The Fourier basis of several angles, kept as a product of its axes."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import matmul
from jaxnnts._bases.circle import Fourier, Waves, box
from jaxnnts._batch.task import Size


def fourier_basis(order: tuple[int, ...]) -> Fourier:
    return Fourier(order) if len(order) == 1 else Products(order)


class Products(Fourier):
    """Its waves are products of the circle's, and so are its harmonics.

    Those are kept for two groups of axes, and a sum over the data is a product of the
    two short tables.
    """

    @property
    def footprint(self) -> Size:
        groups = (self.shape[group] for group in self._groups())
        numbers = self.size + sum(2 ** len(g) * math.prod(g) for g in groups)
        # Its table is dear to make again, and many starts share each pass.
        return Size(numbers, 8 * self.size**2, largest_table=2**25)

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
