"""Ticks in the caller's unit, which the period gives away."""

import calendar
import math
from fractions import Fraction

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FixedFormatter, FixedLocator, MaxNLocator

from jaxnnts import month_edges
from jaxnnts._base.arrays import TURN

WEEK = 168  # Hours, from the start of Monday.


def _is(period: float, *candidates: float) -> bool:
    return any(math.isclose(period, other, rel_tol=1e-6) for other in candidates)


def is_year(period: float) -> bool:
    return 365 <= period <= 366


def full_turn(period: float) -> float:
    """Once round the circle, which is two periods for axial data."""
    return 2 * period if _is(period, math.pi, 180) else period


def months(period: float) -> np.ndarray:
    return month_edges(period, leap=period == 366)


def quantity(period: float, orientation: str | None = None) -> str:
    """What to call an axis."""
    if is_year(period):
        return "time of year"
    if orientation == "compass":
        return "direction"
    if period == WEEK:
        return "time of week"
    if orientation == "clock" or period == 24:
        return "time of day"
    if _is(full_turn(period), TURN):
        return "angle (radians)"
    return {360.0: "angle", 1.0: "fraction of a turn"}.get(
        full_turn(period), f"position in a period of {period:g}"
    )


def ticks(
    period: float, orientation: str | None = None, parts: int = 8
) -> tuple[np.ndarray, list[str]]:
    """Positions and labels for about ``parts`` arcs of a `full_turn`, ends included."""
    turn = full_turn(period)
    if is_year(period) and orientation != "compass":
        every = 1 if parts >= 8 else 3
        names = [calendar.month_abbr[1 + k % 12] for k in range(0, 13, every)]
        return months(period)[::every], names
    if orientation == "compass":
        winds = ["N", "NE", "E", "SE", "S", "SW", "W", "NW", "N"]
        return np.linspace(0, turn, 9), winds
    if period == WEEK:
        days = [calendar.day_abbr[k % 7][: 3 if parts >= 8 else 2] for k in range(8)]
        return np.linspace(0, WEEK, 8), days
    if orientation == "clock" or period == 24:
        day = 12 if period == 12 else 24
        hours = np.arange(0, day + 1, math.ceil(day / parts))
        return hours * turn / day, [f"{hour:02}:00" for hour in hours]
    x = np.linspace(0, turn, parts + 1)
    if _is(turn, TURN):
        return x, [_times_pi(Fraction(2 * k, parts)) for k in range(parts + 1)]
    if turn == 360:
        return x, [f"{angle:g}°" for angle in x]
    if turn == 1:
        return x, [str(Fraction(k, parts)) for k in range(parts + 1)]
    x = np.asarray(MaxNLocator(parts, steps=[1, 2, 5, 10]).tick_values(0, turn))
    x = x[(x >= 0) & (x <= turn)]
    return x, [f"{value:g}" for value in x]


def centred_ticks(period: float, parts: int = 8) -> tuple[np.ndarray, list[str]]:
    """`ticks` for half a period on each side of zero."""
    x, names = ticks(period, parts=parts)
    count = int((x < period * 0.501).sum())
    negative = [f"−{name}" for name in names[count - 1 : 0 : -1]]
    return np.concatenate([-x[count - 1 : 0 : -1], x[:count]]), negative + names[:count]


def _times_pi(multiple: Fraction) -> str:
    top, bottom = multiple.as_integer_ratio()
    return {0: "0", 1: "π"}.get(top, f"{top}π") + (f"/{bottom}" if bottom > 1 else "")


class Labels(FixedFormatter):
    """Tick labels that remember their unit, for the next plot on the same axes."""

    def __init__(self, names: list[str], period: float, orientation: str | None):
        super().__init__(names)
        self.period, self.orientation = period, orientation


def mark(axis: Axis, x: np.ndarray, labels: FixedFormatter) -> None:
    """Put ticks at ``x``; unlike ``set_ticks``, this leaves the limits alone."""
    axis.set_major_locator(FixedLocator(x.tolist()))
    axis.set_major_formatter(labels)
