"""The values that serve as keys, as JSON that keeps their types. Nothing is run."""

import datetime as dt
import decimal
import math
import zoneinfo
from typing import Any

import numpy as np

_FROM_TEXT: dict[str, Any] = {
    "float": float,
    "Decimal": decimal.Decimal,
    "date": dt.date.fromisoformat,
    "time": dt.time.fromisoformat,
    "bytes": bytes.fromhex,
}


def encode(value: Any) -> Any:
    """A list that starts with the name of a type, unless JSON has that type.

    A value of a type that is not known here becomes its text.
    """
    kind = type(value).__name__
    if isinstance(value, np.ndarray):
        flat = (
            value.ravel().view(np.int64) if value.dtype.kind in "mM" else value.ravel()
        )
        return ["array", value.dtype.str, value.shape, list(map(encode, flat.tolist()))]
    if isinstance(value, np.datetime64 | np.timedelta64):
        return ["scalar", encode(np.asarray(value))]
    if isinstance(value, np.number | np.bool):
        return encode(value.item())
    if isinstance(value, tuple | list):
        return ["tuple", *map(encode, value)]
    if isinstance(value, float):
        return value if math.isfinite(value) else ["float", str(value)]
    if value is None or kind in ("bool", "int"):
        return value
    if kind in ("datetime", "Timestamp"):
        return [kind, value.isoformat(), getattr(value.tzinfo, "key", None)]
    if kind == "timedelta":
        return [kind, value.days, value.seconds, value.microseconds]
    if kind == "Period":
        return [kind, value.ordinal, value.freqstr]
    if kind == "Interval":
        return [kind, encode(value.left), encode(value.right), value.closed]
    if kind in (*_FROM_TEXT, "Timedelta", "NAType", "NaTType"):
        return [kind, value.hex() if kind == "bytes" else str(value)]
    return str(value)


def decode(stored: Any) -> Any:
    """The inverse of `encode`."""
    match stored:
        case ["array", str(dtype), shape, items]:
            kind = np.dtype(dtype)
            if kind.itemsize > 2**12 or kind.kind not in "biufmMOSU":
                raise ValueError(f"its keys have the type {dtype}")
            plain = np.int64 if kind.kind in "mM" else kind
            flat = np.fromiter(map(decode, items), plain, len(items))
            return flat.astype(kind).reshape(shape)
        case ["scalar", array]:
            return decode(array)[()]
        case ["tuple", *items]:
            return tuple(map(decode, items))
        case ["datetime", text, zone]:
            return _in_zone(dt.datetime.fromisoformat(text), zone)
        case ["timedelta", *parts]:
            return dt.timedelta(*parts)
        case [str(kind), text] if kind in _FROM_TEXT:
            return _FROM_TEXT[kind](text)
        case list():
            return _of_pandas(stored)
    return stored


def _of_pandas(stored: list[Any]) -> Any:
    import pandas

    match stored:
        case ["Timestamp", text, zone]:
            return _in_zone(pandas.Timestamp(text), zone)
        case ["Timedelta", text]:
            return pandas.Timedelta(text)
        case ["Period", ordinal, freq]:
            return pandas.Period(ordinal=ordinal, freq=freq)
        case ["Interval", left, right, closed]:
            return pandas.Interval(decode(left), decode(right), closed)
        case ["NAType" | "NaTType" as kind, _]:
            return pandas.NA if kind == "NAType" else pandas.NaT
    raise ValueError("one of its keys has an unknown type")


def _in_zone(moment: dt.datetime, zone: str | None) -> dt.datetime:
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))
