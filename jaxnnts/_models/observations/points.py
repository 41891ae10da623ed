"""What a kind of observation must say of itself; and exact points, on any space."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import jax
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import visible
from jaxnnts._base.warnings import UnitWarning, warn
from jaxnnts._bases.arcs import Arcs
from jaxnnts._bases.base import Basis
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._inputs import frames, lattice
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.draws import draw_exposed
from jaxnnts._models.observations.reading import read_points
from jaxnnts._models.spaces import Space, Sphere
from jaxnnts._series.fourier import TURN
from jaxnnts._series.meridian import on_meridian

Given = Mapping[str, object]  # Some of the `EXTRAS`, as a caller gave them.


@dataclasses.dataclass(frozen=True)
class Observation(abc.ABC):
    """How a caller's data say where the angles were; hashable.

    The defaults are those of arcs of the circle, ``x = (middle, width)``.

    Attributes:
        resolution: The step that angles were rounded to, if they were.
        kind: What saved fits call it.
        arcs: Whether an observation is an arc, and not a point.
        paired: Whether a caller gives two arrays.
        tabulated: Whether the slots are fixed cells, and only their weights are data.
    """

    resolution: float | None = None

    kind: ClassVar[str]
    arcs: ClassVar[bool] = True
    paired: ClassVar[bool] = False
    tabulated: ClassVar[bool] = False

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


def lattice_of(space: Space, data: DataSets) -> lattice.Lattice | None:
    """The lattice of each angle, ``(..., d)``, if concrete points lie on any."""
    x, w, d = visible(data.x), visible(data.weights), len(space.period)
    concrete = isinstance(x, np.ndarray) and isinstance(w, np.ndarray)
    if not concrete or space.notation.periodic != d:
        return None
    found = lattice.find(space.turns(np.asarray(x)), np.asarray(w)[..., None, :] > 0)
    return found if found.size.any() else None


def draw(
    space: Space, dist: Distribution, data: DataSets, count: int, key: Array
) -> np.ndarray:
    """Exact points ``(count, ..., d, n)`` for the slots of ``data``.

    The batch of ``dist`` is that of the data, after any axis of slots.
    """
    shape = count, data.x.shape[-1], *data.batch
    checks.size("the simulation", int(np.prod(shape)) * space.basis.size)
    if data.exposure is not None:
        return draw_exposed(space, dist, data, count, key)
    x = np.asarray(dist.sample(key, shape[: len(shape) - len(dist.batch_shape)]))
    return np.moveaxis(x if space.notation.vectors else x[..., None], 1, -1)


class Points(Observation):
    kind, arcs = "points", False

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        name = space.notation.argument
        seen = read_points(space, name, data, weights, policy)
        if isinstance(space, Sphere):
            _warn_of_latitudes(name, data)
            if policy != "propagate":
                _require_colatitudes(name, seen, space.period[0])
        return seen

    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        """Draws on the lattice of the data, if they have one."""
        x, period = draw(space, dist, data, count, key), np.array(space.period)[:, None]
        found = lattice_of(space, data)
        return data.replaced(found.nearest(x / period) * period if found else x)

    def basis(self, space: Space) -> Basis:
        return space.basis

    def likelihoods(self, space: Space, dist: Distribution, x: AnyArray) -> Array:
        # Unchecked, since a slot that is not in use may hold anything.
        return dist._prob(dist._angles("x", x if space.notation.vectors else x[..., 0]))


def _warn_of_latitudes(name: str, data: object) -> None:
    for column in getattr(frames.first_set(data), "columns", ()):
        if frames.names_a_latitude(column):
            warn(
                UnitWarning,
                f"the column {column!r} is named as a latitude, but {name} are read as "
                "longitude and then colatitude, which is zero at the north pole: use "
                "fit_directions on unit_vectors(longitude=, latitude=)",
            )


@jax.ensure_compile_time_eval()
def _require_colatitudes(name: str, points: DataSets, period: float) -> None:
    x, w = checks.for_checks(points.as_read), checks.for_checks(points.weights)
    xp = checks.namespace(x, w)
    x, w = xp.broadcast_arrays(x[..., 1, :], w)
    checks.require(
        on_meridian(x * (TURN / period)) | xp.isnan(x) | (w == 0),
        f"the colatitude of {name}",
        x,
        f"is {{value:g}}, outside [0, {period / 2:g}]: a latitude must be "
        f"subtracted from {period / 4:g}, and degrees need period=360",
    )
