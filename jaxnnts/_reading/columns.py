"""From the options, or their absence, to the columns to read."""

from __future__ import annotations

import unicodedata
from collections.abc import Collection

import numpy as np

from . import grammar
from .cells import Parser, usual_kind
from .layout import ROW_NAME
from .messages import ReadError, at, listing, option, plural, quote
from .table import Column, Table
from .units import MONTHS, TIMES


def choose_columns(
    table: Table,
    column: str | int | None,
    by: str | int | None,
    counts: str | int | None,
    units: str | None,
    parser: Parser,
    taken: Collection[int] = (),
) -> tuple[Column, Column | None, Column | None]:
    """Returns the columns of angles, of group labels and of counts.

    The columns in `taken` serve another end, and are not guessed to be the angles.
    """
    asked = {"column": column, "by": by, "counts": counts}
    chosen = {
        k: table.position(name, k) for k, name in asked.items() if name is not None
    }
    if len(set(chosen.values())) < len(chosen):
        raise ReadError(f"{listing(map(option, chosen))} must name different columns.")
    cells, labels, tallies = (table[chosen[k]] if k in chosen else None for k in asked)
    if labels is not None:
        labels = labels_of(labels)
    if cells is None:
        used = {*chosen.values(), *taken}
        kinds = {
            k: usual_kind(texts)
            for k, texts in sorted(table.samples().items())
            if k not in used and table.names[k] != ROW_NAME
        }
        if tallies is not None and units == "month" and not kinds:
            return _months_in_order(tallies, labels, parser.notes)
        cells = _only_candidate(kinds, table, units, tallies is not None, parser.notes)
    uncounted_months = tallies is None and units == "month"
    if uncounted_months and _are_twelve_counts(cells, labels, parser):
        return _months_in_order(cells, labels, parser.notes)
    return cells, labels, tallies


def labels_of(column: Column) -> Column:
    """Unifies accents and spaces that look the same, lest one group become two."""
    spaced = {text: text.replace("\N{NO-BREAK SPACE}", " ") for text in column.unique()}
    return column.map({k: unicodedata.normalize("NFC", v) for k, v in spaced.items()})


def _only_candidate(
    kinds: dict[int, str | None],
    table: Table,
    units: str | None,
    counted: bool,
    notes: list[str],
) -> Column:
    """Returns the one column that could hold the angles, given the kind of each."""
    if len(kinds) == 1:
        return table[next(iter(kinds))]
    # Months or compass points beside numbers may be counts: without `counts`, ask.
    telling = {"month", "compass"} if counted else set()
    if units in TIMES:
        telling = {units, "timestamp"}
    for wanted in (set(kinds.values()) - {None}, telling):
        hits = [k for k, kind in kinds.items() if kind in wanted]
        if len(hits) == 1:
            notes.append(f"Read the angles from column {quote(table.names[hits[0]])}.")
            return table[hits[0]]
    raise ReadError(
        f"Choose the column of angles with {option('column')}. "
        f"The columns are {listing(map(quote, table.names), 30)}."
    )


def _are_twelve_counts(cells: Column, labels: Column | None, parser: Parser) -> bool:
    """Whether a column given as months is rather the counts of the twelve."""
    filled = cells != ""
    if not filled.any() or usual_kind(cells) not in ("number", None):
        return False
    sizes = [filled.sum()] if labels is None else labels[filled].value_counts().tolist()
    if any(size != 12 for size in sizes):
        return False
    present = cells[~parser.absent(cells)]
    if any(np.isnan(grammar.month(grammar.normalize(text))) for text in present):
        return True
    if "month" in str(cells.name).casefold():
        return False
    raise ReadError(
        f"{at(cells)} begins twelve numbers that may be months or monthly counts. For "
        f"counts, set {option('counts', cells.name)}; for months, name the column "
        "'month'."
    )


def _months_in_order(
    tallies: Column, labels: Column | None, notes: list[str]
) -> tuple[Column, Column | None, Column]:
    """Supplies the column of months that twelve counts in a row leave unsaid."""
    if labels is None and (tallies != "").sum() == 12:
        tallies = tallies[tallies != ""]
    groups = tallies.groupby(np.zeros(len(tallies)) if labels is None else labels)
    if wrong := [size for size in groups.size() if size != 12]:
        raise ReadError(
            f"Column {quote(str(tallies.name))} has {plural(wrong[0], 'count')} for "
            f"12 months. Add a column of months and choose it with {option('column')}."
        )
    notes.append("Read the 12 numbers as the counts of January to December.")
    months = groups.cumcount().map(MONTHS.__getitem__).rename(str(tallies.name))
    return months, labels, tallies
