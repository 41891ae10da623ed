"""Every family, and finding one from what a caller or a file says."""

from typing import Any

from jaxnnts import _checks as checks
from jaxnnts._distributions.torus import periods
from jaxnnts._families.base import D, Family
from jaxnnts._families.circle import Circle
from jaxnnts._families.grouped import Grouped
from jaxnnts._families.observations import NOTHING_GIVEN, Given, Observations
from jaxnnts._families.sphere import Sphere
from jaxnnts._families.symmetric import AnyAxis, Symmetric
from jaxnnts._families.torus import Torus
from jaxnnts._series.fourier import TURN

FAMILIES: tuple[type[Family[Any]], ...] = (
    Circle,
    Grouped,
    Symmetric,
    AnyAxis,
    Torus,
    Sphere,
)
OF_POINTS: dict[str, type[Family[Any]]] = {
    kind.name: kind for kind in (Circle, Symmetric, Torus, Sphere)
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
    family = _checked(kind.about(given.axis), order, unit, order_name)
    seen = family.observe(data, weights, nan_policy, given)
    if period is None:
        family.warn_of_units(seen)
    return family, seen


@checks.remembered
def _checked(kind: type[Family[D]], order: Any, period: Any, name: str) -> Family[D]:
    return kind.of(order, period, name)


def restore(record: dict[str, Any]) -> Family[Any]:
    """The family whose `Family.record` is part of ``record``."""
    order = tuple(checks.integer("order", m) for m in record["order"])
    period = periods(record["period"], len(order))
    for kind in FAMILIES:
        family = kind(order, period)
        if all(record[key] == value for key, value in family.record().items()):
            return family
    raise ValueError(f"the family {record['family']!r} is unknown")
