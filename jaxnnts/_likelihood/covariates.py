"""Angles with covariates: ``c(x) = Σ_p x_p B_p``, and ``c`` holds the ``B_p``."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import abs2, matmul
from jaxnnts._likelihood.bases import Basis, Reused, Table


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
        (z, products), r = table, correlations(c.reshape(-1, *self.shape))
        twice = np.where(np.arange(self.shape[1]) > 0, 2, 1).astype(z.dtype)[None, None]
        real = jnp.concatenate([twice * r.real, -twice * r.imag], -1)
        above = (matmul(products, real.reshape(self.columns, -1).T) * z).sum(1)
        below = (matmul(z, r[..., 0].real) * z).sum(1)
        return abs2(c).sum() * above / below


def correlations(c: Array) -> Array:
    """``Σ c[r, p, k + m] c̄[r, q, k]`` over ``r`` and ``k``, ``(..., p, p, N)``."""
    k = np.arange(c.shape[-1])
    shifted = jnp.concatenate([c, jnp.zeros_like(c)], -1)[..., k[:, None] + k]
    return jnp.einsum("...rpmk,...rqk->...pqm", shifted, c.conj(), precision="highest")
