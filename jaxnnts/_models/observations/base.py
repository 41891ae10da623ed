"""What a kind of observation must say of itself."""

import abc
import dataclasses
from typing import ClassVar

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._devices import visible
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._inputs import diagnostics, lattice
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Arcs, Basis
from jaxnnts._models.densities.base import Given
from jaxnnts._models.spaces.base import Space


@dataclasses.dataclass(frozen=True)
class Observation(abc.ABC):
    """How a caller's data say where the angles were; hashable.

    The defaults are those of arcs of the circle, ``x = (middle, width)``.

    Attributes:
        resolution: The step that angles were rounded to, if they were.
        kind: What saved fits call it.
        family: What `Fit.family` calls it; if None, the space does.
        extras: Which of the `EXTRAS` a fit of it must have.
        arcs: Whether an observation is an arc, and not a point.
        paired: Whether a caller gives two arrays.
        tabulated: Whether the slots are fixed cells, and only their weights are data.
        on_lattice: Whether its angles may have been rounded to a lattice.
    """

    resolution: float | None = None

    kind: ClassVar[str]
    family: ClassVar[str | None]
    extras: ClassVar[tuple[str, ...]] = ()
    arcs: ClassVar[bool] = True
    paired: ClassVar[bool] = False
    tabulated: ClassVar[bool] = False
    on_lattice: ClassVar[bool] = False

    @abc.abstractmethod
    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        """Check a caller's data under the ``nan_policy``, and lay them out."""

    @abc.abstractmethod
    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        """``count`` data sets like ``data``, along a new first axis.

        Unless they are `tabulated`, the data come with one slot for each repeat.
        """

    def basis(self, space: Space) -> Basis:
        """How an observation becomes a matrix."""
        return Arcs(space.order)

    def likelihoods(self, space: Space, dist: Distribution, x: AnyArray) -> Array:
        """Of observations ``(..., d)``, which broadcast against the batch."""
        assert isinstance(dist, NNTS)
        middle, width = x[..., 0], x[..., 1]
        arcs = dist._arc_prob(middle - width / 2, width)
        return checks.namespace(arcs).where(width != 0, arcs, dist.prob(middle))

    def lattice_of(self, space: Space, data: DataSets) -> lattice.Lattice | None:
        """The lattice of each angle, ``(..., d)``, if concrete data have any."""
        x, w, d = visible(data.x), visible(data.weights), len(space.period)
        concrete = isinstance(x, np.ndarray) and isinstance(w, np.ndarray)
        if not (concrete and self.on_lattice and space.periodic == d):
            return None
        turns = x[..., :d, :] / np.array(space.period)[:, None]
        found = lattice.find(np.asarray(turns), np.asarray(w)[..., None, :] > 0)
        return found if found.size.any() else None

    def warn(self, space: Space, data: DataSets, period_given: bool) -> None:
        """Warn of whatever a caller should know of their data."""
        if space.periodic and not period_given:
            diagnostics.warn_if_not_radians(space.argument, data.as_read, data.weights)
            diagnostics.warn_if_unit_vectors(space.argument, data.x)


def draw(
    space: Space, dist: Distribution, data: DataSets, count: int, key: Array
) -> np.ndarray:
    """Exact points ``(count, ..., d, n)`` for the slots of ``data``.

    The batch of ``dist`` is that of the data, after any axis of slots.
    """
    shape = count, data.x.shape[-1], *data.batch
    checks.size("the simulation", int(np.prod(shape)) * space.basis.size)
    x = np.asarray(dist.sample(key, shape[: len(shape) - len(dist.batch_shape)]))
    return np.moveaxis(x if space.vectors else x[..., None], 1, -1)
