"""Angles that are known only to lie in arcs: given by their ends, or by rounding."""

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.observations.points import (
    Given,
    Observation,
    draw,
    read_ends,
    read_points,
)
from jaxnnts._models.spaces import Space


class Intervals(Observation):
    """The data are a pair, the starts and the ends of arcs that may overlap."""

    kind, paired = "intervals", True

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError("intervals are a pair of arrays, (start, end)")
        ends, (period,) = {"start": data[0], "end": data[1]}, space.period
        seen, start, end, rounding = read_ends(space, ends, weights, policy)
        xp = checks.namespace(start)
        with np.errstate(invalid="ignore"):  # Slots of weight zero may hold anything.
            width = xp.where(end < start, (end - start) % period, end - start)
            least = period - rounding * (xp.abs(end) + period)
            whole = (end >= start) & (width >= least)
            middle = start + width / 2
        width = xp.where(whole & xp.isfinite(width), np.inf, xp.where(whole, -1, width))
        return seen._replace(x=xp.stack([middle, width], -2)).cast(period)

    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        """Arcs as wide as the data's, each placed at random about its draw."""
        x, widths = draw(space, dist, data, count, key), data.x[..., 1:, :]
        x = x + checks.generator(key).uniform(-0.5, 0.5, x.shape) * widths
        return data.replaced(np.concatenate(np.broadcast_arrays(x, widths), -2))


class Rounded(Observation):
    """Each angle stands for an arc of width ``resolution`` about it."""

    resolution: float

    kind = "rounded"

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        return self._widened(read_points(space, "theta", data, weights, policy))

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
