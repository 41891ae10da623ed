"""Choosing rows: a column, a comparison and a value. Nothing is evaluated."""

import operator
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from . import grammar
from .bulk import Floats, Mask
from .cells import Parser
from .messages import ReadError, at, option, plural
from .table import Column, Table

_COMPARISONS = {
    "==": operator.eq,
    "!=": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "=": operator.eq,
    "<": operator.lt,
    ">": operator.gt,
}
_FORM = re.compile(
    rf"""\s*(`.+?`|".+?"|'.+?'|[^<>=!]+?)\s*({"|".join(_COMPARISONS)})\s*([^<>=\s].*?)\s*"""
)


class Condition(NamedTuple):
    text: str
    column: str
    comparison: str
    value: str

    @classmethod
    def parse(cls, text: str) -> "Condition":
        if not isinstance(text, str) or not (found := _FORM.fullmatch(text)):
            raise ReadError(
                f"{option('where', text)} must be a column, one of == != < <= > >=, "
                "and a value, as in 'speed > 0'."
            )
        if _unquoted(found[3]) == found[3] and re.search("[<>=]", found[3]):
            raise ReadError(
                f"{option('where', text)} holds two comparisons. Give each by itself."
            )
        return cls(text, _unquoted(found[1]), found[2], found[3])

    def holds(self, table: Table, parser: Parser) -> Mask:
        """Marks the rows that meet it, and notes how many do not."""
        column = table[table.position(self.column, "where")]
        compare, word = _COMPARISONS[self.comparison], grammar.normalize(self.value)
        kind = grammar.kind(word) if _unquoted(self.value) == self.value else None
        unknown, met = parser.absent(column), np.zeros(len(column), bool)
        ordered = compare not in (operator.eq, operator.ne)
        if kind == "number" and (ordered or not parser.is_missing(word)):
            values = parser.numbers(column[~unknown], strict=ordered)
            met[~unknown] = compare(values, grammar.amount(word))
        elif not ordered:
            met, unknown[:] = compare(column, _unquoted(self.value)).to_numpy(), False
        else:
            met[~unknown] = compare(*self._times(column[~unknown], parser))
        rows = plural(int((~met).sum()), "row")
        note = f"Left out {rows} by {option('where', self.text)}"
        lacking = f", {unknown.sum()} of them for a missing value" * bool(unknown.any())
        parser.notes.append(f"{note}{lacking}.")
        return met

    def _times(self, column: Column, parser: Parser) -> tuple[Floats, float]:
        """The cells and the value, as days, times of day or both: as the value is."""
        word = grammar.normalize(_unquoted(self.value))
        day, hour, offset = grammar.stamp(word, "ymd")
        iso = re.match(r"\d{4}-", word)
        if np.isnan(day if iso else hour) or (not iso and not np.isnan(day)):
            raise ReadError(
                f"{option('where', self.text)} needs a number, a date such as "
                f"2024-03-14 or a time such as 17:45 after {self.comparison}."
            )
        stamps = parser.stamps(column, "date" if iso else "clock")
        if not np.isnan(offset):
            if (lacking := ~np.isfinite(stamps.offsets + offset)).any():
                raise ReadError(
                    f"{at(column, lacking)} and {option('where', self.text)} need an "
                    "offset each, such as +02:00, or neither. Or set "
                    f"{option('timezone')}."
                )
            if iso:
                return stamps.instants, round(24 * day + hour - offset, 7)
            hours = stamps.hours - stamps.offsets + offset
            return hours.round(7) % 24, round(hour, 7)
        if not iso or np.isnan(hour):
            return (stamps.days, day) if iso else (stamps.hours, hour)
        return 24 * stamps.days + np.nan_to_num(stamps.hours), 24 * day + hour


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "`\"'"
    return text[1:-1] if quoted else text


def meeting(conditions: Iterable[Condition], table: Table, parser: Parser) -> Table:
    """Returns the rows of a table that meet all of the conditions."""
    if not (each := [condition.holds(table, parser) for condition in conditions]):
        return table
    if not (kept := np.all(each, 0)).any():
        raise ReadError(f"No row meets {option('where')}. " + " ".join(parser.notes))
    return replace(table, kept=kept)
