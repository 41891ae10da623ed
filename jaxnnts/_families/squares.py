"""Sums of squares: ``c`` is a matrix of unit norm, with a vector for each square.

With its frequencies counted from the middle, each square is the sum of two real ones,
and any rotation of those ``2·rank`` real amplitudes leaves the density as it is.
"""

import dataclasses
import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon, fix_phase, matmul, normalize, scale, to_real
from jaxnnts._checks import AnyArray
from jaxnnts._distributions.sphere import SphereMixture
from jaxnnts._distributions.torus import TorusMixture
from jaxnnts._families.base import D, Family
from jaxnnts._families.sphere import Sphere
from jaxnnts._families.torus import Torus
from jaxnnts._linalg import eigenvectors

_STARTS = 16


@dataclasses.dataclass(frozen=True)
class Squares(Family[D]):
    """Of ``room`` squares, or with ``auto`` of as many as the certificate can need."""

    room: int = 1
    auto: bool = False

    @functools.cached_property
    def enough(self) -> int:
        """A rank at which, but for chance, no local maximum is a false one.

        The Gram matrix of the real amplitudes then has more entries than the density
        has coefficients. Boumal, Voroninski and Bandeira (2016) prove such a rule for
        linear costs. Here it only sets the rank, and the certificate is the proof.
        """
        coefficients = math.prod(2 * m + 1 for m in self.order)
        real = math.isqrt(2 * coefficients) + 1
        return (min(real, self.basis.size) + 1) // 2

    @property
    def rank(self) -> int:
        return max(self.room, self.enough) if self.auto else self.room

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rank, *self.basis.shape

    @property
    def concave(self) -> bool:
        return False

    @property
    def provable(self) -> bool:
        return self.rank >= self.enough

    @property
    def starts(self) -> int:
        return 1 if self.provable else _STARTS

    @property
    def regular(self) -> bool:
        return False

    def parameters(self, orders: AnyArray) -> AnyArray:
        """The real amplitudes less their rotations, up to all of the density's."""
        size = (orders + 1).prod(-1, dtype=orders.dtype)
        every = (2 * orders + 1).prod(-1, dtype=orders.dtype)
        real = size.clip(0, 2 * self.rank)
        free = every if self.auto else real * size - real * (real - 1) // 2
        return free.clip(0, every) - 1

    def at(self, order: tuple[int, ...]) -> Self:
        """A lower order keeps the room, since a fit may be using all of it."""
        return dataclasses.replace(self, order=order, room=self.rank)

    def record(self) -> dict[str, Any]:
        return super().record() | {
            "rank": "auto" if self.auto else self.room,
            "room": self.rank,
        }

    def rank_of(self, c: Array) -> Any:
        if not self.auto:
            return self.room
        weights = (abs(c) ** 2).sum(tuple(range(-len(self.order), 0)))
        return (weights > (1e-6 if epsilon(c) < 1e-10 else 1e-4)).sum(-1)

    def canonical(self, c: Array, orders: Array, axis: None) -> Array:
        """The real amplitudes made orthogonal, and paired from the heaviest down."""
        mask, c = self.basis.mask(orders), c.reshape(self.rank, -1)
        images = jax.vmap(lambda v: jnp.where(mask, self.mirror(v, orders), 0))(c)
        real = scale(jnp.concatenate([c + images, 1j * (c - images)]), 0.5)
        rotation = eigenvectors(matmul(to_real(real), to_real(real).T)).T[::-1]
        real = matmul(rotation.astype(c.dtype), real)
        paired = real[::2] + 1j * real[1::2]
        alone = jax.vmap(lambda v: self.oriented(v, orders))(paired)  # NaN if zero.
        return fix_phase(normalize(jnp.where(jnp.isfinite(alone), alone, 0).ravel()))


class TorusSquares(Squares[Any], Torus):
    def distribution(self, c: Array) -> Any:
        return TorusMixture._unchecked(c, self.unit)


class SphereSquares(Squares[Any], Sphere):
    def distribution(self, c: Array) -> Any:
        return SphereMixture._unchecked(c, self.unit)
