"""The Fourier basis of several angles, kept as a product of its axes."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import matmul
from jaxnnts._likelihood.bases import Fourier, Table


def fourier_basis(order: tuple[int, ...]) -> Fourier:
    return Fourier(order) if len(order) == 1 else Products(order)


class Products(Fourier):
    """Its waves are products of the circle's, and so are its harmonics.

    Those are kept for two groups of axes, and a sum over the data is a product of the
    two short tables.
    """

    @functools.cached_property
    def _groups(self) -> tuple[slice, slice]:
        def longer(cut: int) -> int:
            return max(math.prod(self.box[:cut]), math.prod(self.box[cut:]))

        cut = min(range(1, len(self.order)), key=longer)
        return slice(cut), slice(cut, None)

    @property
    def rows(self) -> int:
        groups = (self.shape[group] for group in self._groups)
        return self.size + sum(2 ** len(sizes) * math.prod(sizes) for sizes in groups)

    @property
    def largest_table(self) -> int:
        return 2**25  # It is dearer to rebuild, and many starts share each pass.

    @property
    def longest_fused(self) -> int:
        return 0

    def table(self, x: Array) -> Table:
        axes = [Fourier((m,)).table(x[a : a + 1]) for a, m in enumerate(self.order)]
        waves, harmonics = zip(*axes, strict=True)
        groups = [functools.reduce(_pairs, harmonics[group]) for group in self._groups]
        return functools.reduce(_pairs, waves), groups

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        c = c.reshape(self.shape)
        for axis in range(c.ndim):
            c = (0.5 + 0.5j) * c + (0.5 - 0.5j) * lax.rev(c, [axis])
        return c.real.ravel(), c.imag.ravel()

    def sums(self, table: Table, v: Array) -> Array:
        left, right = table[1]
        real = matmul(left * v[None, :], right.T).reshape([2 * n for n in self.shape])
        sums = lax.complex(real, jnp.zeros_like(real))
        for axis, m in enumerate(self.order):
            k = np.arange(-m, m + 1)
            cos, sin = (jnp.take(sums, abs(k) + at, axis) for at in (0, m + 1))
            others = [a for a in range(sums.ndim) if a != axis]
            signs = np.expand_dims(1j * np.sign(k), others).astype(sums.dtype)
            sums = cos + sin * signs
        return sums.ravel()


def _pairs(a: Array, b: Array) -> Array:
    """The product of each row of ``a`` with each row of ``b``."""
    return (a[:, None] * b[None, :]).reshape(-1, a.shape[-1])
