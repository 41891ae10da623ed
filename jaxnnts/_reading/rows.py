"""From delimited text or a workbook to numbered rows of text cells."""

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from .messages import ReadError, quote, require

UNSPLIT = "\x1f"  # A delimiter that no file uses, for tables of one column.
ALIGNED = "  "  # Two spaces or more, so that a cell may hold single ones.
SPACED = " "
_WORDS = {ALIGNED: r'"([^"]*)"|(\S+(?: \S+)*)', SPACED: r'"([^"]*)"|(\S+)'}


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


def split(
    lines: Iterable[str], delimiter: str, *, strict: bool = True, first: int = 1
) -> Iterator[Row]:
    """Yields the rows of a text; `strict` refuses quotes that swallow later rows."""
    if delimiter in _WORDS:
        words = re.compile(_WORDS[delimiter]).findall
        for number, line in enumerate(lines, first):
            cells = [quoted.strip() or bare for quoted, bare in words(line)]
            if cells[:1] == ["#"] and cells[1:]:
                cells[:2] = ["# " + cells[1]]  # The comment sign is not a column.
            yield Row(number, cells, line.startswith('"'))
        return
    # pandas can neither split ragged rows nor tell the line that a row came from.
    record: list[str] = []

    def recorded() -> Iterator[str]:
        for line in lines:
            record.append(line)
            yield line

    reader = csv.reader(recorded(), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if strict and record[1:]:
                next(csv.reader(record, reader.dialect, strict=True))
            yield Row(
                first, [cell.strip() for cell in cells], record[0].startswith('"')
            )
            first += len(record)
            record.clear()
    except csv.Error as error:
        if strict:
            raise ReadError(
                f"Row {first}: cannot split {quote(record[0].strip())} into cells "
                f"({error}). Look for a quotation mark that is not closed."
            ) from error


def lines_of(text: str) -> Iterator[str]:
    """Lazily, since a long file's layout needs only its first."""
    return (line[0] for line in re.finditer(r".*\n|.+", text))


def sheets(content: bytes) -> dict[str, list[Row]]:
    """Returns the rows of each sheet of an xlsx workbook, hidden sheets last."""
    # Not through pandas, which turns errors such as #DIV/0! into missing values.
    openpyxl = require("openpyxl")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, not values.
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            )
            ordered = sorted(book.worksheets, key=lambda s: s.sheet_state != "visible")
            return {sheet.title: _sheet_rows(sheet) for sheet in ordered}
    except Exception as error:  # Damage surfaces as zip, XML, key or value errors.
        raise ReadError(
            f"The file is damaged, or is not an xlsx workbook ({error}). "
            "Save it again as CSV or xlsx."
        ) from error


def _sheet_rows(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # Some programs record too small a size.
    return [Row(n, [_text(c) for c in cells]) for n, cells in enumerate(sheet.rows, 1)]


def _text(cell: Any) -> str:
    """Writes a cell as a CSV file would, so that one set of parsers serves both."""
    match value := cell.value:
        case None:
            return ""
        case dt.timedelta() if value >= dt.timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        case dt.datetime() if "h" not in cell.number_format.lower():
            return str(value).removesuffix(" 00:00:00")
        case _:
            return str(value).strip()
