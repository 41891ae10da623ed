"""Angles with covariates: ``c(x) = Σ_p x_p B_p``, and ``c`` holds the ``B_p``."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import abs2, matmul, scale, to_real
from jaxnnts._likelihood.bases import Basis, Reused, Table
from jaxnnts._series.fourier import shifted


@dataclasses.dataclass(frozen=True)
class Covariates(Basis):
    """``x`` is an observation of the basis ``angles``, and then ``columns`` covariates.

    A likelihood is the ratio of two forms, times ``‖c‖²`` to give it their degree.
    """

    angles: Basis
    columns: int

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return self.columns, self.order[0] + 1

    @functools.cached_property
    def indices(self) -> np.ndarray:
        return np.indices(self.shape, np.int32)[1].reshape(1, -1)

    @property
    def rows(self) -> int:
        return 2 * self.size + self.columns

    @property
    def quadratic(self) -> bool:
        return False

    def is_valid(self, x: Array) -> Array:
        z = x[-self.columns :]
        return self.angles.is_valid(x) & (z != 0).any(0)

    def is_uninformative(self, x: Array) -> Array:
        return self.angles.is_uninformative(x)

    def log_measure(self, x: Array, period: Array) -> Array:
        return self.angles.log_measure(x, period)

    def table(self, x: Array) -> Table:
        z, harmonics = x[-self.columns :].T, self.angles.harmonics(x).T
        return z, (z[:, :, None] * harmonics[:, None, :]).reshape(len(z), -1)

    def forms(self, table: Table, c: Array) -> tuple[Array, Reused]:
        return self.squares(table, c[None]), None

    def squares(self, table: Table, c: Array) -> Array:
        """By way of the `correlations`, so that the rank costs nothing in a pass."""
        (z, products), r = table, self._real_correlations(c)
        above = (matmul(products, r.reshape(self.columns, -1).T) * z).sum(1)
        below = (matmul(z, r[..., 0]) * z).sum(1)
        return abs2(c).sum() * above / below

    # Both forms are linear in a few `moments` of c, whatever its rank.

    @property
    def n_moments(self) -> int:
        return self.columns * (self.columns + 1) * self.shape[1]

    def moments(self, c: Array) -> Array:
        """``(pairs of columns, 2N)``."""
        r, (p, q) = self._real_correlations(c), np.triu_indices(self.columns)
        pairs = np.zeros((p.size, self.columns, self.columns), r.dtype)
        pairs[np.arange(p.size), p, q] = pairs[np.arange(p.size), q, p] = 1
        return matmul(pairs.reshape(p.size, -1), r.reshape(self.columns**2, -1))

    def features(self, table: Table) -> tuple[Array, Array]:
        """What multiplies all the `moments` above, and their first column below."""
        (z, products), (p, q) = table, np.triu_indices(self.columns)
        above = products.reshape(len(z), self.columns, -1)[:, p] * z[:, q, None]
        return above.reshape(len(z), -1), z[:, p] * z[:, q]

    def _real_correlations(self, c: Array) -> Array:
        """``(p, p, 2N)``: the multiples of the cosines and then of the sines."""
        r = correlations(c.reshape(-1, *self.shape))
        twice = np.where(np.arange(self.shape[1]) > 0, 2, 1).astype(r.real.dtype)
        return to_real(scale(r.conj(), twice[None, None]))


def correlations(c: Array) -> Array:
    """``Σ c[r, p, k + m] c̄[r, q, k]`` over ``r`` and ``k``, ``(..., p, p, N)``."""
    return jnp.einsum(
        "...rpmk,...rqk->...pqm", shifted(c), c.conj(), precision="highest"
    )
