"""From columns of text to the result, for the whole file and for each group."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .cells import Floats, Indices, Mask, Parser, at, evident_units
from .data import AngleData
from .grammar import normalize
from .messages import ReadError, listing, option, plural, quote, row_list
from .sectors import arc_notes, arcs, middles
from .table import Column


def assemble(
    cells: Column,
    labels: Column | None,
    tallies: Column | None,
    units: str | None,
    parser: Parser,
) -> AngleData:
    """Parses the columns of angles and counts, and splits the rows by label."""
    notes, name, everything = parser.notes, str(cells.name), np.arange(len(cells))
    groups = {} if labels is None else _groups(labels, notes)
    absent, empty = parser.absent(cells), (cells == "").to_numpy()
    weights = np.ones(len(cells))
    if tallies is not None:
        weights = _weights(tallies, absent, groups.values(), parser)
        empty = np.where(absent, empty, tallies == "")
        absent = absent | np.isnan(weights)
    if absent.all():
        raise ReadError(f"Column {quote(name)} has only empty and missing cells.")
    for what, mask in (("empty", empty), ("missing", absent & ~empty)):
        if mask.any():
            total = plural(int(mask.sum()), f"{what} cell")
            notes.append(f"Left out {total}: {row_list(cells.index[mask])}.")

    present = cells[~absent]
    units = units or evident_units(present)
    values = np.zeros(len(cells))
    values[~absent] = parser.angles(present, units)
    notes += _doubts(values[~absent], units)
    edges, arc = None, np.zeros_like(everything)
    if tallies is not None or units == "month":
        edges, arc[~absent] = arcs(present, values[~absent], units)
        parts = [arc[rows[~absent[rows]]] for rows in groups.values() or [everything]]
        if tallies is not None:
            notes += arc_notes(parts, edges, units)
        elif all(sorted(part) == list(range(12)) for part in parts):
            raise ReadError(
                f"Column {quote(name)} lists each month once. "
                f"Choose the column of their counts with {option('counts')}."
            )

    def gather(rows: Indices) -> AngleData:
        kept, n_empty = rows[~absent[rows]], int(empty[rows].sum())
        data = AngleData(
            angles=values[kept],
            units=units,
            column=name,
            n_empty=n_empty,
            n_missing=len(rows) - len(kept) - n_empty,
        )
        if edges is not None:
            sums = np.bincount(arc[kept], weights[kept], len(edges) - 1).astype(float)
            return replace(data, angles=middles(edges), counts=sums, edges=edges)
        if labels is not None:
            return replace(data, labels=tuple(labels.iloc[kept]))
        return data

    by_label = {label: gather(rows) for label, rows in groups.items()}
    return replace(gather(everything), groups=by_label, notes=tuple(notes))


def _doubts(values: Floats, units: str) -> list[str]:
    """Tells of numbers that are valid in their unit, but look like another."""
    distinct = np.unique(values)
    if units not in ("radians", "degrees", "hours") or len(distinct) < 10:
        return []
    largest, decimals = abs(distinct).max(), np.unique((distinct % 1).round(6))
    if largest <= 1 and distinct[0] >= 0:
        return [f"No angle is above 1. For fractions, set {option('units', 'turns')}."]
    if units == "degrees" and largest < 6.29:
        return [f"No angle is above 2π. For radians, set {option('units', 'radians')}."]
    if units == "hours" and len(decimals) >= 15 and decimals[-1] < 0.6:
        return ["No decimal part is above .59. If 17.45 means 17:45, write it so."]
    return []


def _groups(labels: Column, notes: list[str]) -> dict[str, Indices]:
    """Returns the positions of each label, in order of first appearance."""
    positions = labels.groupby(labels).indices
    groups = {label: np.asarray(positions[label]) for label in labels.unique()}
    if "" in groups:
        unnamed = row_list(labels.index[groups[""]])
        notes.append(f"Kept {unnamed}, with no label, as the group ''.")
    spellings: dict[str, list[str]] = {}
    for label in groups:
        spellings.setdefault(normalize(label).rstrip("."), []).append(label)
    if alike := [" and ".join(map(quote, s)) for s in spellings.values() if s[1:]]:
        notes.append(f"Kept apart groups with similar names: {listing(alike, 5)}.")
    return groups


def _weights(
    tallies: Column, unplaced: Mask, groups: Iterable[Indices], parser: Parser
) -> Floats:
    """Reads the counts, with NaN where one is absent and can be done without."""
    absent = parser.absent(tallies)
    # Leaving out one sector's count would fit it as zero. A whole group can go.
    unknown = absent & ~unplaced
    for rows in groups:
        unknown[rows] &= not absent[rows].all()
    if unknown.any():
        raise ReadError(
            f"{at(tallies, unknown)} leaves a count unknown, and a fit needs them all. "
            "Write 0 if there were none."
        )
    weights = np.full(len(tallies), np.nan)
    weights[~absent] = parser.counts(tallies[~absent])
    if lost := np.nansum(weights[unplaced]):
        parser.notes.append(f"Left out counts with no sector, {lost:.0f} in all.")
    return weights
