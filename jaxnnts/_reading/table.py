"""From a file's content to a table of text, and from options to its columns."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from . import grammar
from .bulk import Mask, PlainLines
from .delimiters import Finder, fits, likely_delimiter
from .layout import ROW_NAME, SAMPLE, Layout, has_value, is_comment, key
from .messages import ReadError, listing, option, plural, quote, require, row_list
from .rows import SPACED, Row, lines_of, sheets, split

if TYPE_CHECKING:
    import pandas as pd

# The text of each cell, indexed by row number and named after the header.
Column: TypeAlias = "pd.Series[str]"

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACED}
_UNIT = re.compile(
    r"[(\[]?(°|deg(rees?|t)?|rad(ians?)?|h(ours?)?|hh:mm(:ss)?|m/s|km/h)[)\]]?"
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?")


@dataclass(frozen=True)
class Table:
    """Named columns of text: of `rows` and of the `plain` lines, where `kept`."""

    names: list[str]
    rows: list[Row]
    plain: PlainLines | None = None
    kept: Mask | None = None

    def __getitem__(self, position: int) -> Column:
        cells = [
            r.cells[position] if position < len(r.cells) else "" for r in self.rows
        ]
        texts = np.array(cells, object)
        numbers = np.array([r.number for r in self.rows])
        if self.plain is not None:
            places = self.plain.numbers.searchsorted(numbers)
            texts = np.insert(self.plain.column(position), places, texts)
            numbers = np.insert(self.plain.numbers, places, numbers)
        series = require("pandas").Series
        column: Column = series(
            texts, numbers, object, self.names[position], copy=False
        )
        return column if self.kept is None else column[self.kept]

    def position(self, name: str | int, keyword: str) -> int:
        """Finds the column that an option means, by name or by number from 1."""
        for fold in (str, key) if isinstance(name, str) else ():
            hits = [k for k, n in enumerate(self.names) if fold(n) == fold(str(name))]
            if len(hits) == 1:
                return hits[0]
            if hits:
                raise ReadError(
                    f"Columns {listing(k + 1 for k in hits)} are all named {name!r}. "
                    f"Choose one by number, as in {option(keyword, hits[0] + 1)}."
                )
        if str(name).isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        raise ReadError(
            f"There is no column {name!r} for {option(keyword)}. The columns are "
            f"{listing(map(quote, self.names), 30)}. If that is not the header, set "
            f"{option('header')} to its row, or set {option('delimiter')}."
        )


def from_workbook(
    content: bytes, sheet: str | int | None, find: Finder, notes: list[str]
) -> Table:
    """Reads the sheet asked for, or else the first that has the columns asked for."""
    book = sheets(content)
    if sheet is None:
        layouts = {name: find(rows) for name, rows in book.items()}
        used = [name for name in book if any(row.extent for row in book[name])]
        if not used:
            raise ReadError("The workbook is empty.")
        name = max(used, key=lambda n: (layouts[n].found, bool(layouts[n].data)))
        if len(used) > 1:
            notes.append(
                f"Read sheet {quote(name)}, of {listing(map(quote, used))}. "
                f"Choose another with {option('sheet')}."
            )
    else:
        aliases = {str(k): name for k, name in enumerate(book, 1)}
        if isinstance(sheet, str):
            aliases |= {key(n): n for n in book} | {n: n for n in book}
        name = aliases.get(str(sheet)) or aliases.get(key(str(sheet)), "")
        if not name:
            raise ReadError(
                f"There is no sheet {sheet!r} for {option('sheet')}. "
                f"The sheets are {listing(map(quote, book))}."
            )
    width = max((row.extent for row in book[name]), default=0)
    rows = [Row(n, (cells + [""] * width)[:width]) for n, cells, _ in book[name]]
    return _table(rows, find(rows), None, notes)


def from_text(
    text: str,
    delimiter: str | None,
    decimal: str | None,
    find: Finder,
    notes: list[str],
) -> Table:
    """Reads delimited text, finding the delimiter if none is given."""
    if declared := re.match(r'"?sep=(.).*', text):  # Excel's convention.
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    settled = delimiter is not None or decimal == "."
    if delimiter is None:
        delimiter = likely_delimiter(text, decimal, find)
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if not re.fullmatch(r'[^"\r\n]|  ', delimiter):
        raise ReadError(
            f"{option('delimiter', delimiter)} must be one character, 'tab' or 'space'."
        )
    layout = find(split(lines_of(text), delimiter), settled or delimiter != ",")
    plain, runs = None, [(1, lines_of(text))]
    if len(layout.data) > SAMPLE / 2:
        top = itertools.islice(lines_of(text), layout.data[0].number - 1)
        headings = {line.removesuffix("\n") for line in top}
        plain = PlainLines(
            text, delimiter, layout.width, layout.data[-1].number, headings
        )
        runs = list(plain.others())  # type: ignore[arg-type]
    rows = [
        row for first, lines in runs for row in split(lines, delimiter, first=first)
    ]
    if joined := [row.number for row in rows if "\n" in "".join(row.cells)]:
        notes.append(f"A quoted cell runs over several lines at {row_list(joined)}.")
    return _table(rows, layout, delimiter, notes, plain)


def _table(
    rows: list[Row],
    layout: Layout,
    delimiter: str | None,
    notes: list[str],
    plain: PlainLines | None = None,
) -> Table:
    """Keeps the rows of data, and notes every other row that holds anything."""
    header, start, width, _, data, doubtful = layout
    if doubtful:
        raise ReadError(
            f"Row {doubtful.number} ({quote(' '.join(doubtful.cells))}) looks like "
            f"data, but the table seems to start at row {start}. Set {option('skip')} "
            f"to the number of rows above the table, or set {option('header')} or "
            f"{option('delimiter')}."
        )
    headings: set[tuple[str, ...]] = set()  # They come again where files were joined.
    while rows and not rows[-1].extent:
        rows.pop()
    body: list[Row] = []
    skipped: dict[str, list[Row]] = {}
    for row in rows:
        first = row.cells[0] if row.cells else ""
        words = tuple(map(key, row.cells[: row.extent]))
        if header and row.number == header.number:
            headings.add(words)
            continue
        if row.number < start:
            reason = "above the table" if row.extent else ""
        elif not any(row.cells) and (width > 1 or not body):
            reason = "as blank"  # In a single column, a blank row is an empty cell.
        elif words and words in headings and not (width == 1 and has_value(row)):
            reason = "as a repeated header"
        elif first[:1] in "#@`" and _is_remark(row, width):
            reason = "as commentary"
        elif not body and _holds_units(row, data, "as units" in skipped):
            reason = "as units"
        elif row is rows[-1] and width > 1 and _is_summary(row, body, plain):
            reason = "as a summary"
        elif fits(row, width, delimiter) or not row.extent:
            body.append(row)
            continue
        else:
            raise ReadError(
                f"Row {row.number} has {plural(row.extent, 'cell')} "
                f"({listing(map(quote, row.cells))}), but the table has "
                f"{plural(width, 'column')}. Put quotes around a cell that holds the "
                f"delimiter, or set {option('delimiter')}, {option('header')} or "
                f"{option('skip')}."
            )
        if reason:
            skipped.setdefault(reason, []).append(row)
        if header and reason in ("above the table", "as units") and not _is_bare(row):
            headings.add(words)
    if not body:
        below = f" below the header in row {header.number}" if header else ""
        raise ReadError(f"The file has no data{below}.")
    for reason, group in skipped.items():
        sample = " ".join(group[0].cells).strip()
        notes.append(
            f"Skipped {row_list(row.number for row in group)} {reason}"
            + (f": {quote(sample)}{', ...' if group[1:] else '.'}" if sample else ".")
        )
    names = header.cells if header else [""] * width
    if names[:1] == [ROW_NAME]:
        notes.append(
            "Took the first cell of each row, which has no heading, as its name."
        )
    return Table([name or str(k) for k, name in enumerate(names, 1)], body, plain)


def _is_bare(row: Row) -> bool:
    """Whether a row has no word, and so could come again as data."""
    texts = map(grammar.normalize, row.cells)
    return all(
        not text or text in grammar.MISSING or grammar.kind(text) for text in texts
    )


def _is_remark(row: Row, width: int) -> bool:
    if row.cells[:1] == ["#"]:
        return not has_value(row)
    bare = row.extent == 1 and len(row.cells) < width and row.cells[0].startswith("#")
    return bare or is_comment(row)


def _holds_units(row: Row, data: list[Row], continued: bool) -> bool:
    """Whether a row under the header gives units, or goes on from one that did."""
    texts = [grammar.normalize(cell) for cell in row.cells]
    if {grammar.kind(text) for text in texts} - {None, "compass"}:  # W may be watts.
        return False
    if (set(texts) == {"", "-"} or any(map(_UNIT.fullmatch, texts))) and (
        row.extent > 2 or not has_value(row)
    ):
        return True
    below = {cell for other in data if other != row for cell in other.cells}
    fresh = not (
        below.intersection(filter(None, row.cells)) or grammar.MISSING & set(texts)
    )
    return continued and fresh and len(row.cells) > 2 and not has_value(row)


def _is_summary(row: Row, body: list[Row], plain: PlainLines | None) -> bool:
    """Whether a last row is a total, and not the last of a group named "Total"."""
    label = next(filter(None, row.cells))
    if not _SUMMARY.fullmatch(grammar.normalize(label)):
        return False
    return not (
        any(label in other.cells for other in body) or (plain and plain.hold(label))
    )
