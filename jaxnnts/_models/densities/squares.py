"""Sums of squares: ``c`` is a matrix of unit norm, with a vector for each square.

With its frequencies counted from the middle, each square is the sum of two real ones,
and any rotation of those ``2·rank`` real amplitudes leaves the density as it is.
"""

import dataclasses
import functools
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import fix_phase, matmul, normalize, scale, to_real
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._bases.base import Basis
from jaxnnts._models.densities.base import Density, Description, Effort, Estimates
from jaxnnts._models.densities.free import conjugate, oriented
from jaxnnts._models.sample import Sample
from jaxnnts.core._options import STARTS_FOR_SEVERAL, Search
from jaxnnts.core._solve import Outcome


@dataclasses.dataclass(frozen=True)
class Squares(Density):
    """Of ``rank`` squares; with ``auto``, of at least the `sufficient_rank`."""

    auto: bool = False

    description = Description(
        "squares", spaces=("torus", "sphere", "directions", "axes"), regular=False
    )

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        problem = sample.problem(bound_closes=self.effort(sample.basis).bound_closes)
        outcome = sample.solve(problem, search, functools.partial(_canonical, sample))
        return outcome, outcome.z, {}

    def effort(self, basis: Basis) -> Effort:
        closes = self.rank >= sufficient_rank(basis)
        return Effort(basis.footprint, 1 if closes else STARTS_FOR_SEVERAL, closes)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rank, *self.space.basis.shape

    def parameters(self, orders: AnyArray) -> AnyArray:
        """The real amplitudes less their rotations, up to all of the density's."""
        size, every = map(self.space.basis.dimension, (orders, 2 * orders))
        real = size.clip(0, 2 * self.rank)
        free = every if self.auto else real * size - real * (real - 1) // 2
        return free.clip(0, every) - 1

    def at(self, order: tuple[int, ...]) -> Self:
        """A lower order keeps the rank, since a fit may be using all of it."""
        new = super().at(order)
        rank = max(self.rank, sufficient_rank(new.space.basis) * self.auto)
        return dataclasses.replace(new, rank=rank)


def sufficient_rank(basis: Basis) -> int:
    """A rank at which, but for chance, no local maximum is a false one.

    The Gram matrix of the real amplitudes then has more entries than the density has
    coefficients. Boumal, Voroninski and Bandeira (2016) prove such a rule for linear
    costs. Here it only sets the rank, and the certificate is the proof.
    """
    size, every = (int(basis.dimension(k * np.array(basis.order))) for k in (1, 2))
    return (min(math.isqrt(2 * every) + 1, size) + 1) // 2


def _canonical(sample: Sample, z: Array) -> Array:
    """The real amplitudes made orthogonal, and paired from the heaviest down."""
    c = z.reshape(sample.rank, -1)
    images = jax.vmap(lambda v: conjugate(sample, v))(c)
    real = scale(jnp.concatenate([c + images, 1j * (c - images)]), 0.5)
    rotation = eigenvectors(matmul(to_real(real), to_real(real).T)).T[::-1]
    real = matmul(rotation.astype(c.dtype), real)
    paired = real[::2] + 1j * real[1::2]
    alone = jax.vmap(lambda v: oriented(sample, v))(paired)  # NaN if zero.
    return fix_phase(normalize(jnp.where(jnp.isfinite(alone), alone, 0).ravel()))
