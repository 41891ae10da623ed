"""The plain bulk of a long file, through pandas and NumPy.

Each function does what the row-by-row code would, for the lines or cells of the one
commonest form. It leaves the rest to that code, which can say what is wrong with them.
"""

import io
import re
from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import grammar
from .messages import require
from .rows import ALIGNED, SPACED

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]


class PlainLines:
    """The lines from ``first`` on that hold just ``width`` cells and nothing odd."""

    def __init__(
        self, text: str, delimiter: str, width: int, first: int, headings: Iterable[str]
    ) -> None:
        self._delimiter, self._width = delimiter, width
        self._bytes = text.encode(errors="replace") + b"\n"
        chars = np.frombuffer(self._bytes, np.uint8)
        self._ends = ends = np.flatnonzero(chars == ord("\n"))
        self._starts = starts = np.append(0, ends[:-1] + 1)

        def count(marks: str) -> Indices:
            present = (m for m in marks.encode() if m in self._bytes)
            places = (np.flatnonzero(chars == m) for m in present)
            each = (np.diff(p.searchsorted(ends), prepend=0) for p in places)
            return sum(each, np.zeros_like(ends))

        quotes = count('"')
        if delimiter == SPACED:
            solid = chars > ord(" ")
            words = np.flatnonzero(solid[:-1] & ~solid[1:]).searchsorted(ends)
            plain = (
                (np.diff(words, prepend=0) == width) & (quotes == 0) & text.isascii()
            )
        else:
            cuts = count(delimiter)
            filler = cuts + quotes + count(" \t".replace(delimiter, ""))
            plain = (cuts == width - 1) & (ends - starts > filler)
        plain &= count("#@`") == 0
        for line in filter(None, map(str.encode, headings)):  # They may come again.
            like = np.flatnonzero(
                (ends - starts == len(line)) & (chars[starts] == line[0])
            )
            plain[like[chars[ends[like] - 1] == line[-1]]] = False
        plain[: first - 1] = plain[np.flatnonzero(ends > starts)[-1] :] = False
        usable = delimiter != ALIGNED and delimiter.isascii() and not (quotes % 2).any()
        self.plain: Mask = plain & usable
        self.numbers: Indices = np.flatnonzero(self.plain) + 1

    def others(self) -> Iterable[tuple[int, list[str]]]:
        """Each run of the other lines, with the number of its first."""
        for a, b in self._runs(~self.plain):
            text = self._bytes[self._starts[a] : self._ends[b - 1]].decode()
            yield a + 1, [line + "\n" for line in text.split("\n")]

    def column(self, position: int) -> Texts:
        runs = self._runs(self.plain)
        content = b"".join(
            self._bytes[self._starts[a] : self._ends[b - 1] + 1] for a, b in runs
        )
        if not content:
            return np.empty(0, object)
        cells = require("pandas").read_csv(
            io.BytesIO(content),
            sep=r"\s+" if self._delimiter == SPACED else self._delimiter,
            names=range(self._width),
            usecols=[position],
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )[position]
        return np.fromiter(map(str.strip, cells.to_numpy()), object, len(cells))

    @staticmethod
    def _runs(marked: Mask) -> list[list[int]]:
        changes = np.flatnonzero(np.diff(marked, prepend=False, append=False))
        return changes.reshape(-1, 2).tolist()


def _characters(texts: Texts, count: int) -> Any:
    return texts.astype(f"U{count}").view("U1").reshape(-1, count)


def begin_with_a_year(texts: Texts) -> Mask:
    return _characters(texts, 5)[:, 4] == "-"


def numbers(texts: Texts) -> Floats:
    """Finite numbers with a decimal point and no unit; NaN for all else."""
    values, first = np.full(len(texts), np.nan), _characters(texts, 5)
    digits = (first[:, :2] >= "0") & (first[:, :2] <= "9")
    likely = (digits[:, 0] | digits[:, 1] & (first[:, 0] == "-")) & (first[:, 4] != "-")
    if re.search("[_,:°/]", "".join(texts[likely][:1000].tolist())):
        return values
    try:
        values[likely] = texts[likely].astype(float)
    except ValueError:
        coerced = require("pandas").to_numeric(texts, errors="coerce")
        likely &= np.isfinite(coerced)
        values[likely] = texts[likely].astype(
            float
        )  # Which is right to the last digit.
    if "_" in "".join(texts.tolist()):  # Python reads 1_0 as ten.
        values[:] = np.nan
    return np.where(np.isfinite(values), values, np.nan)


def stamps(texts: Texts) -> Floats:
    """`grammar.stamp` of ISO timestamps, ``(n, 3)``; NaN for all else."""
    pandas, first = require("pandas"), _characters(texts, 14)
    likely = (first[:, 4] == "-") & (first[:, 7] == "-") & (first[:, 13] == ":")
    found, texts = np.full((len(texts), 3), np.nan), texts[likely]
    offsets, joined = np.full(len(texts), np.nan), "".join(texts.tolist())
    if "Z" in joined or "+" in joined or joined.count("-") > 2 * len(texts):
        codes, tails = pandas.factorize(np.array([text[-7:] for text in texts], object))
        offsets = np.array([grammar.offset(tail.lower()) for tail in tails])[codes]
    times = pandas.to_datetime(texts, format="ISO8601", utc=True, errors="coerce")
    micro = times.tz_localize(None).to_numpy("datetime64[us]").astype(np.int64)
    days, micro = np.divmod(
        micro + (np.nan_to_num(offsets) * 36e8).round().astype(np.int64), 864 * 10**8
    )
    parts = np.stack([days, micro / 36e8, offsets], 1)
    found[likely] = np.where(times.isna()[:, None], np.nan, parts)
    return found
