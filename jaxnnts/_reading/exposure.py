"""A file of its own that says where the observer looked: at points, or over arcs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxnnts._reading.conditions import meeting

from .bulk import Floats, Indices, Mask
from .cells import Parser
from .columns import choose_columns
from .conditions import Condition
from .data import AngleData
from .messages import ReadError, at, listing, option, plural, quote, row_list
from .table import Column, Table
from .times import cut_at_changes
from .units import PERIODS


class Looks(NamedTuple):
    """Places ``(m, d)``, or the starts ``(m, 1)`` and ``ends`` of arcs; and amounts."""

    places: Floats
    ends: Floats | None
    amounts: Floats

    def only(self, rows: Mask) -> Looks:
        ends = None if self.ends is None else self.ends[rows]
        return Looks(self.places[rows], ends, self.amounts[rows])


def read_looks(
    table: Table,
    parser: Parser,
    events: Sequence[AngleData],
    names: Sequence[str],
    amounts: str | None,
    by: str | None,
    conditions: Sequence[Condition],
) -> Mapping[str | None, Looks]:
    """The exposure of each group, or under None the one that they share.

    Args:
        table: The file.
        parser: With the options that the events were read by.
        events: Their columns, which give the units.
        names: The columns of places; by default those named as the events' are. One
            more than the events have are the start and the end of arcs.
        amounts: The column of amounts, if any.
        by: The events' column of groups, which the file may have too.
        conditions: The events' conditions; those on a column of this file apply to it.
    """
    for lacking in (c for c in conditions if not table.has(c.column)):
        parser.notes.append(
            f"It has no column {quote(lacking.column)}, so "
            f"{option('where', lacking.text)} left none of it out."
        )
    table = meeting([c for c in conditions if table.has(c.column)], table, parser)
    others = [] if amounts is None else [table.position(amounts, "weights")]
    by = by if by is not None and table.has(by) else None
    if not names and (events[1:] or table.has(events[0].column)):
        names = [data.column for data in events]
    first, labels, _ = choose_columns(
        table, next(iter(names), None), by, None, events[0].units, parser, others
    )
    places = [first, *(table[table.position(name, "column")] for name in names[1:])]
    columns = [*places, *(table[position] for position in others)]
    if len({column.name for column in columns}) < len(columns):
        raise ReadError(f"{option('column')} and {option('weights')} repeat a column.")
    used = ~np.any([parser.absent(column) for column in columns], 0)
    if not used.any():
        raise ReadError("Every row has an empty or a missing cell.")
    if not used.all():
        lost = row_list(first.index[~used])
        parser.notes.append(f"Left out {lost}, for an empty or a missing cell.")

    places = [column[used] for column in places]
    read = " and ".join(quote(str(column.name)) for column in places)
    if len(places) > len(events):
        rows, looks = _arcs(places[0], places[1], events[0].units, parser)
        read, each = f"an arc between {read}", "its length"
    else:
        angles = map(parser.angles, places, (data.units for data in events))
        rows = np.arange(used.sum())
        looks = Looks(np.stack(list(angles), 1), None, np.ones(rows.size))
        read, each = f"a point at {read}", "1"
    if amounts is None:
        read += f", with {each} as its amount. For a column of amounts, set "
        read += option("weights")
    else:
        shares = looks.amounts / np.bincount(rows, looks.amounts)[rows]
        looks = looks._replace(amounts=parser.weights(columns[-1][used])[rows] * shares)
    parser.notes.append(f"Took each of {plural(len(places[0]), 'row')} as {read}.")
    labels = None if labels is None else labels[used].iloc[rows]
    return _for_groups(looks, labels, events[0], parser)


def _arcs(
    starts: Column, ends: Column, units: str, parser: Parser
) -> tuple[Indices, Looks]:
    """The row of each arc, and the arcs with their lengths as amounts.

    One between two dates may be many turns long, and is cut where the clocks change.
    """
    start, first = parser.elapsed(starts, units, last=False)
    end, last = parser.elapsed(ends, units, last=True)
    period, rows = PERIODS[units], np.arange(len(starts))
    if first is None and last is None:
        length = amounts = np.where(end < start, (end - start) % period, end - start)
        if (length == 0).any():
            raise ReadError(
                f"{at(ends, length == 0)} is where its arc starts, which could mean no "
                "length or a whole turn. Delete the row, or write a whole turn as two "
                "halves."
            )
    elif first is None or last is None:
        raise ReadError(f"{at(ends)} and its start need a date each, or neither.")
    else:
        gained = np.nan_to_num(first.offsets - last.offsets, posinf=0, neginf=0)
        length = end - start
        amounts = length + gained / (24 if units == "date" else 1)
        least = amounts if parser.timezone else np.minimum(length, amounts)
        if (early := least < 0).any():
            raise ReadError(f"{at(ends, early)} comes before its start.")
        if (same := least == 0).any():
            raise ReadError(f"{at(ends, same)} is also its start. Delete the row.")
        if parser.timezone is not None:
            rows, first, last = cut_at_changes(first, last, parser.timezone)
            start = first.elapsed(units)
            length = amounts = last.elapsed(units) - start
    start = start % period
    return rows, Looks(start[:, None], start + length, amounts)


def _for_groups(
    looks: Looks, labels: Column | None, events: AngleData, parser: Parser
) -> Mapping[str | None, Looks]:
    if not looks.amounts.any():
        raise ReadError("Every amount is zero, so nothing was observed.")
    if labels is None:
        if events.groups:
            parser.notes.append(
                f"It has no column named as in {option('by')}, so the groups share it."
            )
        return {None: looks}
    found: dict[str | None, Looks] = {
        name: looks.only((labels == name).to_numpy())
        for name, group in events.groups.items()
        if group.n
    }
    if lacking := [quote(str(k)) for k, own in found.items() if not own.amounts.any()]:
        raise ReadError(
            f"Column {quote(str(labels.name))} has no exposure for {listing(lacking)}."
        )
    return found
