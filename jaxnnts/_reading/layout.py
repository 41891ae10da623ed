"""Where a table starts, and how well a way of splitting the file suits it."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from statistics import mode
from typing import NamedTuple

from . import grammar
from .rows import Row

SAMPLE = 300  # Rows that are looked at to find the layout.


class Layout(NamedTuple):
    """The top of a table.

    Attributes:
        header: The row of column names, if there is one.
        start: The number of the first row below the header, or of the first data.
        width: The number of columns.
        found: How many of the names asked for are in the header.
        data: The rows of the sample, from `start` on, that hold values.
    """

    header: Row | None
    start: int
    width: int
    found: int
    data: list[Row]


def key(name: str) -> str:
    """Reduces a column's name to what people mean by it."""
    return re.sub(r"[ _]", "", grammar.normalize(name))


def is_comment(row: Row) -> bool:
    """Tells "# a remark" from the label "#12" and the value "#N/A"."""
    return bool(row.cells and re.match(r"#+\s|#+$(?<!##)|```", row.cells[0]))


def has_value(row: Row) -> bool:
    """Whether any cell is a number, time, date, month or compass point."""
    return any(grammar.kind(grammar.normalize(cell)) for cell in row.cells)


def find_layout(
    rows: Iterable[Row], names: Collection[str], header: int | None, missing: set[str]
) -> Layout:
    """Takes as header the row numbered `header`, or else the one that looks like it."""
    sample = list(_sample(rows, header or 0))
    data = _data_rows([row for row in sample if not is_comment(row)], missing)
    width = mode([row.extent for row in data] or [0])
    wanted = {key(name) for name in names}

    def found(row: Row) -> int:
        return len(wanted.intersection(map(key, _uncommented(row).cells)))

    if header is not None:
        top = next((row for row in sample if row.number == header), None)
    elif wanted and (named := [row for row in sample if found(row)]):
        top = max(named, key=lambda r: (found(r), not is_comment(r), not has_value(r)))
    else:
        top = _likely_header(sample, {row.number for row in data}, width)
    if top is None:
        # Rows such as "Year,2024" above a wider table are not part of it.
        first = next((row for row in data if len(row.cells) >= width), None)
        start = first.number if first and header is None else 1
        data = [row for row in data if row.number >= start]
        width = max(mode([len(row.cells) for row in data] or [1]), width)
        return Layout(None, start, width, 0, data)
    top = _uncommented(top)
    data = [row for row in data if row.number > top.number]
    return Layout(top, top.number + 1, len(top.cells), found(top), data)


def _sample(rows: Iterable[Row], start: int) -> Iterator[Row]:
    """Yields the first rows that are not blank; comments do not use up the sample."""
    size = 0
    for row in rows:
        if row.extent and row.number >= start:
            yield row
            size += not is_comment(row)
            if size == SAMPLE:
                return


def _uncommented(row: Row) -> Row:
    """Removes the "# " that `numpy.savetxt` and others put before a header."""
    first, *rest = row.cells
    return Row(row.number, [re.sub(r"^#+\s*(?=\S)", "", first), *rest])


def _data_rows(rows: list[Row], missing: set[str]) -> list[Row]:
    def kind(cell: str) -> str | None:
        text = grammar.normalize(cell)
        # A mistyped number counts too: it should be an error, not a column's name.
        if text in missing or re.fullmatch(r"-?\d[\d.:]*[^\s,;|]{0,2}\d*", text):
            return "number"
        return grammar.kind(text)

    kinds = [{kind(cell) for cell in row.cells} - {None} for row in rows]
    seen = Counter(k for row in kinds for k in row)
    # A lone "n" above numbers is a name, not north.
    stray = {"compass"} if seen["compass"] == 1 < seen.total() else set()
    return [row for row, k in zip(rows, kinds, strict=True) if k - stray]


def _likely_header(sample: list[Row], data: set[int], width: int) -> Row | None:
    """Returns the row of words, as wide as the data, that stands above them."""
    top, started, previous = None, False, 0
    for row in sample:
        apart, previous = row.number > previous + 1, row.number
        if is_comment(row) or row.extent < width:
            continue
        if row.number in data:
            if top:
                break
            started = True
        elif started and not (apart and width > 1):
            break  # Not details set apart above a table, but data with no header.
        elif top is None or row.extent > top.extent or _is_title(top, row):
            top = row
    return top


def _is_title(upper: Row, lower: Row) -> bool:
    """Tells a title over a header from a header over an unreadable first value."""
    apart = lower.number > upper.number + 1
    phrase = all(" " in cell for cell in upper.cells if cell)
    numeric = any(re.search(r"\b\d+(\.\d+)?$", cell) for cell in lower.cells)
    return lower.extent == upper.extent and (apart or phrase) and not numeric
