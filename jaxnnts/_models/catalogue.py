"""Every space, density and observation, and finding them from a call or a file."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.design import Design
from jaxnnts._models.densities.base import Density
from jaxnnts._models.densities.conditional import Conditional
from jaxnnts._models.densities.free import Free
from jaxnnts._models.densities.free_axis import FreeAxis
from jaxnnts._models.densities.smooth import Smooth
from jaxnnts._models.densities.squares import Squares
from jaxnnts._models.densities.symmetric import Symmetric
from jaxnnts._models.densities.tapered import Tapered
from jaxnnts._models.model import Model
from jaxnnts._models.observations.counts import Counts
from jaxnnts._models.observations.intervals import Intervals
from jaxnnts._models.observations.points import Points
from jaxnnts._models.observations.rounded import Rounded
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, Space
from jaxnnts._models.spaces.circle import Circle
from jaxnnts._models.spaces.directions import Axes, UnitVectors
from jaxnnts._models.spaces.sphere import Sphere
from jaxnnts._models.spaces.torus import Torus
from jaxnnts._series.fourier import TURN

SPACES: dict[str, type[Space]] = {
    kind.name: kind for kind in (Circle, Torus, Sphere, UnitVectors, Axes)
}
DENSITIES: dict[str, type[Density]] = {
    kind.kind: kind
    for kind in (Free, Squares, Symmetric, FreeAxis, Smooth, Tapered, Conditional)
}
OBSERVATIONS = {kind.kind: kind for kind in (Points, Rounded, Intervals, Counts)}

# What a caller's ``family`` says of the data: their space, and how they were observed.
_FAMILIES = {
    "circle": ("circle", "points"),
    "intervals": ("circle", "intervals"),
    "grouped": ("circle", "counts"),
    "torus": ("torus", "points"),
    "sphere": ("sphere", "points"),
    "directions": ("directions", "points"),
    "axes": ("axes", "points"),
}
Record = Mapping[str, Any]


class Request(NamedTuple):
    """A caller's arguments that choose a model, not yet checked."""

    family: str
    order: object
    period: object
    density: str = "free"
    resolution: object = None
    rank: object = 1
    design: Design | None = None
    order_name: str = "order"

    def model(self) -> Model:
        return _model(*self)

    def read(
        self, data: object, weights: object, nan_policy: str = "raise", **extras: object
    ) -> tuple[Model, DataSets]:
        """The model and its data, with any warnings about those."""
        model = self.model()
        seen = model.read(data, weights, nan_policy, **extras)
        model.observation.warn(model.space, seen, self.period is not None)
        return model, seen


def symmetric(axis: object) -> str:
    """The density that is symmetric about a caller's ``axis``, or about any."""
    return FreeAxis.kind if axis is None else Symmetric.kind


def smooth(family: str) -> str:
    """The penalised density for the data of a family."""
    return Smooth.kind if _FAMILIES[family][0] in Smooth.spaces else Tapered.kind


def has_smooth(model: Model) -> bool:
    """Whether its data could have a penalised density instead."""
    return model.space.name in Smooth.spaces + Tapered.spaces


def with_axial(family: str, axial: object) -> str:
    """The family that a caller's two arguments make."""
    if not isinstance(axial, bool | np.bool):
        raise TypeError(f"axial must be True or False, not {axial!r}")
    if axial and family != UnitVectors.name:
        raise ValueError(
            'axial is for family="directions": for angles, give half a turn as period'
        )
    return Axes.name if axial else family


@checks.remembered
def _model(*arguments: Any) -> Model:
    request = Request(*arguments)
    space, observation = _FAMILIES[request.family]
    period = TURN if request.period is None else request.period
    most = DENSITIES[request.density].most_coefficients
    checked = SPACES[space].of(request.order, period, request.order_name, most)
    if request.resolution is not None and observation == Points.kind:
        observation = Rounded.kind
    return _assembled(checked, observation, request)


def _assembled(space: Space, observation: str, request: Request) -> Model:
    step, kind = request.resolution, OBSERVATIONS[observation]
    if kind is Rounded:
        step = checks.positive("resolution", step, below=space.period[0])
    elif step is not None:
        raise ValueError(f"resolution is for points on the circle, not {observation}")
    return Model(_density(space, request), kind(step))


def _density(space: Space, request: Request) -> Density:
    kind, rank = DENSITIES[request.density], request.rank
    if request.design is not None:
        rank = space.order[0] + 1 if rank is None else rank
        return Conditional(space, _rank(rank), design=request.design)
    if kind is Free and space.name not in kind.spaces:  # It has only sums of squares.
        if rank not in (1, "auto"):
            raise ValueError(
                "directions take no rank: they have the squares that a proof needs"
            )
        rank = "auto"
    if auto := isinstance(rank, str):
        checks.choice("rank, if not a number,", rank, ["auto"])
    elif _rank(rank) == 1 and kind is not Squares:
        return kind(space)
    if space.name not in Squares.spaces:
        raise ValueError(
            "rank is for the torus and the sphere: on the circle, one square gives "
            "every density that several do"
        )
    return Squares(space, 1 if auto else _rank(rank), auto).at(space.order)


def _rank(rank: object) -> int:
    return checks.integer("rank", rank, 1, MAX_COEFFICIENTS)


def record(model: Model) -> Record:
    """What a saved fit says of its model."""
    density = dataclasses.asdict(model.density)
    return {
        "space": model.space.name,
        "order": list(model.space.order),
        "period": list(model.space.period),
        "density": model.density.kind,
        "rank": density["rank"],
        "auto_rank": density.get("auto", False),
        "design": density.get("design"),
        "observation": model.observation.kind,
        "resolution": model.observation.resolution,
    }


def restore(stored: Record) -> Model:
    """The model whose `record`, of any version, is part of ``stored``."""
    stored = stored if "density" in stored else _upgraded(stored)
    checks.choice("its space", stored["space"], SPACES)
    checks.choice("its density", stored["density"], DENSITIES)
    checks.choice("its observation", stored["observation"], OBSERVATIONS)
    given = SPACES[stored["space"]](tuple(stored["order"]), tuple(stored["period"]))
    most = DENSITIES[stored["density"]].most_coefficients
    space = given.of(given.shown_order, given.shown_period, "order", most)
    design = stored["design"] and Design.restored(stored["design"])
    options = {key: stored[key] for key in ("density", "resolution", "rank")}
    request = Request("", None, None, design=design, **options)
    model = _assembled(space, stored["observation"], request)
    if stored["auto_rank"] is True:
        model = Model(Squares(space, model.density.rank, True), model.observation)
    if (given, stored["density"]) != (space, model.density.kind):
        raise ValueError("the parts of its model do not agree")
    return model


def _upgraded(old: Record) -> Record:
    """A record of version 1 or 2, which named the three parts in one ``family``."""
    family, resolution, rank = old["family"], old.get("resolution"), old.get("rank", 1)
    space, observation = _FAMILIES.get(family, _FAMILIES["circle"])
    density = Free.kind if family in (*_FAMILIES, Rounded.kind) else family
    return {
        **old,
        "space": space,
        "density": (
            FreeAxis.kind
            if old["free_axis"]
            else Squares.kind
            if "room" in old
            else density
        ),
        "rank": old.get("room", rank),
        "auto_rank": rank == "auto",
        "design": old.get("design"),
        "observation": observation if resolution is None else Rounded.kind,
        "resolution": resolution,
    }
