"""One square with no constraint: the published model."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import abs2, fix_phase
from jaxnnts._likelihood.sample import Sample
from jaxnnts._models.densities.base import Density, Search
from jaxnnts._models.spaces.base import Space
from jaxnnts._series.roots import minimum_phase


class Free(Density):
    kind = "free"
    spaces = "circle", "torus", "sphere"

    @property
    def search(self) -> Search:
        if len(self.space.order) == 1:
            return Search(concave=True, bound_closes=True, minimum_phase=True)
        # Many of so many reach the best value that any random start does.
        return Search(starts=64)

    def canonical(self, z: Array, sample: Sample) -> Array:
        if self.search.minimum_phase:
            return minimum_phase(z, sample.device)
        return oriented(self.space, z, sample.orders)


def oriented(space: Space, c: Array, orders: Array) -> Array:
    """Of a vector and its conjugate, the one with more weight on low indices."""
    other = jnp.where(space.basis.mask(orders), space.conjugate(c, orders), 0)
    index = jnp.arange(c.size, dtype=c.real.dtype)
    lower = (index * abs2(other)).sum() < (index * abs2(c)).sum()
    return fix_phase(jnp.where(lower, other, c))
