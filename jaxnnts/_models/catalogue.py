"""Every space, density and observation, and finding them from a call or a file."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN
from jaxnnts._base.wording import called, offer
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.design import Design
from jaxnnts._models.families import FAMILIES
from jaxnnts._models.model import Model
from jaxnnts._models.observations.counts import Counts
from jaxnnts._models.observations.intervals import Intervals, Rounded
from jaxnnts._models.observations.points import Points
from jaxnnts._models.spaces import (
    MAX_COEFFICIENTS,
    MAX_ORDER,
    Axes,
    Circle,
    Space,
    Sphere,
    Torus,
    UnitVectors,
)

SPACES: dict[str, type[Space]] = {
    kind.name: kind for kind in (Circle, Torus, Sphere, UnitVectors, Axes)
}
OBSERVATIONS = {kind.kind: kind for kind in (Points, Rounded, Intervals, Counts)}

# What a caller's ``family`` says of the data: their space, and how they were observed.
_DATA = {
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
        space, observation = _DATA[self.family]
        period = TURN if self.period is None else self.period
        if self.resolution is not None and observation == Points.kind:
            observation = Rounded.kind
        return _assembled(SPACES[space], observation, self._replace(period=period))

    def read(
        self, data: object, weights: object, nan_policy: str = "raise", **extras: object
    ) -> tuple[Model, DataSets]:
        """The model and its data."""
        model = self.model()
        seen = model.read(data, weights, nan_policy, **extras)
        return model, seen._replace(in_default_unit=self.period is None)


def symmetric(axis: object) -> str:
    """The density that is symmetric about a caller's ``axis``, or about any."""
    return "free axis" if axis is None else "symmetric"


def with_axial(family: str, axial: object) -> str:
    """The family that a caller's two arguments make."""
    if not isinstance(axial, bool | np.bool):
        raise TypeError(f"axial must be True or False, not {axial!r}")
    if axial and family != UnitVectors.name:
        raise ValueError(
            'axial is for family="directions": for angles, give half a turn as period='
        )
    return Axes.name if axial else family


def _space(kind: type[Space], request: Request) -> Space:
    """Check a caller's order and period."""
    order, period, name = request.order, request.period, request.order_name
    most = FAMILIES[request.density].most_coefficients
    if kind is Circle:
        highest = checks.integer(name, order, most=MAX_ORDER)
        return kind((highest,), (checks.positive("period", period),))
    if kind is Sphere:
        orders = _each_order(order, name, most, 2)
        return kind(orders, (checks.positive("period", period),) * 2)
    if kind is Torus:
        orders = _each_order(order, name, most)
        return kind(orders, checks.periods(period, len(orders)))
    degree = checks.integer(name, order, most=MAX_ORDER)
    if degree > (highest := math.isqrt(most) - 1):
        raise ValueError(
            f"{called(name)} is {degree}, above the limit of {highest}"
            + offer(": for finer detail, use {}", 'fit_smooth(family="directions")')
        )
    space = kind((degree,), (TURN,))
    if np.ndim(period) or period not in (TURN, space.notation.period):  # type: ignore[arg-type]
        raise ValueError("unit vectors have no period: give period= to unit_vectors")
    return space


def _each_order(order: object, name: str, most: int, ndim: int = 0) -> tuple[int, ...]:
    """A caller's order for each angle, of which there are ``ndim`` if it is given."""
    each = np.array(order, object)
    if each.ndim != 1 or len(each) != (ndim or len(each) or 1):
        example = f"one order for each of the {ndim or 'd'} angles, such as (2, 2)"
        raise ValueError(f"{name} must give {example}, not {order!r}")
    orders = tuple(checks.integer(name, m, most=MAX_ORDER) for m in each)
    if (size := math.prod(m + 1 for m in orders)) > most:
        raise ValueError(
            f"{called(name)} {orders} has {size:,} coefficients, above the limit "
            f"of {most:,}"
        )
    return orders


def _assembled(of_space: type[Space], observation: str, request: Request) -> Model:
    space = _space(of_space, request)
    step, kind = request.resolution, OBSERVATIONS[observation]
    if kind is Rounded:
        step = checks.positive("resolution", step, below=space.period[0])
    elif step is not None:
        raise ValueError(f"resolution is for points on the circle, not {observation}")
    density, rank, auto = _density(space, request)
    return Model(density, space, kind(step), rank, auto, request.design).at(space.order)


def _density(space: Space, request: Request) -> tuple[str, int, bool]:
    """The family, its rank, and whether that is automatic."""
    density, rank = request.density, request.rank
    if request.design is not None:
        return "regression", _rank(space.order[0] + 1 if rank is None else rank), False
    if density == "free" and isinstance(space, UnitVectors):  # It has only squares.
        if rank not in (1, "auto"):
            raise ValueError(
                "directions take no rank: they have the squares that a proof needs"
            )
        rank = "auto"
    if auto := isinstance(rank, str):
        checks.choice("rank, if not a number,", rank, ["auto"])
    elif _rank(rank) == 1 and density != "squares":
        return density, 1, False
    if space.name not in FAMILIES["squares"].spaces:
        raise ValueError(
            "rank is for the torus and the sphere: on the circle, one square gives "
            "every density that several do"
        )
    return "squares", 1 if auto else _rank(rank), auto


def _rank(rank: object) -> int:
    return checks.integer("rank", rank, 1, MAX_COEFFICIENTS)


def record(model: Model) -> Record:
    """What a saved fit says of its model."""
    return {
        "space": model.space.name,
        "order": list(model.space.order),
        "period": list(model.space.period),
        "density": model.density,
        "rank": model.rank,
        "auto_rank": model.auto_rank,
        "design": model.design and dataclasses.asdict(model.design),
        "observation": model.observation.kind,
        "resolution": model.observation.resolution,
    }


def restore(stored: Record) -> Model:
    """The model whose `record`, of any version, is part of ``stored``."""
    stored = stored if "density" in stored else _upgraded(stored)
    checks.choice("its space", stored["space"], SPACES)
    checks.choice("its density", stored["density"], FAMILIES)
    checks.choice("its observation", stored["observation"], OBSERVATIONS)
    given = SPACES[stored["space"]](tuple(stored["order"]), tuple(stored["period"]))
    design = stored["design"] and Design.restored(stored["design"])
    options = {key: stored[key] for key in ("density", "resolution", "rank")}
    written = given.notation.order, given.notation.period
    request = Request("", *written, design=design, **options)
    model = _assembled(type(given), stored["observation"], request)
    if stored["auto_rank"] is True:
        model = Model("squares", model.space, model.observation, model.rank, True)
    if (given, stored["density"]) != (model.space, model.density):
        raise ValueError("the parts of its model do not agree")
    return model


def _upgraded(old: Record) -> Record:
    """A record of version 1 or 2, which named the three parts in one ``family``."""
    family, resolution, rank = old["family"], old.get("resolution"), old.get("rank", 1)
    space, observation = _DATA.get(family, _DATA["circle"])
    density = "free" if family in (*_DATA, Rounded.kind) else family
    return {
        **old,
        "space": space,
        "density": (
            "free axis" if old["free_axis"] else "squares" if "room" in old else density
        ),
        "rank": old.get("room", rank),
        "auto_rank": rank == "auto",
        "design": old.get("design"),
        "observation": observation if resolution is None else Rounded.kind,
        "resolution": resolution,
    }
