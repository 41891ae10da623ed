"""Angles with covariates: ``c(x) = Σ_p x_p B_p``, and ``c`` holds the ``B_p``."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import abs2, matmul, scale, to_real
from jaxnnts._bases.base import Basis
from jaxnnts._bases.waves import Arcs
from jaxnnts._series import fourier
from jaxnnts.core._forms import Forms


@dataclasses.dataclass(frozen=True)
class Covariates(Basis):
    """``x`` is an observation of ``angles``, and then ``columns`` covariates."""

    angles: Basis
    columns: int

    def table(self, x: Array) -> "Ratios":
        if isinstance(self.angles, Arcs):
            harmonics = self.angles.table(x).harmonics
        else:
            harmonics = fourier.harmonics(x[0], *self.order)
        z = x[-self.columns :].T
        return Ratios(z, (z[:, :, None] * harmonics.T[:, None, :]).reshape(len(z), -1))

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return self.columns, self.order[0] + 1

    @property
    def per_slot(self) -> int:
        return 2 * self.size + self.columns

    def mask(self, orders: Array) -> Array:
        return jnp.tile(self.angles.mask(orders), self.columns)

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        valid, empty = self.angles.screen(x)
        return valid & (x[-self.columns :] != 0).any(0), empty

    def log_measure(self, x: Array, period: Array) -> Array:
        return self.angles.log_measure(x, period)


class Ratios(Forms):
    """Each value is a ratio of two forms, times ``‖c‖²`` to give it their degree.

    It is not itself a form, so there is no `combine`, and no bound. Both forms are
    linear in a few `moments` of ``c``, so the rank costs nothing in a pass.
    """

    def __init__(self, z: Array, products: Array) -> None:
        self.z, self.products = z, products

    def values(self, c: Array) -> Array:
        z, r = self.z, _real_correlations(c, self.z.shape[1])
        above = (matmul(self.products, r.reshape(len(r), -1).T) * z).sum(1)
        below = (matmul(z, r[..., 0]) * z).sum(1)
        return abs2(c).sum() * above / below

    def features(self) -> tuple[Array, Array]:
        """What multiplies all the `moments` above, and their first column below."""
        z, (p, q) = self.z, np.triu_indices(self.z.shape[1])
        above = self.products.reshape(*z.shape, -1)[:, p] * z[:, q, None]
        return above.reshape(len(z), -1), z[:, p] * z[:, q]


def moments(c: Array, columns: int) -> Array:
    """Of ``c``, ``(rank, columns·N)``: an array ``(pairs of columns, 2N)``."""
    r, (p, q) = _real_correlations(c, columns), np.triu_indices(columns)
    pairs = np.zeros((p.size, columns, columns), r.dtype)
    pairs[np.arange(p.size), p, q] = pairs[np.arange(p.size), q, p] = 1
    return matmul(pairs.reshape(p.size, -1), r.reshape(columns**2, -1))


def correlations(c: Array) -> Array:
    """``Σ c[r, p, k + m] c̄[r, q, k]`` over ``r`` and ``k``, ``(..., p, p, N)``."""
    return jnp.einsum(
        "...rpmk,...rqk->...pqm", fourier.shifted(c), c.conj(), precision="highest"
    )


def _real_correlations(c: Array, columns: int) -> Array:
    """``(p, p, 2N)``: the multiples of the cosines and then of the sines."""
    r = correlations(c.reshape(len(c), columns, -1))
    twice = np.where(np.arange(r.shape[-1]) > 0, 2, 1).astype(r.real.dtype)
    return to_real(scale(r.conj(), twice[None, None]))
