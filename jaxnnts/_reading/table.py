"""From a file's content to a table of text, and from options to its columns."""

from __future__ import annotations

import datetime as dt
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import compress, repeat
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .body import find_body
from .bulk import Mask
from .layout import ROW_NAME, SAMPLE, Finder, Layout, key, likely_delimiter
from .messages import ReadError, listing, on_layout, option, quote, require, row_list
from .rows import SPACED, Block, Row, blocks_of, rows_of, split
from .workbook import sheets

if TYPE_CHECKING:
    import pandas as pd

# The text of each cell, indexed by row number and named after the header.
Column: TypeAlias = "pd.Series[str]"

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACED}


@dataclass(frozen=True)
class Table:
    """Named columns of text, in the rows of `body` that are `kept`."""

    names: list[str]
    body: list[Block]
    kept: Mask | None = None
    epoch: dt.datetime = dt.datetime(1899, 12, 30)  # Day 0 of most spreadsheets.

    def __getitem__(self, position: int) -> Column:
        texts = np.concatenate([block.column(position) for block in self.body])
        numbers = np.concatenate([block.numbers for block in self.body])
        series = require("pandas").Series
        column: Column = series(texts, numbers, object, self.names[position])
        return column if self.kept is None else column[self.kept]

    def samples(self) -> dict[int, dict[str, None]]:
        """The first distinct texts of each column that has any, in one pass."""
        samples: dict[int, dict[str, None]] = defaultdict(dict)
        kept = repeat(True) if self.kept is None else self.kept
        for k, row in enumerate(compress(rows_of(self.body), kept)):
            for position, cell in enumerate(row.cells):
                if cell and len(samples[position]) < SAMPLE:
                    samples[position][cell] = None
            if len(samples) == len(self.names) and k > 10 * SAMPLE:
                break
        return samples

    def has(self, name: str) -> bool:
        return key(name) in map(key, self.names)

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
        advice = on_layout(
            f"If that is not the header, set {option('header')} to its row, or set "
            f"{option('delimiter')}."
        )
        raise ReadError(
            f"There is no column {name!r} for {option(keyword)}. The columns are "
            f"{listing(map(quote, self.names), 30)}. {advice}"
        )


def from_workbook(
    content: bytes, sheet: str | int | None, find: Finder, notes: list[str]
) -> Table:
    """Reads the sheet asked for, or else the first that has the columns asked for."""
    book, epoch = sheets(content)
    if sheet is None:
        used = [name for name in book if any(r.extent for r in rows_of(book[name]))]
        layouts = {name: find(rows_of(book[name])) for name in used}
        if not used:
            raise ReadError("The workbook is empty.")
        name = max(used, key=lambda n: (layouts[n].found, bool(layouts[n].data)))
        if len(used) > 1:
            notes.append(
                f"Read sheet {quote(name)}, of {listing(map(quote, used))}. "
                + on_layout(f"Choose another with {option('sheet')}.")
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
    width = max((row.extent for row in rows_of(book[name])), default=0)
    rows = (Row(n, (c + [""] * width)[:width]) for n, c, _ in rows_of(book[name]))
    return replace(_table(book[name], find(rows), None, notes), epoch=epoch)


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
    layout = find(split(text, delimiter), settled or delimiter != ",")
    blocks = list(blocks_of(text, delimiter))
    rows = rows_of(block for block in blocks if "\n" in block.text)
    if joined := [row.number for row in rows if "\n" in "".join(row.cells)]:
        notes.append(f"A quoted cell runs over several lines at {row_list(joined)}.")
    return _table(blocks, layout, delimiter, notes)


def _table(
    blocks: list[Block], layout: Layout, delimiter: str | None, notes: list[str]
) -> Table:
    if doubtful := layout.doubtful:
        advice = on_layout(
            f"Set {option('skip')} to the number of rows above the table, or set "
            f"{option('header')} or {option('delimiter')}."
        )
        raise ReadError(
            f"Row {doubtful.number} ({quote(' '.join(doubtful.cells))}) looks like "
            f"data, but the table seems to start at row {layout.start}. {advice}"
        )
    body = find_body(blocks, layout, delimiter, notes)
    names = layout.header.cells if layout.header else [""] * layout.width
    if names[:1] == [ROW_NAME]:
        notes.append(
            "Took the first cell of each row, which has no heading, as its name."
        )
    return Table([name or str(k) for k, name in enumerate(names, 1)], body)
