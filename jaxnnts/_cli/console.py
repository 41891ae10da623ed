"""Printing: results on standard output, and all else on standard error."""

import contextlib
import os
import sys
from typing import TextIO

_IN_ASCII = str.maketrans({"°": " deg", "π": "pi", "×": "x"})


def show(text: str, end: str = "\n") -> None:
    """Print a result."""
    _write(sys.stdout, text + end)


def tell(kind: str, message: object) -> None:
    """Print a note, a warning or an error."""
    _write(sys.stderr, f"{kind}: {message}\n")


def is_watched() -> bool:
    """Whether standard error is a terminal."""
    return sys.stderr is not None and sys.stderr.isatty()


def _write(stream: TextIO | None, text: str) -> None:
    if stream is None:  # It was closed before Python started.
        return
    encoding = stream.encoding or "utf-8"
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        plain = text.translate(_IN_ASCII)
        text = plain.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(text)
        stream.flush()
    except OSError:
        # Python would flush again as it exits, and print that second failure.
        with contextlib.suppress(OSError), open(os.devnull, "w") as sink:
            os.dup2(sink.fileno(), stream.fileno())
        raise
