"""From a file's content to a table of text, and from options to its columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from statistics import mode
from typing import TYPE_CHECKING, TypeAlias

from . import grammar
from .layout import Layout, has_value, is_comment, key
from .messages import ReadError, listing, option, plural, quote, require, row_list
from .rows import ALIGNED, SPACED, UNSPLIT, Row, sheets, split

if TYPE_CHECKING:
    import pandas as pd

# The text of each cell, indexed by row number and named after the header.
Column: TypeAlias = "pd.Series[str]"
Finder: TypeAlias = Callable[[Iterable[Row]], Layout]

_DELIMITERS = ("\t", ";", ",", "|", UNSPLIT, SPACED, ALIGNED)  # Ties go to the first.
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACED}
_UNIT = re.compile(r"[(\[]?(°|deg(rees?|t)?|rad(ians?)?|h(ours?)?|hh:mm(:ss)?)[)\]]?")
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?")


@dataclass(frozen=True)
class Table:
    """Named columns of text."""

    names: list[str]
    rows: list[Row]

    def __getitem__(self, position: int) -> Column:
        column: Column = require("pandas").Series(
            [r.cells[position] if position < len(r.cells) else "" for r in self.rows],
            index=[row.number for row in self.rows],
            name=self.names[position],
            dtype=object,
        )
        return column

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
    rows = [Row(n, (cells + [""] * width)[:width]) for n, cells in book[name]]
    return _table(rows, find(rows), None, notes)


def from_text(
    text: str,
    delimiter: str | None,
    decimal: str | None,
    find: Finder,
    notes: list[str],
) -> Table:
    """Reads delimited text, finding the delimiter if none is given."""
    lines = [line + "\n" for line in text.split("\n")]
    if declared := re.match(r'"?sep=(.)', lines[0]):  # Excel's convention.
        delimiter, lines[0] = delimiter or declared[1], "\n"
    if delimiter is None:
        delimiter = _likely_delimiter(lines, decimal, find)
    delimiter = _DELIMITER_NAMES.get(delimiter, delimiter)
    if not re.fullmatch(r'[^"\r\n]|  ', delimiter):
        raise ReadError(
            f"{option('delimiter', delimiter)} must be one character, 'tab' or 'space'."
        )
    rows = list(_split(lines, delimiter, strict=True))
    if joined := [row.number for row in rows if "\n" in "".join(row.cells)]:
        notes.append(f"A quoted cell runs over several lines at {row_list(joined)}.")
    return _table(rows, find(rows), delimiter, notes)


def _split(lines: list[str], delimiter: str, *, strict: bool) -> Iterable[Row]:
    for row in split(lines, delimiter, strict=strict):
        if delimiter in (SPACED, ALIGNED) and row.cells[:1] == ["#"] and row.cells[1:]:
            row.cells[:2] = ["# " + row.cells[1]]  # The comment sign is not a column.
        yield row


def _fits(row: Row, width: int, delimiter: str | None) -> bool:
    # Spaces leave no trace of an empty cell, so a short row cannot be lined up.
    if delimiter in (SPACED, ALIGNED):
        return row.extent == width
    return len(row.cells) <= width or row.extent <= width


def _likely_delimiter(lines: list[str], decimal: str | None, find: Finder) -> str:
    """Tries each delimiter, and keeps the one that gives the most regular table."""
    scores, text = {}, "".join(lines)
    for delimiter in _DELIMITERS:
        if delimiter not in text and delimiter not in (UNSPLIT, SPACED):
            continue
        header, _, width, found, data = find(_split(lines, delimiter, strict=False))
        usual = mode([len(row.cells) for row in data] or [width])
        # A delimiter has to divide the data, and not just a title or a name.
        if delimiter != UNSPLIT and usual == 1:
            continue
        regular = sum(_fits(row, width, delimiter) for row in data)
        # Splitting "1,5 2,5" at commas leaves "5 2", which is digits but no value.
        torn = sum(
            bool(re.fullmatch(r"[-\d.,]+[; ]+[-\d.,; ]+", cell))
            for row in ([] if header else data)
            for cell in row.cells
        )
        scores[delimiter] = (found, regular, header is not None, -torn)
    best = max(scores, key=scores.__getitem__)
    # A column of decimal commas is also two columns of whole numbers.
    if best == "," and scores[best] == scores[UNSPLIT] and decimal != ".":
        header, *_, data = find(_split(lines, UNSPLIT, strict=False))
        if data and grammar.kind(data[0].cells[0]) in ("number", "degrees"):
            if decimal == ",":
                return UNSPLIT
            if header is None:
                row = next((row for row in data if "," in row.cells[0]), data[0])
                raise ReadError(
                    f"Row {row.number}: {quote(row.cells[0])} may be one number or two "
                    f"cells. Set {option('decimal', ',')} or "
                    f"{option('delimiter', ',')}."
                )
    return best


def _table(
    rows: list[Row], layout: Layout, delimiter: str | None, notes: list[str]
) -> Table:
    """Keeps the rows of data, and notes every other row that holds anything."""
    header, start, width, *_ = layout
    while rows and not rows[-1].extent:
        rows.pop()
    body: list[Row] = []
    skipped: dict[str, list[Row]] = {}
    for row in rows:
        first = row.cells[0] if row.cells else ""
        if header and row.number == header.number:
            continue
        if row.number < start:
            reason = "above the table" if row.extent else ""
        elif not any(row.cells) and (width > 1 or not body):
            reason = "as blank"  # In a single column, a blank row is an empty cell.
        elif first[:1] in "#`" and _is_remark(row, width):
            reason = "as commentary"
        elif not body and _holds_units(row):
            reason = "as units"
        elif row is rows[-1] and width > 1 and _is_summary(row, body):
            reason = "as a summary"
        elif _fits(row, width, delimiter) or not row.extent:
            body.append(row)
            continue
        else:
            raise ReadError(
                f"Row {row.number} has {plural(row.extent, 'cell')} "
                f"({listing(map(quote, row.cells))}), but the table has "
                f"{plural(width, 'column')}. Put quotes around a cell that holds the "
                f"delimiter, or set {option('delimiter')} or {option('header')}."
            )
        if reason:
            skipped.setdefault(reason, []).append(row)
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
    return Table([name or str(k) for k, name in enumerate(names, 1)], body)


def _is_remark(row: Row, width: int) -> bool:
    if row.cells[:1] == ["#"]:
        return not has_value(row)
    bare = row.extent == 1 and len(row.cells) < width and row.cells[0].startswith("#")
    return bare or is_comment(row)


def _holds_units(row: Row) -> bool:
    texts = [grammar.normalize(cell) for cell in row.cells]
    unitless = set(texts) == {"", "-"}
    return (unitless or any(map(_UNIT.fullmatch, texts))) and not has_value(row)


def _is_summary(row: Row, body: list[Row]) -> bool:
    """Whether a last row is a total, and not the last of a group named "Total"."""
    label = next(filter(None, row.cells))
    return bool(_SUMMARY.fullmatch(grammar.normalize(label))) and not any(
        label in other.cells for other in body
    )
