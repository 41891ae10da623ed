"""From delimited text to numbered rows of cells, one by one or packed in blocks."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress, islice, repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .bulk import Indices, Mask, Texts
from .messages import ReadError, quote

UNSPLIT = "\x1f"  # A delimiter that no file uses, for tables of one column.
ALIGNED = "  "  # Two spaces or more, so that a cell may hold single ones.
SPACED = " "
CELL_END, ROW_END = "\0", "\x1a"  # Neither is in decoded text, or in a workbook.
_WORDS = {ALIGNED: r'"([^"]*)"|(\S+(?: \S+)*)', SPACED: r'"([^"]*)"|(\S+)'}
_PIECE, _LONGEST_LINE = 2**17, 2 * 10**6  # In characters.


class Row(NamedTuple):
    """Trimmed cells, and the number that an editor or spreadsheet shows beside them."""

    number: int
    cells: list[str]
    quoted: bool = False  # Its first cell was.

    @property
    def extent(self) -> int:
        """The position of the last cell that is not empty, or 0 in a blank row."""
        n = len(self.cells)
        while n and not self.cells[n - 1]:
            n -= 1
        return n


class Block(NamedTuple):
    """Many rows in one text, which takes a tenth of the memory of as many `Row`."""

    numbers: NDArray[np.int32]
    text: str

    def rows(self) -> Iterator[Row]:
        lines = self.text.split(ROW_END)
        for number, line in zip(self.numbers.tolist(), lines, strict=False):
            yield Row(number, [cell.strip() for cell in line.split(CELL_END)])

    def only(self, kept: Mask) -> "Block":
        if kept.all():
            return self
        lines = compress(self.text.split(ROW_END), kept.tolist()) if kept.any() else []
        return Block(self.numbers[kept], ROW_END.join([*lines, ""]))

    def cuts(self) -> tuple[NDArray[np.uint8], Indices, Indices]:
        """Its bytes, where each cell ends in them, and how many cells each row has."""
        chars = np.frombuffer(self.text.encode(errors="replace"), np.uint8)
        stops = np.flatnonzero((chars == ord(CELL_END)) | (chars == ord(ROW_END)))
        last_cells = np.flatnonzero(chars[stops] == ord(ROW_END))
        return chars, stops, np.diff(last_cells, prepend=-1)

    def column(self, position: int) -> Texts:
        """Cuts out a cell of each row, without making strings of the others."""
        chars, stops, widths = self.cuts()
        wanted, present = np.zeros(len(stops), bool), widths > position
        wanted[(widths.cumsum() - widths + position)[present]] = True
        text = chars[wanted.repeat(np.diff(stops, prepend=-1))].tobytes().decode()
        cells = text.replace(ROW_END, CELL_END).split(CELL_END)
        texts = np.full(len(widths), "", object)
        texts[present] = np.fromiter(map(str.strip, cells), object, len(cells) - 1)
        return texts


def rows_of(blocks: Iterable[Block]) -> Iterator[Row]:
    return (row for block in blocks for row in block.rows())


def packed(rows: Iterable[Row]) -> Iterator[Block]:
    lines = ((row.number, CELL_END.join(row.cells) + ROW_END) for row in rows)
    while batch := dict(islice(lines, 2**12)):
        yield Block(np.fromiter(batch, np.int32), "".join(batch.values()))


def blocks_of(text: str, delimiter: str) -> Iterator[Block]:
    """The rows of `split`, but quickly for as long as each is one line."""
    first, start = 1, 0
    for piece in _pieces(text):
        if delimiter in _WORDS or '"' in piece:
            cells = _reader(piece.split("\n"), delimiter)
            try:
                joined = ROW_END.join(map(CELL_END.join, cells))
            except csv.Error:
                break
            if joined.count(ROW_END) != piece.count("\n"):
                break
        else:
            joined = piece.replace(delimiter, CELL_END).replace("\n", ROW_END)
        stop = first + piece.count("\n")
        yield Block(np.arange(first, stop, dtype=np.int32), joined)
        first, start = stop, start + len(piece)
    yield from packed(split(text[start:], delimiter, first=first))


def split(
    text: str, delimiter: str, *, strict: bool = True, first: int = 1
) -> Iterator[Row]:
    """Yields the rows of a text; `strict` refuses quotes that swallow later rows."""
    # pandas can neither split ragged rows nor tell the line that a row came from.
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in chain.from_iterable(map(io.StringIO, _pieces(text))):
            record.append(line)
            yield line

    try:
        for cells in _reader(recorded(), delimiter):
            if strict and record[1:]:
                next(_reader(record, delimiter, strict=True))
            yield Row(first, [cell.strip() for cell in cells], record[0][0] == '"')
            first += len(record)
            record.clear()
    except csv.Error as error:
        if strict:
            raise ReadError(
                f"Row {first}: cannot split {quote(record[0].strip())} into cells "
                f"({error}). Look for a quotation mark that is not closed."
            ) from error


def _reader(
    lines: Iterable[str], delimiter: str, strict: bool = False
) -> Iterator[list[str]]:
    if delimiter in _WORDS:
        return map(_words, lines, repeat(delimiter))
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _words(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACED and '"' not in line:
        cells = line.split()
    else:
        cells = [quoted or bare for quoted, bare in re.findall(_WORDS[delimiter], line)]
    if len(cells) > 1 and cells[0] in ("#", "%"):  # A comment's sign is not a column.
        cells[:2] = [" ".join(cells[:2])]
    return cells


def _pieces(text: str) -> Iterator[str]:
    """Whole lines, each with its end, some thousands at a time."""
    start = 0
    while start < len(text):
        stop = text.find("\n", start + _PIECE) + 1 or len(text)
        last = text.rfind("\n", 0, stop - 1) + 1
        if stop - last > _LONGEST_LINE:
            raise ReadError(
                f"The line {quote(text[last : last + 99])} is longer than the limit, "
                f"{_LONGEST_LINE:,} characters. Write one observation to a line."
            )
        yield text[start:stop].removesuffix("\n") + "\n"
        start = stop
