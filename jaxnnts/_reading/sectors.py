"""From the labels of sectors to arcs that cover the circle."""

from __future__ import annotations

import re

import numpy as np

from .bulk import Floats, Indices
from .messages import ReadError, at, listing, option, plural
from .table import Column
from .units import MONTH_EDGES, MONTHS, PERIODS, format_angle

_END = r"([-+]?\d[\d.,:]*?(?: ?(?:°|h|[AaPp][Mm]))?)"
_RANGE = rf"[\[(]? *{_END} *(?:[-–—;]|to|, |,(?=.*[\])]$)) *{_END} *[\])]?"
# What may lie between two ranges, as in 0-89 and 90-179.
_LAST_DIGIT = {"degrees": 1, "hours": 1, "clock": 1 / 59, "week": 1}
_ROUNDING = 0.1  # How far from its centre, in sectors, a label may be: 23 for 22.5.
_SPARSEST = 16  # With more sectors than this for each one listed, they are not sectors.


def middles(edges: Floats) -> Floats:
    """Returns the centre of each arc."""
    return (edges[:-1] + edges[1:]) / 2


def compass_points(bearings: Floats) -> int | None:
    """The fewest points of a compass that hold all of the bearings."""
    return next((n for n in (4, 8, 16) if not (bearings % (360 / n)).any()), None)


def ends(column: Column) -> tuple[Column, Column] | None:
    """The two ends of cells such as 0-90 or [6:00, 9:00), if they are all ranges."""
    if not re.fullmatch(_RANGE, column.iloc[0]):
        return None
    parts = column.str.extract(f"^{_RANGE}$").astype(object)
    if (odd := parts[0].isna().to_numpy()).any():
        raise ReadError(f"{at(column, odd)} is not a range, unlike the first sector.")
    return parts[0].rename(str(column.name)), parts[1].rename(str(column.name))


def ranges(
    column: Column, starts: Floats, stops: Floats, units: str, notes: list[str]
) -> tuple[Floats, Indices]:
    """As `arcs`, for sectors of any widths that are given by their ends."""
    period = PERIODS[units]
    starts, stops = (np.round(x % period, 9) for x in (starts, stops))
    edges = np.unique(starts)
    following = np.roll(edges, -1)[edges.searchsorted(starts)]
    gaps = (following - stops + period / 2) % period - period / 2
    if np.ptp(gaps) < 1e-6 and 0 < gaps[0] <= _LAST_DIGIT.get(units, 0):
        notes.append("Took each range to run on to the start of the next.")
        stops = following
    edges = np.union1d(starts, stops)
    arc = edges.searchsorted(starts)
    if (overlapping := np.roll(edges, -1)[arc] != stops).any() or len(edges) < 2:
        raise ReadError(f"{at(column, overlapping)} overlaps another range, or itself.")
    return np.append(edges, edges[0] + period), arc


def arcs(
    column: Column, centres: Floats, units: str, sectors: str | None
) -> tuple[Floats, Indices]:
    """Returns edges that span one period, and the arc that each label names."""
    period = PERIODS[units]
    if sectors == "start" and _name_sectors(centres, units):
        raise ReadError(
            f"{option('sectors', 'start')} is for numbers and times of day."
        )
    if units == "month":
        edges = np.array(MONTH_EDGES, dtype=np.float64)
        return edges, np.searchsorted(edges, centres) - 1
    if units == "date":
        raise ReadError(
            f"{at(column)} is a date, but {option('counts')} needs a column of months, "
            "compass points or equally spaced sector centres."
        )
    distinct = np.unique(np.round(centres % period, 9))
    if units == "compass" and (n := compass_points(distinct) or 0):
        first = 0.0
    elif units == "week" and _name_sectors(centres, units):
        first, n = 12.0, 7
    else:
        # The usual gap is one sector, even if some sectors are absent.
        gaps = np.diff(distinct, append=distinct[0] + period)
        usual = np.quantile(gaps, 0.5, method="lower")
        first = distinct[0]
        n = round(period / gaps[abs(gaps - usual) <= usual / 4].mean())
    width = period / n
    steps = (centres - first) / width
    astray = abs(steps - steps.round()) > _ROUNDING
    if astray.any() or not 2 <= n <= _SPARSEST * len(distinct):
        raise ReadError(
            f"{at(column, astray)} is not the centre of one of two or more equal "
            f"sectors, as {option('counts')} needs. List every sector, with a count of "
            "0 where there is none."
        )
    first -= 0 if sectors == "start" else width / 2
    edges = np.linspace(first, first + period, n + 1)
    return edges, steps.round().astype(np.intp) % n


def _name_sectors(centres: Floats, units: str) -> bool:
    """Whether each label is the name of a whole sector, such as a month or a day."""
    days = units == "week" and bool((centres % 24 == 12).all())
    return days or units in ("month", "compass", "day-of-year")


def arc_notes(
    groups: list[Indices], edges: Floats, units: str, labels: str | None, exposed: bool
) -> list[str]:
    """Tells how rows became arcs, given the arc of each row of each group."""
    notes, noun, names = [], "month", list(MONTHS)
    if units != "month":
        noun, names = "sector", [format_angle(x, units) for x in middles(edges)]
        notes.append(
            f"Took the rows as {labels or 'centre'}s of {len(names)}"
            f"{' equal' * (labels != 'range')} sectors, the first from "
            f"{format_angle(edges[0], units)} to {format_angle(edges[1], units)}."
            + f" If they are starts, set {option('sectors', 'start')}."
            * (labels is None and not _name_sectors(middles(edges), units))
        )
    rows = np.array([np.bincount(g, minlength=len(names)) for g in groups if len(g)])
    scope = " in one group or more" if len(groups) > 1 else ""
    absent = "Took as not observed" if exposed else "Counted zero for"
    kinds = (rows == 0, absent, "absent"), (rows > 1, "Added up", "repeated")
    for mask, action, state in kinds:
        if hits := [names[k] for k in np.flatnonzero(mask.any(axis=0))]:
            total = plural(len(hits), f"{state} {noun}")
            notes.append(f"{action} {total}{scope}: {listing(hits)}.")
    return notes
