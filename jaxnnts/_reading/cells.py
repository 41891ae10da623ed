"""From a column of text to numbers, read in one way from top to bottom."""

from __future__ import annotations

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from . import bulk, grammar, times
from .bulk import Floats, Mask, Texts
from .layout import SAMPLE
from .messages import ReadError, at, listing, on_layout, option, plural
from .table import Column, Table
from .times import Stamps
from .units import MEASURES, MONTH_EDGES, PERIODS, TIMES

_NOUNS = {
    "radians": "a number of radians",
    "degrees": "a number of degrees",
    "hours": "a number of hours",
    "turns": "a fraction of a turn",
    "clock": "a time of day",
    "date": "a date",
    "compass": "a compass point",
    "month": "a month",
    "day-of-year": "a day of the year, from 1 to 366",
    "week": "a date or a weekday, with or without a time",
}
_SHORT_DATE = re.compile(r"\d\d\W\w+\W\d\d\b(?!:)")


def usual_kind(cells: Iterable[str]) -> str | None:
    """Returns the commonest `grammar.kind` among the first distinct values."""
    texts = list(dict.fromkeys(islice(filter(None, cells), 100 * SAMPLE)))[:SAMPLE]
    kinds = Counter(filter(None, map(grammar.kind, texts)))
    return max(kinds, key=kinds.__getitem__, default=None)


def evident_units(column: Column) -> str:
    """Returns the units that the cells themselves show."""
    kind = usual_kind(column)
    if kind in PERIODS:
        return kind
    if kind == "timestamp":
        raise ReadError(
            f"{at(column)} has both a date and a time. Set {option('units', 'clock')} "
            f"for the time of day, {option('units', 'week')} for the time of week, or "
            f"{option('units', 'date')} for the time of year."
        )
    if grammar.is_weekday(column.iloc[0]):
        return "week"
    raise ReadError(
        f"{at(column)} does not show its unit. Set {option('units')} to one of "
        f"{', '.join(PERIODS)}."
    )


def markers(missing: Iterable[object]) -> set[str]:
    """Returns the usual texts for a missing value, and those that are given."""
    return {*grammar.MISSING, *(grammar.normalize(str(x)) for x in missing)} - {""}


def _require_years(column: Column, weekdays_do: bool) -> None:
    column = column[~bulk.begin_with_a_year(column.to_numpy())]
    if (lacking := _each(column, grammar.lacks_year, weekdays_do).astype(bool)).any():
        unknown = "weekday" if weekdays_do else f"offset for {option('timezone')}"
        raise ReadError(
            f"{at(column, lacking)} has no year, so its {unknown} cannot be known. "
            f"Write the year{' or the weekday' * weekdays_do}."
        )


def _each(
    column: Column,
    parse: Callable[..., Any],
    *options: Any,
    quick: Callable[[Texts], Floats] | None = None,
) -> Floats:
    """Parses each distinct text once, of those that `quick` leaves NaN."""
    values = quick(column.to_numpy()) if quick else np.full(len(column), np.nan)
    left = np.isnan(values if values.ndim == 1 else values[:, 0])
    if left.any():
        codes, texts = column[left].factorize()
        parsed = [parse(grammar.normalize(text), *options) for text in texts]
        values[left] = np.array(parsed, dtype=np.float64)[codes]
    return values


@dataclass(frozen=True)
class Parser:
    """The options that govern cells, and the notes that parsing them adds to."""

    missing: set[str]
    decimal: str | None
    date_order: str | None
    timezone: str | None
    period: float | None
    wrap: bool
    notes: list[str] = field(default_factory=list)
    epoch: dt.datetime = Table.epoch  # Day 0 of the file's serial numbers.

    @cached_property
    def _codes(self) -> list[float]:
        return [x for x in map(grammar.amount, self.missing) if not np.isnan(x)]

    def is_missing(self, text: str) -> bool:
        if not text or text in self.missing:
            return True
        # As a number too, since 999.0 is 999.
        return bool(self._codes) and grammar.amount(text) in self._codes

    def absent(self, column: Column) -> Mask:
        """Marks the cells that are empty or say that their value is missing."""

        def quick(texts: Texts) -> Floats:
            if not re.search(r"\d", "".join(self.missing)):
                return np.where(np.char.isdigit(texts.astype("U1")), 0, np.nan)
            x, marks = bulk.numbers(texts), np.array([*self.missing], object)
            dated = bulk.begin_with_a_year(texts) & ~bulk.begin_with_a_year(marks).any()
            return np.where(np.isnan(x) & ~dated, np.nan, np.isin(x, self._codes))

        return _each(column, self.is_missing, quick=quick).astype(bool)

    def angles(self, column: Column, units: str) -> Floats:
        """Reads a column with no absent cells."""
        if units == "week" and _are_hours(column):
            values = self._hours_of_week(column)
        elif units in TIMES:
            stamps = self.stamps(column, units)
            values = stamps.folded(units)
            if units != "date" and self.timezone is None:
                self.notes.extend(times.zone_doubts(column, stamps))
        elif units in MEASURES:
            values = self._measures(column, units)
        elif units == "day-of-year":
            values = self._days(column)
        else:
            values = _each(column, getattr(grammar, units))
            _refuse(column, np.isnan(values), _NOUNS[units])
        if self.period is None or units not in MEASURES:
            return self._within_turn(column, values, units, PERIODS[units])
        factor = PERIODS[units] / self.period
        self.notes.append(
            f"Took {self.period:g} as one turn, so 1 is {factor:.6g} {units}."
        )
        return self._within_turn(column, values, units, self.period) * factor

    def elapsed(
        self, column: Column, units: str, last: bool
    ) -> tuple[Floats, Stamps | None]:
        """Reads the starts of arcs, or their `last` ends; with their stamps if dated.

        A date keeps its whole turns. A day or a month that is named is in the arc.
        """
        if units in TIMES and not (units == "week" and _are_hours(column)):
            text = self._spelled_out(column, "date" if units == "clock" else units)
            dated = ~np.isnan(_each(text, grammar.stamp, None, quick=bulk.stamps)[:, 0])
            if dated.any() and not dated.all():
                raise ReadError(
                    f"{at(column, ~dated)} has no date, unlike other cells."
                )
            stamps = self.stamps(column, "date" if dated.any() else units)
            if units == "week" and dated.any():  # Move each date to its weekday.
                shift = self.stamps(column, units).days - stamps.days
                stamps = stamps._replace(days=stamps.days + (shift + 3) % 7 - 3)
            if (whole := np.isnan(stamps.hours)).any():
                self.notes.append("Took a day with no time to be observed throughout.")
            hours = np.where(whole, 24 * last, stamps.hours)
            stamps = stamps._replace(hours=hours)
            if units != "date" and self.timezone is None:
                self.notes.extend(times.zone_doubts(column, stamps))
            if dated.any():
                return stamps.elapsed(units), stamps
            return stamps.folded(units), None
        if self.wrap and units in MEASURES:  # Wrapping would lose the whole turns.
            scale = PERIODS[units] / (self.period or PERIODS[units])
            return self._measures(column, units) * scale, None
        values = self.angles(column, units)
        if units == "month":
            edges = np.array(MONTH_EDGES, float)
            values = edges[edges.searchsorted(values) - 1 + last]
        elif units == "day-of-year" and (values % 1 == 0.5).all():
            values = values - 0.5 + last
        return values, None

    def stamps(self, column: Column, units: str) -> Stamps:
        """Reads dates, times or both; the part that `units` names must be there."""
        text = self._spelled_out(column, units)
        dated = units != "clock" or self.timezone is not None
        orders = self._date_orders(text) if dated else [""]
        # A weekday has no date, and so no offset from UTC to be moved by.
        named = units == "week" and self.timezone is None
        parse = grammar.weekday_stamp if named else grammar.stamp
        parts = {o: _each(text, parse, o, quick=bulk.stamps) for o in orders}
        order = orders[0]
        if dated:
            days = {
                o: np.where(p[:, 1] > 24, np.nan, p[:, 0]) for o, p in parts.items()
            }
            noun = _NOUNS["week" if named else "date"]
            if units != "date" and not named:
                noun += f", as {option('timezone')} needs"
            order = self._settle(column, noun, days, "date_order")
        if units == "week" or self.timezone is not None:
            _require_years(text, named)
        stamps = times.with_midnights(column, Stamps(*parts[order].T), self.notes)
        if units == "clock":
            _refuse(column, np.isnan(stamps.hours), _NOUNS[units])
        if self.timezone is None:
            return stamps
        return times.in_zone(column, stamps, self.timezone, self.notes)

    def numbers(self, column: Column, *, strict: bool = True) -> Floats:
        """Reads a column of any numbers; unless `strict`, other cells give NaN."""
        known = np.full(len(column), strict)
        if not strict:
            known = ~np.isnan(_each(column, grammar.amount, quick=bulk.numbers))
        values = np.full(len(column), np.nan)
        parse = partial(grammar.number, thousands=True)
        values[known] = self._read(column[known], parse, "a number")
        return values

    def weights(self, column: Column, noun: str = "a weight") -> Floats:
        values = self.numbers(column)
        _refuse(column, values < 0, f"{noun} (a number, zero or more)")
        return values

    def counts(self, column: Column) -> Floats:
        """Reads a column of counts with no absent cells."""
        noun = "a count (a whole number, zero or more)"
        if (np.nan_to_num(_each(column, grammar.amount)) % 1).any():
            noun += "; multiply shares by the number of observations, and round them"
        return self._read(column, grammar.count, noun)

    def _read(self, column: Column, parse: Callable[..., float], noun: str) -> Floats:
        """Tries each decimal mark that could be meant; 1.250 may be a count."""
        counting, joined = parse is grammar.count, "".join(column.tolist())
        doubtful = "," in joined or (counting and "." in joined)
        quick = {} if counting else {".": bulk.numbers}
        readings = {
            mark: _each(column, parse, mark, quick=quick.get(mark))
            for mark in self.decimal or (".," if doubtful else ".")
        }
        return readings[self._settle(column, noun, readings, "decimal")]

    def _measures(self, column: Column, units: str) -> Floats:
        return self._read(column, partial(grammar.measure, units=units), _NOUNS[units])

    def _days(self, column: Column) -> Floats:
        """Day 1 starts at zero. Whole days are taken at noon."""
        days = self._read(column, grammar.number, _NOUNS["day-of-year"])
        _refuse(column, (days < 1) | (days >= 367), _NOUNS["day-of-year"])
        if (leap := days >= 366).any():
            self.notes.append(f"{at(column, leap)} was taken as 31 December, like 365.")
        return days - leap - (0.5 if (days % 1 == 0).all() else 1)

    def _hours_of_week(self, column: Column) -> Floats:
        hours = self._measures(column, "hours")
        if self.timezone is not None:
            raise ReadError(f"{at(column)} has no date, as {option('timezone')} needs.")
        if hours.max() <= 7:
            raise ReadError(
                f"{at(column)} may be the number of a day, as none is above 7. Write "
                "the names of the days, or hours from Monday 00:00."
            )
        self.notes.append("Took the numbers as hours from Monday 00:00.")
        return hours

    def _date_orders(self, column: Column) -> Sequence[str]:
        if self.date_order:
            return [self.date_order]
        column = column[~bulk.begin_with_a_year(column.to_numpy())]
        # Almost any date with a short year could also be read with the year first.
        # That is rare, so it needs the option; the note says how dates were read.
        short = _each(column, lambda text: bool(_SHORT_DATE.match(text))).astype(bool)
        if short.any():
            self.notes.append(
                f"{at(column, short)} was taken to end in the year. If it begins with "
                f"the year, set {option('date_order', 'ymd')}."
            )
        return ["dmy", "mdy"] if len(column) else ["ymd"]

    def _settle(
        self, column: Column, noun: str, readings: dict[str, Floats], keyword: str
    ) -> str:
        """Chooses a value of an option; those that read every cell must agree."""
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
        return best

    def _spelled_out(self, column: Column, units: str) -> Column:
        """Rewrites times and dates that a whole column holds as bare numbers."""
        if usual_kind(column.iloc[:1]) != "number":
            return column
        x = _each(column, grammar.amount)
        serial, whole = (x >= 10_000) & (x < 80_000), (x % 1 == 0).all()
        if units != "clock" and serial.all():
            how = "a spreadsheet's serial date"
            form = "%Y-%m-%d" if whole else "%Y-%m-%d %H:%M:%S"
            texts = [_from_serial(days, self.epoch).strftime(form) for days in x]
        elif units == "clock" and not whole and (serial | (x >= 0) & (x <= 1)).all():
            how = "a spreadsheet's time, in days"
            texts = [_from_serial(days, self.epoch).strftime("%H:%M:%S") for days in x]
        elif units == "clock" and whole and max(map(len, column)) == 4:
            how = "hours and minutes with no colon"
            texts = [f"{hhmm // 100:.0f}:{hhmm % 100:02.0f}" for hhmm in x]
        else:
            return column
        self.notes.append(
            f"{at(column)} was read as {how} ({texts[0]}), like the rest."
        )
        return type(column)(texts, index=column.index, name=column.name, dtype=object)

    def _within_turn(
        self, column: Column, values: Floats, units: str, period: float
    ) -> Floats:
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
                + f" For hours of the week, set {option('units', 'week')}."
                * bool(units == "hours" and 48 < values.max() <= PERIODS["week"])
            )
        if values.min() < 0 and values.max() > period / 2 + slack:
            self.notes.append(
                f"{at(column, values < 0)} is negative, but others pass half a turn. "
                f"It was kept; if it marks a missing value, set {option('missing')}."
            )
        return values


def _are_hours(column: Column) -> bool:
    """Whether it holds numbers, and smaller ones than those that stand for dates."""
    if usual_kind(column.iloc[:1]) != "number":
        return False
    return bool(np.nanmin(_each(column, grammar.amount, quick=bulk.numbers)) < 10_000)


def _from_serial(days: float, epoch: dt.datetime) -> dt.datetime:
    return epoch + dt.timedelta(seconds=round(days * 86_400))


def _refuse(column: Column, bad: Mask, noun: str, keyword: str | None = None) -> None:
    """Raises an error for the first unreadable cell, with the likely remedies."""
    if not bad.any():
        return
    texts, message = column[bad], f"{at(column, bad)} is not {noun}"
    if len(texts) > 1:
        message += f" ({len(texts)} rows are unreadable)"
    sentences, mostly = [f"{message}."], 2 * len(texts) > len(column)
    if not mostly or texts.nunique() == 1:
        marker = option("missing", texts.iloc[0][:60])
        sentences.append(f"If it marks a missing value, set {marker}.")
    if mostly:
        suspects = filter(None, ("column", "units", keyword))
        sentences.append(f"Check {listing(map(option, suspects))}.")
    elif bad[0]:
        header = option("header", int(column.index[0]))
        sentences.append(on_layout(f"If it is the column's name, set {header}."))
    raise ReadError(" ".join(sentences))
