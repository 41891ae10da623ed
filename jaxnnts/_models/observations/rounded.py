"""Rounded angles."""

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs.data import DataSets, read_points
from jaxnnts._models.observations.base import Given, Observation, draw
from jaxnnts._models.spaces import Space


class Rounded(Observation):
    """Each angle stands for an arc of width ``resolution`` about it."""

    resolution: float

    kind = "rounded"

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        return self._widened(read_points("theta", data, weights, space.period, policy))

    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        """Draws rounded as the data are, if those lie on a lattice of this step."""
        x, step = draw(space, dist, data, count, key), self.resolution
        first = data.x[..., :1, :1]
        steps = (data.x[..., :1, :] - first) / step
        on_lattice = (abs(steps - steps.round()) < 1e-3).all(-1, keepdims=True)
        rounded = first + ((x - first) / step).round() * step
        blurred = x + checks.generator(key).uniform(-0.5, 0.5, x.shape) * step
        return self._widened(data.replaced(np.where(on_lattice, rounded, blurred)))

    def _widened(self, data: DataSets) -> DataSets:
        xp = checks.namespace(data.x)
        width = xp.full_like(data.x, self.resolution)
        return data._replace(x=xp.concatenate([data.x, width], -2))
