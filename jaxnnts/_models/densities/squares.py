"""Sums of squares: ``c`` is a matrix of unit norm, with a vector for each square.

With its frequencies counted from the middle, each square is the sum of two real ones,
and any rotation of those ``2·rank`` real amplitudes leaves the density as it is.
"""

import dataclasses
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import epsilon, fix_phase, matmul, normalize, scale, to_real
from jaxnnts._checks import AnyArray
from jaxnnts._distributions.base import Distribution
from jaxnnts._likelihood.sample import Sample
from jaxnnts._linalg import eigenvectors
from jaxnnts._models.densities.base import Density, Search
from jaxnnts._models.densities.free import oriented
from jaxnnts._models.spaces.base import Space


@dataclasses.dataclass(frozen=True)
class Squares(Density):
    """Of ``rank`` squares; with ``auto``, of at least the `sufficient_rank`."""

    auto: bool = False

    kind = "squares"
    spaces = "torus", "sphere", "directions", "axes"
    regular = False

    @property
    def search(self) -> Search:
        if self.rank >= sufficient_rank(self.space):
            return Search(bound_closes=True, starts=1)
        return Search(starts=16)

    def canonical(self, z: Array, sample: Sample) -> Array:
        """The real amplitudes made orthogonal, and paired from the heaviest down."""
        space, orders, c = self.space, sample.orders, z.reshape(self.rank, -1)
        mask = space.basis.mask(orders)
        images = jax.vmap(lambda v: jnp.where(mask, space.conjugate(v, orders), 0))(c)
        real = scale(jnp.concatenate([c + images, 1j * (c - images)]), 0.5)
        rotation = eigenvectors(matmul(to_real(real), to_real(real).T)).T[::-1]
        real = matmul(rotation.astype(c.dtype), real)
        paired = real[::2] + 1j * real[1::2]
        alone = jax.vmap(lambda v: oriented(space, v, orders))(paired)  # NaN if zero.
        return fix_phase(normalize(jnp.where(jnp.isfinite(alone), alone, 0).ravel()))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rank, *self.space.basis.shape

    def distribution(self, c: AnyArray, rows: AnyArray | None = None) -> Distribution:
        return self.space.squares._unchecked(c, self.space.shown_period)

    def parameters(self, orders: AnyArray) -> AnyArray:
        """The real amplitudes less their rotations, up to all of the density's."""
        size, every = self.space.counts(orders)
        real = size.clip(0, 2 * self.rank)
        free = every if self.auto else real * size - real * (real - 1) // 2
        return free.clip(0, every) - 1

    def rank_of(self, c: Array) -> int | Array:
        if not self.auto:
            return self.rank
        weights = (abs(c) ** 2).sum(tuple(range(1 - len(self.shape), 0)))
        return (weights > (1e-6 if epsilon(c) < 1e-10 else 1e-4)).sum(-1)

    def at(self, order: tuple[int, ...]) -> Self:
        """A lower order keeps the rank, since a fit may be using all of it."""
        new = super().at(order)
        rank = max(self.rank, sufficient_rank(new.space) * self.auto)
        return dataclasses.replace(new, rank=rank)


def sufficient_rank(space: Space) -> int:
    """A rank at which, but for chance, no local maximum is a false one.

    The Gram matrix of the real amplitudes then has more entries than the density has
    coefficients. Boumal, Voroninski and Bandeira (2016) prove such a rule for linear
    costs. Here it only sets the rank, and the certificate is the proof.
    """
    size, coefficients = map(int, space.counts(np.array(space.order)))
    real = math.isqrt(2 * coefficients) + 1
    return (min(real, size) + 1) // 2
