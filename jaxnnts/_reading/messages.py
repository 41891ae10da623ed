"""The reader's errors, and the phrases that its messages share."""

import contextlib
import importlib
from collections.abc import Iterable
from contextvars import ContextVar
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._base.wording import setting

_FLAGS_ONLY: ContextVar[dict[str, str] | None] = ContextVar("flags_only", default=None)


class ReadError(ValueError):
    r"""A file cannot be read, or can be read in more than one way.

    The message gives the row as an editor or spreadsheet numbers it, the text found
    there, and the option that settles the matter.

    Examples:
        >>> import io
        >>> try:
        ...     nnts.read_angles(io.StringIO("wd\n10\n999"), units="degrees")
        ... except nnts.ReadError as error:
        ...     print(str(error).split(".")[0])
        Row 3, column 'wd': '999' is outside one turn (0 to 360, or -180 to 180)
    """


def require(package: str) -> ModuleType:
    """Imports a package of the `files` extra, or says how to install it."""
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"Reading this file needs {package}, from the 'files' extra. Run "
            '`pip install ".[files]"` in the jaxnnts checkout, or '
            "`pip install pandas openpyxl beautifulsoup4`.",
            name=package,
        ) from error


def flags_only(**flags: str) -> contextlib.AbstractContextManager[None]:
    """Leaves Python's keywords out of messages, and gives some other `flags`."""
    return setting(_FLAGS_ONLY, flags)


def option(keyword: str, value: object = ...) -> str:
    """Spells an option for both the command line and Python."""
    flags = _FLAGS_ONLY.get()
    flag = (flags or {}).get(keyword, "--" + keyword.replace("_", "-"))
    if value is not ... and value is not True:
        word = str(value)
        flag += f" {word}" if word.lstrip("-").isalnum() else f" {word!r}"
    if flags is not None:
        return flag
    return f"{flag} ({keyword}={'...' if value is ... else repr(value)})"


def on_layout(advice: str) -> str:
    """``advice`` to set skip, header or sheet; or what `flags_only` gave as layout."""
    return (_FLAGS_ONLY.get() or {}).get("layout", advice)


def quote(text: str) -> str:
    """Quotes a file's text, cut short and with control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def at(column: Any, where: Any = None) -> str:
    """Names the first of the marked cells: its row, column and text."""
    k = 0 if where is None else int(where.argmax())
    name = quote(str(column.name))
    return f"Row {column.index[k]}, column {name}: {quote(column.iloc[k])}"


def listing(items: Iterable[object], limit: int = 12) -> str:
    """Joins the first few items with commas."""
    words = items if isinstance(items, np.ndarray) else list(items)
    rest = f" and {len(words) - limit} more" if len(words) > limit else ""
    return ", ".join(map(str, words[:limit])) + rest


def plural(n: int, noun: str) -> str:
    """Writes "1 row" or "2 rows"."""
    return f"{n} {noun}{'' if n == 1 else 's'}"


def row_list(numbers: ArrayLike) -> str:
    """Writes "row 4" or "rows 4, 9"."""
    return f"row{'' if np.size(numbers) == 1 else 's'} {listing(np.ravel(numbers), 5)}"
