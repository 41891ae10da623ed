"""From the centres of sectors to arcs that cover the circle."""

from __future__ import annotations

import numpy as np

from .cells import Floats, Indices, at
from .messages import ReadError, listing, option, plural
from .table import Column
from .units import MONTH_EDGES, MONTHS, PERIODS, format_angle

_ROUNDING = 0.1  # How far from its centre, in sectors, a label may be: 23 for 22.5.
_SPARSEST = 16  # With more sectors than this for each one listed, they are not sectors.


def middles(edges: Floats) -> Floats:
    """Returns the centre of each arc."""
    return (edges[:-1] + edges[1:]) / 2


def arcs(column: Column, centres: Floats, units: str) -> tuple[Floats, Indices]:
    """Returns edges that span one period, and the arc that each centre names."""
    period = PERIODS[units]
    if units == "month":
        edges = np.array(MONTH_EDGES, dtype=np.float64)
        return edges, np.searchsorted(edges, centres) - 1
    if units == "date":
        raise ReadError(
            f"{at(column)} is a date, but {option('counts')} needs a column of months, "
            "compass points or equally spaced sector centres."
        )
    distinct = np.unique(np.round(centres % period, 9))
    if units == "compass":
        first, n = 0.0, next(n for n in (4, 8, 16) if not (distinct % (360 / n)).any())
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
    edges = np.linspace(first - width / 2, first - width / 2 + period, n + 1)
    return edges, steps.round().astype(np.intp) % n


def arc_notes(groups: list[Indices], edges: Floats, units: str) -> list[str]:
    """Tells how rows became arcs, given the arc of each row of each group."""
    notes, noun, names = [], "month", list(MONTHS)
    if units != "month":
        noun, names = "sector", [format_angle(x, units) for x in middles(edges)]
        notes.append(
            f"Took the rows as centres of {len(names)} equal sectors, the first from "
            f"{format_angle(edges[0], units)} to {format_angle(edges[1], units)}."
        )
    rows = np.array([np.bincount(g, minlength=len(names)) for g in groups if len(g)])
    scope = " in one group or more" if len(groups) > 1 else ""
    for mask, action, state in (
        (rows == 0, "Counted zero for", "absent"),
        (rows > 1, "Added up", "repeated"),
    ):
        if hits := [names[k] for k in np.flatnonzero(mask.any(axis=0))]:
            total = plural(len(hits), f"{state} {noun}")
            notes.append(f"{action} {total}{scope}: {listing(hits)}.")
    return notes
