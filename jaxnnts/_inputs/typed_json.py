"""The values that serve as keys, as JSON that keeps their types. Nothing is run."""

import datetime as dt
import decimal
import math
import zoneinfo
from collections.abc import Callable, Iterable
from importlib import import_module
from typing import Any

import numpy as np


def _pandas(name: str) -> Any:
    return getattr(import_module("pandas"), name)


def _in_zone(moment: dt.datetime, zone: str | None) -> dt.datetime:
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))


def _text(value: object) -> list[str]:
    return [str(value)]


def _moment(value: dt.datetime) -> list[str | None]:
    return [value.isoformat(), getattr(value.tzinfo, "key", None)]


# By the name of a type: from a value to its parts, and from those to the value.
_TYPES: dict[str, tuple[Callable[[Any], Iterable[Any]], Callable[..., Any]]] = {
    "tuple": (list, lambda *items: items),
    "float": (_text, float),
    "Decimal": (_text, decimal.Decimal),
    "bytes": (lambda v: [v.hex()], bytes.fromhex),
    "date": (_text, dt.date.fromisoformat),
    "time": (_text, dt.time.fromisoformat),
    "datetime": (_moment, lambda t, z: _in_zone(dt.datetime.fromisoformat(t), z)),
    "timedelta": (lambda v: [v.days, v.seconds, v.microseconds], dt.timedelta),
    "scalar": (lambda v: [np.asarray(v)], lambda array: array[()]),
    "Timestamp": (_moment, lambda t, z: _in_zone(_pandas("Timestamp")(t), z)),
    "Timedelta": (_text, lambda text: _pandas("Timedelta")(text)),
    "Period": (
        lambda v: [v.ordinal, v.freqstr],
        lambda ordinal, freq: _pandas("Period")(ordinal=ordinal, freq=freq),
    ),
    "Interval": (
        lambda v: [v.left, v.right, v.closed],
        lambda *parts: _pandas("Interval")(*parts),
    ),
    "NAType": (_text, lambda _: _pandas("NA")),
    "NaTType": (_text, lambda _: _pandas("NaT")),
}


def encode(value: Any) -> Any:
    """A list that starts with the name of a type, unless JSON has that type.

    A value of a type that is not known here becomes its text.
    """
    kind = "tuple" if isinstance(value, tuple | list) else type(value).__name__
    if isinstance(value, np.ndarray):
        flat = value.astype(np.int64) if value.dtype.kind in "mM" else value
        items = list(map(encode, flat.ravel().tolist()))
        return ["array", value.dtype.str, value.shape, items]
    if isinstance(value, np.datetime64 | np.timedelta64):
        kind = "scalar"
    elif isinstance(value, np.number | np.bool):
        return encode(value.item())
    if kind in ("NoneType", "bool", "int") or (
        kind == "float" and math.isfinite(value)
    ):
        return value
    return (
        [kind, *map(encode, _TYPES[kind][0](value))] if kind in _TYPES else str(value)
    )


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
        case [str(name), *parts] if name in _TYPES:
            return _TYPES[name][1](*map(decode, parts))
        case list():
            raise ValueError("one of its keys has an unknown type")
    return stored
