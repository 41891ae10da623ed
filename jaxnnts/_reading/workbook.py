"""From an xlsx workbook to rows of text cells."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from .messages import ReadError, require
from .rows import Block, Row, packed
from .source import check_size

_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s+ref=[\"']([A-Z\d:]+)")


def sheets(content: bytes) -> tuple[dict[str, list[Block]], dt.datetime]:
    """Returns the rows of each sheet, hidden sheets last, and the day 0 of serials."""
    # Not through pandas, which turns errors such as #DIV/0! into missing values.
    openpyxl, size = require("openpyxl"), 0

    def rows(sheet: Any) -> Iterator[Row]:
        nonlocal size
        sheet.reset_dimensions()  # Some programs record too small a size.
        for number, cells in enumerate(_filled(sheet), 1):
            row = Row(number, cells)
            # Gaps and shared texts are stored in next to nothing, and grow only here.
            size += len("<row/>") + len(cells) + sum(map(len, row.cells))
            check_size(size)
            yield Row(number, row.cells[: row.extent])

    try:
        parts = zipfile.ZipFile(file := io.BytesIO(content)).infolist()
        check_size(sum(part.file_size for part in parts))
        with warnings.catch_warnings(action="ignore"):  # They concern styles alone.
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            ordered = sorted(book.worksheets, key=lambda s: s.sheet_state != "visible")
            return {s.title: list(packed(rows(s))) for s in ordered}, book.epoch
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as zip, XML, key or value errors.
        raise ReadError(
            f"The file is damaged, or is not an xlsx workbook ({error}). "
            "Save it again as CSV or xlsx."
        ) from error


def _filled(sheet: Any) -> Iterator[list[str]]:
    """The rows, with the text of a merged cell in each of the rows that it spans."""
    from openpyxl.utils import range_boundaries

    tops = defaultdict(list)
    with sheet._get_source() as file:  # A read-only sheet does not list its merges.
        for ref in _MERGED.findall(file.read()):
            left, top, _, bottom = range_boundaries(ref.decode())
            tops[top].append((left - 1, bottom))
    spans: list[tuple[int, int, str]] = []
    for number, cells in enumerate(sheet.rows, 1):
        texts = [_text(cell) for cell in cells]
        spans = [span for span in spans if span[1] >= number]
        spans += [
            (k, end, texts[k]) for k, end in tops.get(number, ()) if k < len(texts)
        ]
        for k, _, text in spans:
            texts += [""] * (k + 1 - len(texts))
            texts[k] = text
        yield texts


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
