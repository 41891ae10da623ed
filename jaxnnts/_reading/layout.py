"""Where a table starts, and what divides its cells."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import pairwise, takewhile
from statistics import mode
from typing import NamedTuple, TypeAlias

from . import grammar
from .messages import ReadError, option, quote
from .rows import ALIGNED, SPACED, UNSPLIT, Row, split

ROW_NAME = "row name"
SAMPLE = 300  # Rows that are looked at to find the layout.
_SAMPLE_LIMIT = 10**5  # On its cells, and on the blank rows and comments within it.


_DELIMITERS = ("\t", ";", ",", "|", UNSPLIT, SPACED, ALIGNED)  # Ties go to the first.


class Layout(NamedTuple):
    """The top of a table.

    Attributes:
        header: The row of column names, if there is one.
        start: The number of the first row below the header, or of the first data.
        width: The number of columns.
        found: How many of the names asked for are in the header.
        data: The rows of the sample, from `start` on, that hold values.
        doubtful: A row above `start` that looks like data, if there is one.
    """

    header: Row | None
    start: int
    width: int
    found: int
    data: list[Row]
    doubtful: Row | None = None


Finder: TypeAlias = Callable[..., Layout]  # `find_layout`, with the options given.


def key(name: str) -> str:
    """Reduces a column's name to what people mean by it."""
    return grammar.normalize(name).replace(" ", "").replace("_", "")


def is_comment(row: Row) -> bool:
    """Tells "# a remark" from the label "#12" and the value "#N/A"."""
    return bool(row.cells and re.match(r"[#%@]+\s|[#%@]$|```", row.cells[0]))


def has_value(row: Row) -> bool:
    """Whether any cell is a number, time, date, month or compass point."""
    return any(grammar.kind(cell) for cell in set(row.cells))


def find_layout(
    rows: Iterable[Row],
    numbered: bool = True,
    *,
    names: Collection[str],
    header: int | None,
    skip: int | None,
    missing: set[str],
) -> Layout:
    """Takes as header the row numbered `header`, or else the one that looks like it.

    With `numbered`, rising numbers that have no name above them may be R's row names.
    """
    first = header or (skip or 0) + 1
    sample = list(_sample(rows, first))
    data = _data_rows([row for row in sample if not is_comment(row)], missing)
    width = mode([row.extent for row in data] or [0])
    wanted = {key(name) for name in names}

    def found(row: Row) -> int:
        return len(wanted.intersection(map(key, set(_uncommented(row, wanted).cells))))

    if header is not None:
        top = next((row for row in sample if row.number == header), None)
    elif wanted and (named := [row for row in sample if found(row)]):
        top = max(named, key=lambda r: (found(r), not is_comment(r), not has_value(r)))
    else:
        top = _likely_header(sample, {row.number for row in data}, width)
        if top is None and _has_row_names(data, width, numbered):
            top = _likely_header(sample, {row.number for row in data}, width - 1)
    if top is None:
        # Rows such as "Year,2024" above a wider table are not part of it.
        wide = next((row for row in data if len(row.cells) >= width), None)
        start = wide.number if wide and header is None and skip is None else first
        data = [row for row in data if row.number >= start]
        width = max(mode([len(row.cells) for row in data] or [1]), width)
        return Layout(None, start, width, 0, data, _doubtful(sample, start, None, data))
    data = [row for row in data if row.number > top.number]
    figures = header is None and not found(top) and _is_figures(top)
    doubtful = top if figures else _doubtful(sample, top.number, top, data)
    top = _uncommented(top, wanted)
    if _has_row_names(data, len(top.cells) + 1, numbered):
        top = top._replace(cells=[ROW_NAME, *top.cells])
    return Layout(top, top.number + 1, len(top.cells), found(top), data, doubtful)


def _has_row_names(data: list[Row], width: int, numbered: bool) -> bool:
    """Whether rows of `width` cells begin as R writes them, with a name for each."""
    names = [row.cells[0] for row in data]
    if width < 2 or not data or any(row.extent != width for row in data):
        return False
    if all(row.quoted for row in data):
        return len(set(names)) == len(names)
    whole = numbered and len(names) > 1 and all(name.isdecimal() for name in names)
    return whole and all(int(a) < int(b) for a, b in pairwise(names))


def _is_figures(row: Row) -> bool:
    """Whether every cell begins with a digit, and none holds a word."""
    return all(re.fullmatch(r"[-+]?\d(?!.*[^\W\d_]{3}).*", c) for c in row.cells if c)


def _doubtful(
    sample: list[Row], start: int, header: Row | None, data: list[Row]
) -> Row | None:
    """The first row above `start` that is like the data, and is not set apart."""

    def kinds(row: Row) -> tuple[bool, ...]:
        return tuple(bool(grammar.kind(cell)) for cell in row.cells[: row.extent])

    usual = mode([kinds(row) for row in data] or [()])
    firsts = {grammar.kind(row.cells[0]) for row in data}
    above = {row.number: row for row in sample if row.number < start}
    if header is not None:  # A blank line sets details apart from a table with names.
        gap = next(n for n in range(start - 1, -1, -1) if n not in above)
        above = {n: row for n, row in above.items() if n > gap}
    for row in above.values():
        own = kinds(row)
        if header is None:
            alike = _is_figures(row) or (any(own) and own == usual[: len(own)])
        else:
            alike = any(own) and own == usual and grammar.kind(row.cells[0]) in firsts
        if alike and not is_comment(row):
            return row
    return None


def _sample(rows: Iterable[Row], start: int) -> Iterator[Row]:
    """Yields the first rows that are not blank; comments do not use up the sample."""
    size = cells = 0
    for row in takewhile(lambda row: row.number < start + _SAMPLE_LIMIT, rows):
        if row.number >= start and any(row.cells):
            yield row
            size, cells = size + (not is_comment(row)), cells + row.extent
            if size == SAMPLE or (size > 10 and cells > _SAMPLE_LIMIT):
                return


def _uncommented(row: Row, wanted: set[str]) -> Row:
    """Removes the "# " that `numpy.savetxt` puts before a header, unless asked for."""
    first, *rest = row.cells
    if key(first) not in wanted:
        first = re.sub(r"^(#+|%+)\s*(?=\S)", "", first)
    return Row(row.number, [first, *rest])


def _data_rows(rows: list[Row], missing: set[str]) -> list[Row]:
    def kind(cell: str) -> str | None:
        text = grammar.normalize(cell)
        # A mistyped number counts too: it should be an error, not a column's name.
        if text in missing or re.fullmatch(r"-?\d[\d.:]*+[^\s,;|]{0,2}\d*", text):
            return "number"
        return grammar.kind(text)

    kinds = [{kind(cell) for cell in set(row.cells)} - {None} for row in rows]
    seen = Counter(k for row in kinds for k in row)
    # A lone "n" above numbers is a name, not north.
    stray = {"compass"} if seen["compass"] == 1 < seen.total() else set()
    data = {row.number for row, k in zip(rows, kinds, strict=True) if k - stray}
    # A weekday may be a heading, so it is data only where most rows have no other.
    days = {row.number for row in rows if any(map(grammar.is_weekday, row.cells))}
    data |= days if len(days - data) > len(data) else set()
    return [row for row in rows if row.number in data]


def _likely_header(sample: list[Row], data: set[int], width: int) -> Row | None:
    """Returns the row of words, as wide as the data, that stands above them."""
    top, started, previous = None, False, 0
    for row in sample:
        apart, previous = row.number > previous + 1, row.number
        directive = re.match("@[A-Z]+( |$)", row.cells[0])
        if is_comment(row) or directive or row.extent < width:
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


def fits(row: Row, width: int, delimiter: str | None) -> bool:
    # Spaces leave no trace of an empty cell, so a short row cannot be lined up.
    short = delimiter in (SPACED, ALIGNED) and len(row.cells) < width
    return row.extent <= width and not short


def likely_delimiter(text: str, decimal: str | None, find: Finder) -> str:
    """Tries each delimiter, and keeps the one that gives the most regular table."""

    def layout_of(delimiter: str) -> Layout:
        rows = split(text, delimiter, strict=False)
        return find(rows, delimiter != "," or decimal == ".")

    scores, top = {}, text[: 10**7]  # A delimiter shows well before that.
    for delimiter in _DELIMITERS:
        if delimiter not in (UNSPLIT, SPACED) and delimiter not in top:
            continue
        header, _, width, found, data, _ = layout_of(delimiter)
        usual = mode([len(row.cells) for row in data] or [width])
        # A delimiter has to divide the data, and not just a title or a name.
        if delimiter != UNSPLIT and usual == 1:
            continue
        regular = sum(fits(row, width, delimiter) for row in data)
        # Splitting "1,5 2,5" at commas leaves "5 2", which is digits but no value.
        torn = sum(
            bool(re.fullmatch(r"[-\d.,]+[; ][-\d.,; ]+", cell))
            for row in ([] if header else data)
            for cell in row.cells
        )
        scores[delimiter] = (found, regular, header is not None, -torn)
    best = max(scores, key=scores.__getitem__)
    # A column of decimal commas is also two columns of whole numbers.
    if best == "," and scores[best] == scores[UNSPLIT] and decimal != ".":
        header, *_, data, _ = layout_of(UNSPLIT)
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
    if best == UNSPLIT and decimal is None:
        _refuse_numbered(layout_of(UNSPLIT).data)
    return best


def _refuse_numbered(data: list[Row]) -> None:
    """Rows 1,230 and 2,190 under one name are R's row names, or decimal commas."""
    heads = [row.cells[0].partition(",") for row in data]
    if len(data) > 2 and all(a == str(k) and b for k, (a, _, b) in enumerate(heads, 1)):
        raise ReadError(
            f"Row {data[0].number}: {quote(data[0].cells[0])} may be one number, or a "
            f"row's name and then its value. Set {option('decimal', ',')} for the "
            f"first, or {option('delimiter', ',')} for the second."
        )
