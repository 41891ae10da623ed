"""Rows at the foot of a table that sum it up, and are no data."""

import re
from collections.abc import Collection
from itertools import islice, takewhile

from . import grammar
from .messages import ReadError, quote
from .rows import Block, Row, rows_of

_LONGEST = 12
_SURE = r"(grand )?totals?|sum|mean|average|median"
_LIKELY = r"avg|mode|count|min(imum)?|max(imum)?|range|sd|se|st(d|dev|andard)|variance"
_LIKELY += r"|spread|resultant|kappa|n|r|p"


def summary_rows(body: list[Block], blanks: Collection[int]) -> list[Row]:
    """Those that end the ``body``, given the numbers of the blank rows."""
    rows = list(rows_of([block for block in body if block.text][-2:]))[-4 * _LONGEST :]
    if len(rows) < 2:
        return []
    known = [*islice(rows_of(body), 200), *rows]

    def is_new(row: Row, start: int) -> bool:
        """Whether no row above ``start`` has a label like this one's."""
        label = _label(row)
        if grammar.kind(label) not in (None, "compass"):
            above = (other for other in known if other.number < start)
            return not row.cells[0] and all(other.cells[0] for other in above)
        others = [*known, *rows_of(block for block in body if label in block.text)]
        cells = {c for other in others if other.number < start for c in other.cells}
        if grammar.kind(label) and "compass" in map(grammar.kind, cells):
            return False
        return _shape(label) not in map(_shape, cells)

    # With no blank row above them, only their names can show them.
    named = [*takewhile(lambda r: _says(r, f"{_SURE}|{_LIKELY}"), rows[:0:-1])][::-1]
    while named and not all(is_new(row, named[0].number) for row in named):
        del named[0]
    sure = any(_says(row, _SURE) for row in named)
    found = named if sure and len({*map(_label, named)}) == len(named) else []

    for gap in sorted(blanks, reverse=True)[:_LONGEST]:
        foot = [row for row in rows if row.number > gap]
        if len(foot) > min(_LONGEST, len(rows) // 2):
            break
        if len(foot) <= len(found):
            continue
        repeats = len({*map(_label, foot)}) < len(foot)
        if repeats or not all(is_new(row, gap) for row in foot):
            break
        if not any(_says(row, rf"(.* )?({_SURE}|{_LIKELY})\b.*") for row in foot):
            raise ReadError(
                f"Row {foot[0].number} ({quote(' '.join(foot[0].cells))}) is set apart "
                "by a blank row, and may be a summary of the table. Delete it if it "
                "is, or else delete the blank row."
            )
        found = foot
    return found


def _label(row: Row) -> str:
    return next(filter(None, row.cells), "")


def _says(row: Row, pattern: str) -> bool:
    return bool(re.fullmatch(rf"({pattern})[:.]?", grammar.normalize(_label(row))))


def _shape(text: str) -> str:
    return re.sub(r"\d+", "0", text)
