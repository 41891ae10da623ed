"""The quick way through many cells: only those of strict forms, with NaN for the rest.

A cell's shape is its text with 0 for each digit. A column has few shapes, so each can
be matched in full. `grammar` reads the other cells, and would read these the same.
"""

import re
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import grammar
from .messages import require

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Texts: TypeAlias = NDArray[np.object_]

_PART = 2**13
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_STAMP = re.compile(
    r"(0000)-(00)-(00)[T ](00):(00)(?::(00)(?:\.(0{1,9}))?)?"
    r"(?:Z| ?[-+](00)(?::?(00))?)?"
)


def begin_with_a_year(texts: Texts) -> Mask:
    heads = texts.astype("U5")
    return np.char.isdigit(heads.astype("U4")) & np.char.endswith(heads, "-")


def _groups(texts: Texts) -> Iterator[tuple[str, Indices]]:
    """Yields a shape and the positions that have it, a few thousand at a time."""
    for start in range(0, len(texts), _PART):
        joined = "\0".join(texts[start : start + _PART].tolist()).encode()
        shapes = np.array(joined.translate(_ZEROS).decode().split("\0"), object)
        codes, distinct = require("pandas").factorize(shapes)
        order = start + codes.astype(np.int16).argsort(kind="stable")
        groups = np.split(order, np.bincount(codes).cumsum()[:-1])
        yield from zip(distinct, groups, strict=True)


def numbers(texts: Texts) -> Floats:
    """`grammar.number`, with a decimal point."""
    try:
        # With only these characters, Python's own form is the strict one.
        if "".join(texts.tolist()).encode().translate(None, b"0123456789.+-eE"):
            raise ValueError
        values = texts.astype(float)
    except ValueError:
        values = np.full(len(texts), np.nan)
        for shape, alike in _groups(texts):
            if shape.isascii() and grammar.number(shape.lower()) == 0:
                values[alike] = texts[alike].astype(float)
    return np.where(np.isfinite(values), values, np.nan)


def stamps(texts: Texts) -> Floats:
    """`grammar.stamp` of ISO timestamps, ``(n, 3)``."""
    found = np.full((len(texts), 3), np.nan)
    for shape, alike in _groups(texts):
        if form := _STAMP.fullmatch(shape):
            found[alike] = _stamps_of_one_shape(texts[alike], form)
    return found


def _stamps_of_one_shape(texts: Texts, form: re.Match[str]) -> Floats:
    # Not through pandas, whose versions read offsets in different ways.
    digits = np.frombuffer("".join(texts.tolist()).encode(), np.uint8) - ord("0")
    fields = (digits.reshape(len(texts), -1)[:, a:b] for a, b in form.regs[1:])
    year, month, day, hour, minute, second, fraction, zone_hour, zone_minute = (
        field @ 10 ** np.arange(field.shape[1])[::-1] for field in fields
    )
    months = (12 * (year - 1970) + month - 1).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (year > 0) & (month > 0) & (month <= 12) & (minute < 60) & (second < 60)
    valid &= dates.astype("datetime64[M]") == months
    scale = 10 ** len(form[7] or "")
    hours = hour + minute / 60 + (second * scale + fraction) / scale / 3600
    sign = -1 if "-" in form[0][form.end(5) :] else 1
    stated = form[8] or form[0].endswith("Z")
    offsets = (zone_hour + zone_minute / 60) * (sign if stated else np.nan)
    parts = np.stack([dates.astype(float), hours, offsets], 1)
    return np.where(valid[:, None], parts, np.nan)
