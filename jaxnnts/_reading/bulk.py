"""The plain bulk of a long file, through pandas and NumPy.

Each function does what the row-by-row code would, for the lines or cells of the one
commonest form. It leaves the rest to that code, which can say what is wrong with them.
"""

import io
import re
from collections.abc import Iterable
from typing import TypeAlias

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
        self._begins = starts = np.append(0, ends[:-1] + 1)

        def count(marks: str) -> Indices:
            present = (m for m in marks.encode() if m in self._bytes)
            places = (np.flatnonzero(chars == m) for m in present)
            each = (np.diff(p.searchsorted(ends), prepend=0) for p in places)
            return sum(each, np.zeros_like(ends))

        quotes, self._cuts = count('"'), np.flatnonzero(chars == delimiter.encode()[0])
        self._first_cuts = self._cuts.searchsorted(starts)
        if delimiter == SPACED:
            solid = chars > ord(" ")
            words = np.flatnonzero(solid[:-1] & ~solid[1:]).searchsorted(ends)
            plain = (
                (np.diff(words, prepend=0) == width) & (quotes == 0) & text.isascii()
            )
        else:
            cuts = np.diff(self._first_cuts, append=self._cuts.size)
            filler = cuts + quotes
            if np.isin(chars[starts], list(f' \t"{delimiter}'.encode())).any():
                filler += count(" \t".replace(delimiter, ""))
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
        self._quoted = bool(quotes[self.plain].any())
        self.numbers: Indices = np.flatnonzero(self.plain) + 1

    def others(self) -> Iterable[tuple[int, list[str]]]:
        """Each run of the other lines, with the number of its first."""
        for a, b in self._runs(~self.plain):
            text = self._bytes[self._begins[a] : self._ends[b - 1]].decode()
            yield a + 1, [line + "\n" for line in text.split("\n")]

    def hold(self, text: str) -> bool:
        """Whether ``text`` occurs in any of them."""
        runs = ((self._begins[a], self._ends[b - 1]) for a, b in self._runs(self.plain))
        return any(self._bytes.find(text.encode(), *run) >= 0 for run in runs)

    def column(self, position: int) -> Texts:
        if not self.numbers.size:
            return np.empty(0, object)
        if self._quoted or self._delimiter == SPACED:
            return self._parsed(position)
        # Cut out between its delimiters, which takes a third of the time.
        cuts = self._first_cuts[self.plain] + position
        begins = self._cuts[cuts - 1] + 1 if position else self._begins[self.plain]
        ends = (
            self._cuts[cuts] if position < self._width - 1 else self._ends[self.plain]
        )
        stops = np.cumsum(ends - begins + 1)
        steps = np.ones(stops[-1], np.intp)
        steps[0], steps[stops[:-1]] = begins[0], begins[1:] - ends[:-1]
        chars = np.frombuffer(self._bytes, np.uint8)[steps.cumsum(out=steps)]
        chars[stops - 1] = ord("\n")
        cells = chars[:-1].tobytes().decode().split("\n")
        return np.fromiter(map(str.strip, cells), object, len(cells))

    def _parsed(self, position: int) -> Texts:
        runs = self._runs(self.plain)
        content = b"".join(
            self._bytes[self._begins[a] : self._ends[b - 1] + 1] for a, b in runs
        )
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


class _Letters:
    """The bytes of many texts, to look at one place in each."""

    def __init__(self, texts: Texts) -> None:
        self.joined = "\0".join([*texts.tolist(), ""]).encode(errors="replace")
        self._bytes = np.frombuffer(self.joined, np.uint8)
        self._ends = np.flatnonzero(self._bytes == 0)
        self._begins = np.append(0, self._ends + 1)[:-1]

    def __getitem__(self, k: int) -> NDArray[np.uint8]:
        """Past the end of a text it is zero; a negative ``k`` stops at its start."""
        if k < 0:
            return self._bytes[np.maximum(self._ends + k, self._begins)]
        return self._bytes[np.minimum(self._begins + k, self._ends)]

    def is_digit(self, k: int) -> Mask:
        return self[k] - np.uint8(ord("0")) < 10


def begin_with_a_digit(texts: Texts) -> Mask:
    return _Letters(texts).is_digit(0)


def begin_with_a_year(texts: Texts) -> Mask:
    return _Letters(texts)[4] == ord("-")


def numbers(texts: Texts) -> Floats:
    """Finite numbers with a decimal point and no unit; NaN for all else."""
    values, letters = np.full(len(texts), np.nan), _Letters(texts)
    signed = (letters[0] == ord("-")) & letters.is_digit(1)
    likely = (letters.is_digit(0) | signed) & letters.is_digit(-1)
    # Python would read 1_0 as ten. The other marks show that the rest would fail.
    if b"_" in letters.joined or re.search(b"[,:/]", letters.joined[:1000]):
        return values
    try:
        values[likely] = texts[likely].astype(float)
    except ValueError:
        likely &= np.isfinite(require("pandas").to_numeric(texts, errors="coerce"))
        values[likely] = texts[likely].astype(float)  # Right to the last digit.
    return np.where(np.isfinite(values), values, np.nan)


def stamps(texts: Texts) -> Floats:
    """`grammar.stamp` of ISO timestamps, ``(n, 3)``; NaN for all else."""
    pandas, letters = require("pandas"), _Letters(texts)
    likely = (letters[4] == ord("-")) & (letters[7] == ord("-"))
    likely &= letters[13] == ord(":")
    offsets = np.where(letters[-1] == ord("Z"), 0, np.nan)
    for length in (3, 5, 6):  # As +02, +0200 or +02:00.
        signed = np.flatnonzero(likely & np.isin(letters[-length], list(b"+-")))
        tails = np.array([text[-length:] for text in texts[signed]], object)
        codes, distinct = pandas.factorize(tails)
        offsets[signed] = np.array([grammar.offset(tail) for tail in distinct])[codes]
    times = pandas.to_datetime(
        texts[likely], format="ISO8601", utc=True, errors="coerce"
    )
    micro = times.tz_localize(None).to_numpy("datetime64[us]").astype(np.int64)
    offsets, found = offsets[likely], np.full((len(texts), 3), np.nan)
    micro += (np.nan_to_num(offsets) * 36e8).round().astype(np.int64)
    days, micro = np.divmod(micro, 864 * 10**8)
    parts = np.stack([days, micro / 36e8, offsets], 1)
    found[likely] = np.where(times.isna()[:, None], np.nan, parts)
    return found
