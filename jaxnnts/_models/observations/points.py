"""What a kind of observation must say of itself; and points, on any space."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._base.devices import is_traced, visible
from jaxnnts._base.warnings import UnitWarning, warn
from jaxnnts._bases.base import Basis
from jaxnnts._bases.waves import Arcs
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import (
    require_three_coordinates,
    require_unit_length,
)
from jaxnnts._inputs import frames, lattice
from jaxnnts._inputs.data import DataSets, paired_batch, read_rows
from jaxnnts._models.exposure.draws import draw_exposed
from jaxnnts._models.spaces import Space, Sphere
from jaxnnts._series.meridian import on_meridian

Given = Mapping[str, object]  # Some of the `EXTRAS`, as a caller gave them.
_STEPS_IN_A_WAVE = 16  # Rounding then takes under 1% from the highest harmonic.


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


def read_points(
    space: Space, name: str, data: object, weights: object, policy: str
) -> DataSets:
    """Points of the ``space`` and their weights, in one precision."""
    if space.notation.periodic:
        d = len(space.period) if space.notation.vectors else None
        seen = _fine_enough(
            space, name, read_rows(name, data, weights, policy, d), policy
        )
        return seen.cast(np.array(space.period)[:, None])
    require_three_coordinates(name, frames.shape_of_first(data))
    seen = read_rows(name, data, weights, policy, 3)
    if policy != "propagate":
        x, w = checks.for_checks(seen.x), checks.for_checks(seen.weights)
        xp = checks.namespace(x, w)
        x, unused = xp.broadcast_arrays(x.swapaxes(-1, -2), w[..., None] == 0)
        require_unit_length(name, x, unused[..., 0])
    return seen._replace(x=seen.x.astype(seen.weights.dtype, copy=False))


def read_ends(
    space: Space, ends: Mapping[str, object], weights: object, policy: str
) -> tuple[DataSets, AnyArray, AnyArray, float]:
    """The weights of arcs, their two named ``ends``, and the rounding of those."""
    *pair, weights = frames.paired({**ends, "weights": weights})
    a, b = (
        _fine_enough(space, name, read_rows(name, x, weights, policy), policy)
        for name, x in zip(ends, pair, strict=True)
    )
    seen, dtype = a._replace(batch=paired_batch(start=a, end=b)), a.weights.dtype
    both = checks.namespace(a.x, b.x).broadcast_arrays(a.x, b.x)
    start, end = (checks.widest(x[..., 0, :], dtype) for x in both)
    return seen, start, end, 4 * float(np.finfo(checks.float_dtype(a.x, b.x)).eps)


def _fine_enough(space: Space, name: str, data: DataSets, policy: str) -> DataSets:
    """Refuse angles whose own precision cannot show the order, or make them bad."""
    x = data.x
    if x.dtype.kind not in "fV":
        return data
    eps, turn = float(jnp.finfo(x.dtype).eps), np.array(space.period)[:, None]
    widest = turn / (_STEPS_IN_A_WAVE * np.array(space.order)[:, None].clip(1e-9))
    limit = (2 ** np.floor(np.log2(widest) + 1) / eps).astype(checks.float_dtype(x))
    if not is_traced(x):
        with jax.ensure_compile_time_eval():
            seen = checks.for_checks(x)
            if -limit.min() < float(seen.min()) and float(seen.max()) < limit.min():
                return data
    xp = checks.namespace(x, data.weights)
    size, limit = xp.broadcast_arrays(xp.abs(x).astype(limit.dtype), limit)
    coarse = size >= limit
    if is_traced(coarse) or policy == "propagate":
        return data._replace(x=xp.where(coarse, np.array(np.inf, x.dtype), x))
    flags = xp.broadcast_arrays(~coarse.any(-2), data.weights == 0)
    problem = (
        f"is of size {{value:.7g}}, where {x.dtype} is too coarse for this order and "
        "period: take whole turns from the original values, as x % period, before "
        "they are cast to it. If it is a code for a missing value, make it NaN"
    )
    checks.require(
        flags[0] | flags[1], name, xp.where(coarse, size, 0).max(-2), problem
    )
    return data
