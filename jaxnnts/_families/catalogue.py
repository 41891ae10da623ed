"""Every family, and finding one from what a caller or a file says."""

import math
from typing import Any

from jaxnnts import _checks as checks
from jaxnnts._distributions.torus import periods
from jaxnnts._families.base import MAX_COEFFICIENTS, D, Family, checked_orders
from jaxnnts._families.circle import Circle
from jaxnnts._families.conditional import Conditional
from jaxnnts._families.grouped import Grouped
from jaxnnts._families.intervals import Intervals, Rounded
from jaxnnts._families.observations import NOTHING_GIVEN, Given, Observations
from jaxnnts._families.smooth import Smooth
from jaxnnts._families.sphere import Sphere
from jaxnnts._families.squares import SphereSquares, Squares, TorusSquares
from jaxnnts._families.symmetric import AnyAxis, Symmetric
from jaxnnts._families.torus import Torus
from jaxnnts._inputs.design import Design
from jaxnnts._series.fourier import TURN


# Any density on the circle goes with any way of observing it.
class RoundedSmooth(Smooth, Rounded): ...


class RoundedSymmetric(Symmetric, Rounded): ...


class RoundedAnyAxis(AnyAxis, Rounded): ...


class SymmetricIntervals(Symmetric, Intervals): ...


class AnyAxisIntervals(AnyAxis, Intervals): ...


FAMILIES: tuple[type[Family[Any]], ...] = (
    Circle,
    Grouped,
    Intervals,
    Smooth,
    Symmetric,
    AnyAxis,
    Torus,
    Sphere,
)
_ROUNDED: dict[type, type[Rounded]] = {
    Circle: Rounded,
    Smooth: RoundedSmooth,
    Symmetric: RoundedSymmetric,
    AnyAxis: RoundedAnyAxis,
}
_PAIRED: dict[type, type[Family[Any]]] = {
    Circle: Intervals,
    Symmetric: SymmetricIntervals,
    AnyAxis: AnyAxisIntervals,
}
_SQUARES: dict[type, type[Squares[Any]]] = {Torus: TorusSquares, Sphere: SphereSquares}
SELECTABLE: dict[str, type[Family[Any]]] = {
    kind.name: kind for kind in (Circle, Intervals, Symmetric, Torus, Sphere)
}


def prepare(
    kind: type[Family[D]],
    data: Any,
    order: Any,
    weights: Any,
    period: Any,
    nan_policy: str = "raise",
    given: Given = NOTHING_GIVEN,
    order_name: str = "order",
) -> tuple[Family[D], Observations]:
    """The family and the observations that a caller's arguments describe."""
    unit = TURN if period is None else period
    kind = kind.about(given.axis)
    family = _checked(_PAIRED[kind] if given.paired else kind, order, unit, order_name)
    if given.resolution is not None:
        family = _rounded(family, given.resolution)
    family = _of_rank(family, given.rank)
    return family, observed(family, data, weights, period, nan_policy, given)


def observed(
    family: Family[Any],
    data: Any,
    weights: Any,
    period: Any,
    nan_policy: str,
    given: Given,
) -> Observations:
    """The second half of `prepare`, with its warnings."""
    seen = family.observe(data, weights, nan_policy, given)
    if given.penalty is not None:
        seen = seen._replace(penalty=_penalty(given.penalty, seen.x.dtype))
    family.scrutinise(seen)
    if period is None:
        family.warn_of_units(seen)
    return seen


@checks.remembered
def _checked(kind: type[Family[D]], order: Any, period: Any, name: str) -> Family[D]:
    return kind.of(order, period, name)


def _penalty(value: Any, dtype: Any) -> checks.AnyArray:
    penalty = checks.as_data("penalty", value, "fiu").astype(dtype)
    good = (penalty > 0) & (penalty < math.inf)
    checks.require(good, "penalty", penalty, "is {value}, not positive and finite")
    return penalty


def _of_rank(family: Family[Any], rank: Any, room: int = 1) -> Family[Any]:
    if auto := isinstance(rank, str):
        checks.choice("rank, if not a number,", rank, ["auto"])
    elif (room := checks.integer("rank", rank, 1, MAX_COEFFICIENTS)) == 1:
        return family
    if not (kind := _SQUARES.get(type(family))):
        raise ValueError(
            "rank is for the torus and the sphere: on the circle, one square gives "
            "every density that several do"
        )
    return kind(family.order, family.period, room, auto).at(family.order)


def _rounded(family: Family[Any], resolution: Any) -> Family[Any]:
    if not (kind := _ROUNDED.get(type(family))):
        raise ValueError(f"resolution is for points on the circle, not {family.name!r}")
    width = checks.positive("resolution", resolution, below=family.unit)
    return kind(family.order, family.period, width)


def restore(record: dict[str, Any]) -> Family[Any]:
    """The family whose `Family.record` is part of ``record``."""
    order = checked_orders(record["order"], "order")
    period = periods(record["period"], len(order))
    if (stored := record.get("design")) is not None:
        design = Design.restored(stored)
        return Conditional(order, period).given(
            design, record["rank"], record["resolution"]
        )
    room = checks.integer("room", record.get("room", 1), 1, MAX_COEFFICIENTS)
    for kind in FAMILIES:
        family = kind(order, period)
        if record["resolution"] is not None and kind in _ROUNDED:
            family = _rounded(family, record["resolution"])
        if kind in _SQUARES:
            family = _of_rank(family, record["rank"], room)
        if all(record[key] == value for key, value in family.record().items()):
            return family
    raise ValueError(f"the family {record['family']!r} is unknown")
