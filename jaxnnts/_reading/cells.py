"""From a column of text to numbers, read in one way from top to bottom."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import grammar
from .layout import SAMPLE
from .messages import ReadError, listing, option, plural, quote
from .table import Column
from .units import PERIODS

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

_NOUNS = {
    "radians": "a number of radians",
    "degrees": "a number of degrees",
    "hours": "a number of hours",
    "turns": "a fraction of a turn",
    "clock": "a time of day",
    "date": "a date",
    "compass": "a compass point",
    "month": "a month",
}
_SHORT_DATE = re.compile(r"\d\d\W\w+\W\d\d\b(?!:)")
_SERIAL_EPOCH = dt.datetime(1899, 12, 30)  # Day 0 of spreadsheets.


def at(column: Column, where: Mask | None = None) -> str:
    """Names the first of the marked cells: its row, column and text."""
    k = 0 if where is None else int(where.argmax())
    name = quote(str(column.name))
    return f"Row {column.index[k]}, column {name}: {quote(column.iloc[k])}"


def usual_kind(column: Column) -> str | None:
    """Returns the commonest `grammar.kind` among the column's first values."""
    texts = column[column != ""].drop_duplicates().iloc[:SAMPLE]
    kinds = Counter(filter(None, (grammar.kind(grammar.normalize(t)) for t in texts)))
    return max(kinds, key=kinds.__getitem__, default=None)


def evident_units(column: Column) -> str:
    """Returns the units that the cells themselves show."""
    kind = usual_kind(column)
    if kind in PERIODS:
        return kind
    if kind == "timestamp":
        raise ReadError(
            f"{at(column)} has both a date and a time. Set {option('units', 'clock')} "
            f"for the time of day, or {option('units', 'date')} for the time of year."
        )
    raise ReadError(
        f"{at(column)} does not show its unit. Set {option('units')} to one of "
        f"{', '.join(PERIODS)}."
    )


def _each(column: Column, parse: Callable[..., float], *options: str) -> Floats:
    """Parses each distinct text once."""
    codes, texts = column.factorize()
    values = [parse(grammar.normalize(text), *options) for text in texts]
    return np.array(values, dtype=np.float64).take(codes)


@dataclass(frozen=True)
class Parser:
    """The options that govern cells, and the notes that parsing them adds to."""

    missing: set[str]
    decimal: str | None
    date_order: str | None
    wrap: bool
    notes: list[str]

    def absent(self, column: Column) -> Mask:
        """Marks the cells that are empty or say that their value is missing."""
        codes = {c for c in map(grammar.amount, self.missing) if not np.isnan(c)}

        def absent(text: str) -> bool:
            if not text or text in self.missing:
                return True
            return bool(codes) and grammar.amount(text) in codes  # 999.0 is 999.

        return _each(column, absent).astype(bool)

    def angles(self, column: Column, units: str) -> Floats:
        """Reads a column with no absent cells."""
        settle = partial(self._settle, column, _NOUNS[units])
        text = self._spelled_out(column, units)
        if units == "date":
            values = settle(text, grammar.date, "date_order", self._date_orders(text))
        elif units in ("clock", "compass", "month"):
            values = _each(text, getattr(grammar, units))
            _refuse(column, np.isnan(values), _NOUNS[units])
        else:
            parse = partial(grammar.measure, units=units)
            values = settle(text, parse, "decimal", self._decimals(text, ","))
        return self._within_turn(column, values, units)

    def counts(self, column: Column) -> Floats:
        """Reads a column of counts with no absent cells."""
        marks = self._decimals(column, "[,.]")
        noun = "a count (a whole number, zero or more)"
        return self._settle(column, noun, column, grammar.count, "decimal", marks)

    def _decimals(self, column: Column, telltale: str) -> Sequence[str]:
        if self.decimal:
            return [self.decimal]
        return [".", ","] if re.search(telltale, "".join(column.tolist())) else ["."]

    def _date_orders(self, column: Column) -> Sequence[str]:
        if self.date_order:
            return [self.date_order]
        # Almost any date with a short year could also be read with the year first.
        # That is rare, so it needs the option; the note says how dates were read.
        short = _each(column, lambda text: bool(_SHORT_DATE.match(text))).astype(bool)
        if short.any():
            self.notes.append(
                f"{at(column, short)} was taken to end in the year. If it begins with "
                f"the year, set {option('date_order', 'ymd')}."
            )
        return ["dmy", "mdy"]

    def _settle(
        self,
        column: Column,
        noun: str,
        text: Column,
        parse: Callable[[str, str], float],
        keyword: str,
        choices: Iterable[str],
    ) -> Floats:
        """Tries each value of an option; those that read every cell must agree."""
        readings = {choice: _each(text, parse, choice) for choice in choices}
        failures = {choice: np.isnan(values) for choice, values in readings.items()}
        best, *others = sorted(readings, key=lambda choice: failures[choice].sum())
        # Cells that no choice reads come first: they may be all that is wrong.
        _refuse(column, np.all(list(failures.values()), axis=0), noun, keyword)
        for other in others:
            if failures[best].any():
                raise ReadError(
                    f"{at(column, failures[best])} needs {option(keyword, other)}, "
                    f"unlike another cell. {at(column, failures[other])} needs "
                    f"{option(keyword, best)}. Write the whole column in one way."
                )
            if failures[other].any():
                if keyword == "date_order" or best == ",":
                    self.notes.append(
                        f"{at(column, failures[other])} implies "
                        f"{option(keyword, best)}, which was used."
                    )
            elif (differ := readings[best] != readings[other]).any():
                raise ReadError(
                    f"{at(column, differ)} can be read in two ways. Set "
                    f"{option(keyword, best)} or {option(keyword, other)}."
                )
        return readings[best]

    def _spelled_out(self, column: Column, units: str) -> Column:
        """Rewrites times and dates that a whole column holds as bare numbers."""
        if units not in ("clock", "date") or usual_kind(column.iloc[:1]) != "number":
            return column
        x = _each(column, grammar.amount)
        serial, whole = (x >= 10_000) & (x < 80_000), (x % 1 == 0).all()
        if units == "date" and serial.all():
            how = "a spreadsheet's serial date"
            form = "%Y-%m-%d" if whole else "%Y-%m-%d %H:%M:%S"
            texts = [_from_serial(days).strftime(form) for days in x]
        elif units == "clock" and not whole and (serial | (x >= 0) & (x <= 1)).all():
            how = "a spreadsheet's time, in days"
            texts = [_from_serial(days).strftime("%H:%M:%S") for days in x]
        elif units == "clock" and whole and max(map(len, column)) == 4:
            how = "hours and minutes with no colon"
            texts = [f"{hhmm // 100:.0f}:{hhmm % 100:02.0f}" for hhmm in x]
        else:
            return column
        self.notes.append(
            f"{at(column)} was read as {how} ({texts[0]}), like the rest."
        )
        return type(column)(texts, index=column.index, name=column.name, dtype=object)

    def _within_turn(self, column: Column, values: Floats, units: str) -> Floats:
        period = PERIODS[units]
        slack = 0.005 if units == "radians" else 1e-9  # 2π may be written 6.2832.
        outside = (values < -period / 2 - slack) | (values > period + slack)
        if self.wrap:
            if outside.any():
                cells = plural(int(outside.sum()), "value")
                self.notes.append(f"Wrapped {cells} from outside one turn.")
            return values % period
        if outside.any():
            raise ReadError(
                f"{at(column, outside)} is outside one turn (0 to {period:.4g}, or "
                f"{-period / 2:.4g} to {period / 2:.4g}). If it marks a missing value, "
                f"set {option('missing', column[outside].iloc[0])}; if it is an angle "
                f"in these units ({units}), set {option('wrap', True)}."
            )
        if values.min() < 0 and values.max() > period / 2 + slack:
            self.notes.append(
                f"{at(column, values < 0)} is negative, but others pass half a turn. "
                f"It was kept; if it marks a missing value, set {option('missing')}."
            )
        return values


def _from_serial(days: float) -> dt.datetime:
    return _SERIAL_EPOCH + dt.timedelta(seconds=round(days * 86_400))


def _refuse(column: Column, bad: Mask, noun: str, keyword: str | None = None) -> None:
    """Raises an error for the first unreadable cell, with the likely remedies."""
    if not bad.any():
        return
    texts, message = column[bad], f"{at(column, bad)} is not {noun}"
    if len(texts) > 1:
        message += f" ({len(texts)} rows are unreadable)"
    sentences = [message]
    mostly = 2 * len(texts) > len(column)
    if not mostly or texts.nunique() == 1:
        marker = option("missing", texts.iloc[0][:60])
        sentences.append(f"If it marks a missing value, set {marker}")
    if mostly:
        suspects = filter(None, ("column", "units", keyword))
        sentences.append(f"Check {listing(map(option, suspects))}")
    elif bad[0]:
        row = int(column.index[0])
        sentences.append(f"If it is the column's name, set {option('header', row)}")
    raise ReadError(". ".join(sentences) + ".")
