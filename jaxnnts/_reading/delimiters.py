"""Finding what divides the cells of a text."""

import re
from collections.abc import Callable
from statistics import mode
from typing import TypeAlias

from . import grammar
from .layout import Layout
from .messages import ReadError, option, quote
from .rows import ALIGNED, SPACED, UNSPLIT, Row, split

Finder: TypeAlias = Callable[..., Layout]  # `find_layout`, with the options given.

_DELIMITERS = ("\t", ";", ",", "|", UNSPLIT, SPACED, ALIGNED)  # Ties go to the first.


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
