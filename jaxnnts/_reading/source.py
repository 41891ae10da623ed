"""From a path, standard input or a file object to text."""

import gzip
import io
import os
import re
import sys
import zipfile
import zlib
from pathlib import Path
from typing import IO, TypeAlias

from .messages import ReadError, listing, option, quote, require

Source: TypeAlias = str | os.PathLike[str] | IO[str] | IO[bytes]

ZIP, LARGEST_UNPACKED = b"PK\x03\x04", 250 * 10**6
_CLUTTER = r"/$|^__MACOSX/|(^|/)\.DS_Store$"
# How binary files that are not read begin, and what loads them.
_OTHER_FORMATS: dict[bytes | tuple[bytes, ...], tuple[str, str]] = {
    b"PAR1\x15": ("Parquet", "pandas.read_parquet"),
    (b"CDF\1", b"CDF\2", b"CDF\5"): ("NetCDF", "xarray.open_dataset"),
    b"\x89HDF": ("NetCDF-4 or HDF5", "xarray.open_dataset or h5py.File"),
    b"SIMPLE  =  ": ("FITS", "astropy.table.Table.read"),
}
_JSON = re.compile(r"""\s*(\{\s*["}]|\[\s*([\[{"\]]|[-+.\w]+\s*[,\]]))""")
_NOT_READ = (
    "The file is {}, which is not read. Load it in Python with {}, then pass the "
    "angles to jaxnnts.fit or save them as CSV."
)


def load(source: Source) -> str | bytes:
    """Returns all that the source holds."""
    if source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
        if source is None:
            raise ReadError("Standard input is closed.")
    try:
        if isinstance(source, str | os.PathLike):
            # Path.expanduser raises on names such as "~$book.xlsx".
            return Path(os.path.expanduser(source)).read_bytes()
        return source.read()
    except OSError as error:
        name = getattr(source, "name", source) if hasattr(source, "read") else source
        raise ReadError(f"Cannot read '{name}': {error.strerror or error}.") from error
    except UnicodeError as error:
        raise ReadError(
            f"The file is not in the encoding it was opened with ({error}). "
            "Pass its path, or open it in binary mode."
        ) from error


def unpack(content: str | bytes) -> str | bytes:
    """Returns what gzip or a zip of one file holds, and anything else as it is."""
    if isinstance(content, str):
        return content
    try:
        if content.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(content)) as file:
                return _within_limit(file)
        if not content.startswith(ZIP) or not zipfile.is_zipfile(io.BytesIO(content)):
            return content
        archive = zipfile.ZipFile(io.BytesIO(content))
        if "[Content_Types].xml" in archive.namelist():  # A workbook.
            return content
        names = [n for n in archive.namelist() if not re.search(_CLUTTER, n)]
        if len(names) != 1:
            raise ReadError(
                f"The zip holds {len(names)} files ({listing(map(quote, names), 5)}). "
                "Unpack the one to read; save another kind of workbook as CSV or xlsx."
            )
        with archive.open(names[0]) as member:
            return _within_limit(member)
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise ReadError(f"The file is damaged, or has a password ({error}).") from error


def _within_limit(file: io.BufferedIOBase | IO[bytes]) -> bytes:
    content = file.read(LARGEST_UNPACKED + 1)  # A size that it declares may be false.
    check_size(len(content))
    return content


def check_size(size: int) -> None:
    if size > LARGEST_UNPACKED:
        raise ReadError(
            f"The file unpacks to more than {LARGEST_UNPACKED // 10**6} MB, the limit. "
            "If that is right, unpack it first, or save the sheet as CSV."
        )


def decode(content: str | bytes, encoding: str | None, notes: list[str]) -> str:
    """Returns plain text with Unix line ends."""
    if isinstance(content, bytes):
        for start, (name, loader) in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise ReadError(_NOT_READ.format(name, loader))
        content = _text_of(content, encoding, notes)
    if re.search("[\x01-\x08]", content[:4096]):
        raise ReadError(
            "The file is neither text nor an xlsx workbook. If it is packed, other "
            "than by gzip or zip, unpack it; if it is an xls file or has a password, "
            "save it as CSV or xlsx."
        )
    text = content
    if "\r" in text:
        text = re.sub("(?<!\r)\r+\n", "\n", text) if "\r\r\n" in text else text
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    # Marks recur in joined files; the others pad old ones.
    for filler in "\ufeff\0\x1a":
        text = text.replace(filler, "")
    # Its end must show it too, as a table may stand under a line of JSON.
    if _JSON.match(text) and text.rstrip().endswith(("]", "}")):
        raise ReadError(_NOT_READ.format("JSON", "pandas.read_json"))
    return text


def _text_of(content: bytes, encoding: str | None, notes: list[str]) -> str:
    """By a byte-order mark, or else in the first encoding that can read it all."""
    tried = [encoding] if encoding else ["utf-8", "windows-1252", "latin-1"]
    found = require("bs4").UnicodeDammit(content, user_encodings=tried)
    text, advice = found.unicode_markup, option("encoding")
    if len(found.tried_encodings) <= 1:  # The first one could.
        return text
    if encoding:
        raise ReadError(
            f"Cannot read the file as {encoding}. Name its encoding with {advice}."
        )
    if odd := re.search(r"(?m)^[^\n]*[^\0-\x7f].*", text):
        row = text.count("\n", 0, odd.start()) + 1
        notes.append(
            f"The file is not UTF-8, so it was read as Windows-1252: row {row} is "
            f"{quote(odd[0].strip())}. If that looks wrong, set {advice}."
        )
    return text
