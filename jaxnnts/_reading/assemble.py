"""From columns of text to the result, for the whole file and for each group."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from . import doubts, sectors
from .bulk import Floats, Indices, Mask
from .cells import Parser, evident_units, usual_kind
from .columns import labels_of
from .data import AngleData
from .grammar import normalize
from .messages import ReadError, at, listing, option, plural, quote, row_list
from .table import Column
from .units import MEASURES, PERIODS


def assemble(
    angles: list[Column],
    units: list[str | None],
    labels: Column | None,
    tallies: Column | None,
    labelled_by: str | None,
    parser: Parser,
    weights: Column | None = None,
    clusters: Column | None = None,
    exposure: Column | None = None,
) -> list[AngleData]:
    """Parses each column of angles in its units, in the rows that have every cell."""
    # A row that lacks its count or its exposure was not observed.
    beside = [weights] if exposure is None else [weights, exposure, tallies]
    first, needed = angles[0], [*angles, *(c for c in beside if c is not None)]
    notes, everything = parser.notes, np.arange(len(first))
    groups = {} if labels is None else _groups(labels, notes)
    absent = np.any([parser.absent(column) for column in needed], 0)
    empty = absent.copy()
    empty[absent] = np.any([column[absent] == "" for column in needed], 0)
    amounts = np.ones(len(first))
    if tallies is not None:
        unplaced = parser.absent(first)
        amounts = _weights(tallies, absent, groups.values(), parser)
        for what, rows in ("sector", unplaced), ("exposure", absent & ~unplaced):
            if lost := np.nansum(amounts[rows]):
                notes.append(f"Left out counts with no {what}, {lost:.0f} in all.")
        empty = np.where(absent, empty, tallies == "")
        absent = absent | np.isnan(amounts)
    if absent.all():
        names = " or ".join(quote(str(column.name)) for column in needed)
        raise ReadError(f"Column {names} has only empty and missing cells.")
    for what, mask in (("empty", empty), ("missing", absent & ~empty)):
        if mask.any():
            total = plural(int(mask.sum()), f"{what} cell")
            notes.append(f"Left out {total}: {row_list(first.index[mask])}.")
    if weights is not None:
        amounts[~absent] = parser.weights(weights[~absent])
    watched = None if exposure is None else _watched(exposure, amounts, ~absent, parser)
    members = None if clusters is None else _members(clusters, ~absent, parser)
    parts = [rows[~absent[rows]] for rows in groups.values() or [everything]]
    may_be_a_log = weights is not None and exposure is None and len(angles) == 1

    def read(cells: Column, units: str | None) -> AngleData:
        present, values = cells[~absent], np.zeros(len(cells))
        pair = None if tallies is None else sectors.ends(present)
        usual = "degrees" if parser.period else None
        units = units or usual or evident_units(pair[1] if pair else present)
        values[~absent] = parser.angles(pair[0] if pair else present, units)
        if units in MEASURES and tallies is None:
            notes.extend(doubts.about_zeros(values[~absent], units))
        if units in ("date", "day-of-year") and tallies is None and weights is None:
            notes.extend(doubts.about_new_year(values[~absent]))
        looks = watched
        dated = may_be_a_log and usual_kind(present) in ("timestamp", "date")
        if dated and all(
            _is_even(values[p] / PERIODS[units], amounts[p], absent.sum())
            for p in parts
            if p.size
        ):
            looks = np.ones(len(cells))
            notes.append(
                "The times are evenly spaced, so each row was taken as one unit of "
                "exposure, and its weight as its events. For other amounts, set "
                f"{option('exposure')}."
            )
        if not parser.period:
            notes.extend(doubts.about_units(values[~absent], units))
        edges, arc = None, np.zeros(len(cells), np.intp)
        if pair:
            both = values[~absent], replace(parser, notes=[]).angles(pair[1], units)
            edges, arc[~absent] = sectors.ranges(present, *both, units, notes)
        elif tallies is not None or units == "month":
            edges, arc[~absent] = sectors.arcs(
                present, values[~absent], units, labelled_by
            )
        if edges is not None and tallies is not None:
            how = "range" if pair else labelled_by
            listed, exposed = [arc[p] for p in parts], watched is not None
            notes.extend(sectors.arc_notes(listed, edges, units, how, exposed))
        elif edges is not None:
            _check_months(cells, [arc[p] for p in parts], weights, clusters)

        def gather(rows: Indices) -> AngleData:
            kept, n_empty = rows[~absent[rows]], int(empty[rows].sum())
            data = AngleData(
                angles=values[kept],
                units=units,
                column=str(cells.name),
                n_empty=n_empty,
                n_missing=len(rows) - len(kept) - n_empty,
                weights=None if weights is None else amounts[kept],
                clusters=None if members is None else members[kept],
                exposure=None if looks is None else looks[kept],
            )
            if edges is not None:
                middles = sectors.middles(edges)
                sums = np.bincount(arc[kept], amounts[kept], len(middles)).astype(float)
                if watched is not None:
                    totals = np.bincount(arc[kept], watched[kept], len(middles))
                    data = replace(data, exposure=totals.astype(float))
                return replace(data, angles=middles, counts=sums, edges=edges)
            if labels is not None:
                return replace(data, labels=tuple(labels.iloc[kept].tolist()))
            return data

        by_label = {label: gather(rows) for label, rows in groups.items()}
        return replace(gather(everything), groups=by_label)

    return list(map(read, angles, units))


def _is_even(turns: Floats, events: Floats, left_out: int) -> bool:
    """Whether rows follow each other at one step, but for gaps that hide no zeros."""
    steps = abs((np.diff(turns) + 0.5) % 1 - 0.5)
    if (steps := steps[steps > 1e-9]).size < 4:
        return False
    gaps = int((abs(steps / np.median(steps) - 1) > 0.12).sum()) - left_out
    # A table that lists no zero may have left out the rows that had none.
    return gaps <= steps.size * (0.1 if (events == 0).any() else 0.02)


def _watched(exposure: Column, events: Floats, used: Mask, parser: Parser) -> Floats:
    amounts = np.zeros(len(exposure))
    amounts[used] = parser.weights(exposure[used], "an amount of exposure")
    if (unseen := used & (amounts == 0) & (events > 0)).any():
        raise ReadError(
            f"{at(exposure, unseen)} says that the row was not observed, but it has "
            f"events. Correct it, or leave it out with {option('where')}."
        )
    return amounts


def _members(clusters: Column, used: Mask, parser: Parser) -> Indices:
    """Numbers the clusters in order of first appearance."""
    if (unknown := parser.absent(clusters) & used).any():
        raise ReadError(
            f"{at(clusters, unknown)} names no cluster. Label the row, or leave it out "
            f"with {option('where')}."
        )
    return labels_of(clusters).factorize()[0]


def _check_months(
    cells: Column, parts: list[Indices], weights: Column | None, clusters: Column | None
) -> None:
    if clusters is not None:
        raise ReadError(f"Months are counted, so they take no {option('clusters')}.")
    if weights is not None:
        raise ReadError(
            f"Months are counted, so they take {option('counts')}, not weights."
        )
    if all(sorted(part) == list(range(12)) for part in parts):
        raise ReadError(
            f"Column {quote(str(cells.name))} lists each month once. "
            f"Choose the column of their counts with {option('counts')}."
        )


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
            f"Write 0 if there were none. If it was not observed, set "
            f"{option('exposure')} to a column of how long each was."
        )
    weights = np.full(len(tallies), np.nan)
    weights[~absent] = parser.counts(tallies[~absent])
    return weights
