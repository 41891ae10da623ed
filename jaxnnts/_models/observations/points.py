"""Exact points, on any space."""

import numpy as np
from jax import Array

from jaxnnts._checks import AnyArray
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._models.densities.base import Given
from jaxnnts._models.observations.base import Observation, draw
from jaxnnts._models.spaces.base import Space


class Points(Observation):
    kind, family = "points", None
    arcs, on_lattice = False, True

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        return space.read(space.argument, data, weights, policy)

    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        """Draws on the lattice of the data, if they have one."""
        x, period = draw(space, dist, data, count, key), np.array(space.period)[:, None]
        found = self.lattice_of(space, data)
        return data.replaced(found.nearest(x / period) * period if found else x)

    def basis(self, space: Space) -> Basis:
        return space.basis

    def likelihoods(self, space: Space, dist: Distribution, x: AnyArray) -> Array:
        # Unchecked, since a slot that is not in use may hold anything.
        return dist._prob(dist._angles("x", x if space.vectors else x[..., 0]))
