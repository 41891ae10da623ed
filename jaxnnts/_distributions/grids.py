"""Level sets in several dimensions, found on a grid."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxnnts._distributions.base import Distribution, looping, per_vector


class OnGrid(Distribution):
    """A distribution of several coordinates, whose level sets are found on a grid."""

    def contour_level(self, mass: ArrayLike) -> Array:
        """The density above which ``mass`` of the probability lies.

        It is found on a grid of up to about 260,000 points, so the mass above it is
        right to about 0.003. ``mass`` broadcasts against the batch.

        Examples:
            >>> dist = nnts.TorusNNTS([[1], [1]], period=1)  # 1 + cos θ₁
            >>> print(dist.contour_level(0.818).round(1))
            1.0
        """
        return self._contour_level(self._levels(mass, "mass"))

    def _grid(self) -> tuple[Array, Array]:
        """Points ``(G, d)``, and the volume about each, up to a constant."""
        raise NotImplementedError

    @looping
    def _contour_level(self, mass: Array) -> Array:
        points, volumes = self._grid()

        def profile(c: Array) -> tuple[Array, Array]:
            values = self._unchecked(c, self.period)._prob(points)  # type: ignore[attr-defined]
            order = jnp.argsort(-values)
            shares = (values * volumes)[order]
            return (jnp.cumsum(shares) - shares / 2) / shares.sum(), values[order]

        own, batch = self.c.shape[len(self.batch_shape) :], self.batch_shape
        both = lax.map(profile, self.c.reshape(-1, *own))
        above, values = (a.reshape(*batch, -1) for a in both)
        return per_vector(jnp.interp, mass[..., None], above, values)[..., 0]


def grid_sizes(order: Sequence[int]) -> list[int]:
    """Points on each axis: many to a wave, and at least enough to integrate one."""
    each = (2**18 / math.prod(m + 1 for m in order)) ** (1 / len(order))
    return [int(min(max(each, 2), 128) * (m + 1)) + 1 for m in order]
