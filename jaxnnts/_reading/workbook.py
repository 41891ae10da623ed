"""From an xlsx workbook to rows of text cells."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from .messages import ReadError, require
from .rows import Block, Row, packed
from .source import check_size


def sheets(content: bytes) -> dict[str, list[Block]]:
    """Returns the rows of each sheet, hidden sheets last."""
    # Not through pandas, which turns errors such as #DIV/0! into missing values.
    openpyxl, size = require("openpyxl"), 0

    def rows(sheet: Any) -> Iterator[Row]:
        nonlocal size
        sheet.reset_dimensions()  # Some programs record too small a size.
        for number, cells in enumerate(sheet.rows, 1):
            row = Row(number, [_text(cell) for cell in cells])
            # Gaps and shared texts are stored in next to nothing, and grow only here.
            size += len("<row/>") + len(cells) + sum(map(len, row.cells))
            check_size(size)
            yield Row(number, row.cells[: row.extent])

    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).infolist()
        check_size(sum(part.file_size for part in parts))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles, not values.
            book = openpyxl.load_workbook(
                io.BytesIO(content), read_only=True, data_only=True
            )
            ordered = sorted(book.worksheets, key=lambda s: s.sheet_state != "visible")
            return {sheet.title: list(packed(rows(sheet))) for sheet in ordered}
    except (ReadError, MemoryError):
        raise
    except Exception as error:  # Damage surfaces as zip, XML, key or value errors.
        raise ReadError(
            f"The file is damaged, or is not an xlsx workbook ({error}). "
            "Save it again as CSV or xlsx."
        ) from error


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
