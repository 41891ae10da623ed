"""The values of a formula's factors, worked out from a short list of functions."""

import ast
import dataclasses
import functools
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas

from jaxnnts._inputs import frames, splines

# Numbers ``(n, ...)``, a dict of such columns, a Series of categories, or a constant.
Value = Any

_ELEMENTWISE = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
_ARITHMETIC: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
}
_COMPARISONS: dict[type, np.ufunc] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclasses.dataclass
class Fault:
    """What is wrong with some rows. It matters only if one of them is used."""

    rows: np.ndarray
    problem: str
    missing: bool = False


class Evaluator:
    """Works out factors on one DataFrame, and notes the rows in which that fails.

    Attributes:
        rows: Which rows are wanted.
        state: Knots, means and levels. If none is given, it is learnt from ``rows``.
        faults: Those found so far.
        doubts: Warnings about what was learnt.
    """

    def __init__(
        self, frame: pandas.DataFrame, rows: np.ndarray, state: dict[str, Any] | None
    ) -> None:
        self.frame, self.rows, self.state = frame, rows, state or {}
        self.learning = state is None
        self.faults: list[Fault] = []
        self.doubts: list[str] = []

    @property
    def sound(self) -> np.ndarray:
        """Which of ``rows`` have had no fault."""
        return functools.reduce(lambda a, b: a & ~b.rows, self.faults, self.rows)

    def value(self, node: ast.expr) -> Value:
        try:
            with np.errstate(all="ignore"):
                return self._checked(node)
        except RecursionError:
            raise ValueError("the formula is nested too deeply") from None

    def categories(self, name: str, values: Value) -> list[str] | None:
        """The levels of a factor that is a category; None if it is numbers."""
        key = f"levels of {name}"
        if self.learning and isinstance(values, pandas.Series):
            seen = values[self.rows].drop_duplicates()
            ordered = getattr(values.dtype, "ordered", False)
            labels = map(_label, seen.sort_values() if ordered else seen)
            self.state[key] = list(dict.fromkeys(labels if ordered else sorted(labels)))
        return self.state.get(key, [] if isinstance(values, pandas.Series) else None)

    def codes(self, name: str, values: Value, levels: list[str]) -> np.ndarray:
        """The place of each value among ``levels``; 0, and a fault, if it has none."""
        places = {level: k for k, level in enumerate(levels)}
        which, distinct = pandas.Series(values).factorize()
        found = [
            places.get(_label(v), places.get(_rounded_label(v), -1)) for v in distinct
        ]
        codes = np.array([*found, 0])[which]  # A missing value is a fault already.
        if (unseen := (codes < 0) & self.sound).any():
            known = ", ".join(map(repr, levels)) or "this column as numbers"
            problem = (
                f"{name} has the category {_label(distinct[which[unseen][0]])!r}, "
                f"which the fit has not seen (it knows {known}),"
            )
            self.faults.append(Fault(unseen, problem))
        return codes.clip(0)

    def _checked(self, node: ast.expr) -> Value:
        value = self._unchecked(node)
        text = ast.unparse(node)
        for column in value.values() if isinstance(value, Mapping) else [value]:
            if isinstance(column, np.ndarray | pandas.Series):
                cells = np.asarray(column)
                self._note(pandas.isna(cells), f"{text} is missing (NaN)", missing=True)
                if cells.dtype.kind == "f":
                    self._note(np.isinf(cells), f"{text} is infinite")
        return value

    def _note(self, bad: Value, problem: str, missing: bool = False) -> None:
        rows = np.asarray(np.reshape(bad, (len(self.frame), -1)).any(1))
        if rows.any():
            self.faults.append(Fault(rows, problem, missing))

    def _unchecked(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name() | ast.Call(func=ast.Name(id="Q"), args=[ast.Constant()]):
                column = frames.as_numbers(self._column(node))
                numeric = column.dtype.kind in "fiub"
                return column.to_numpy(float, na_value=np.nan) if numeric else column
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._checked(item) for item in items]
            case ast.UnaryOp(op=op, operand=a) if type(op) in _ARITHMETIC:
                return _applied(node, _ARITHMETIC[type(op)], self._numbers(a))
            case ast.BinOp(left=a, op=op, right=b) if type(op) in _ARITHMETIC:
                both = self._numbers(a), self._numbers(b)
                return 1.0 * _applied(node, _ARITHMETIC[type(op)], *both)
            case ast.Compare(left=a, ops=[op], comparators=[b]) if (
                type(op) in _COMPARISONS
            ):
                both = self._checked(a), self._checked(b)
                return 1.0 * _applied(node, _COMPARISONS[type(op)], *both)
            case ast.Call(func=ast.Name(id="I"), args=[x], keywords=[]):
                return self._checked(x)
            case ast.Call(func=ast.Name(id="C"), args=[x], keywords=[]):
                value = self._checked(x)
                # From the column itself, since a long identifier does not fit a float.
                whole = self._column(x) if isinstance(x, ast.Name) else value
                return _applied(node, pandas.Series, whole, self.frame.index)
            case ast.Call(func=f, args=[x], keywords=[]) if (
                name := ast.unparse(f).removeprefix("np.")
            ) in _ELEMENTWISE:
                return _applied(node, getattr(np, name), self._numbers(x))
            case ast.Call(func=ast.Name(id=name), args=[x, *_]) if (
                name in splines.PARAMETERS
            ):
                return self._transformed(name, node, x)
        known = ", ".join(("C", "I", *splines.PARAMETERS, *_ELEMENTWISE))
        raise ValueError(
            f"a formula is not run as Python, so {ast.unparse(node)} is refused: make "
            f"it a column of the data, or use arithmetic and {known}"
        )

    def _column(self, node: ast.expr) -> pandas.Series:
        spelled = getattr(node, "id", None)
        name = spelled.strip("`") if spelled else ast.literal_eval(node.args[0])  # type: ignore[attr-defined]
        count = list(self.frame.columns).count(name)
        if count != 1:
            found = f"there are {count}" if count else "there is none"
            raise ValueError(f"the formula needs a column {name!r}, and {found}")
        if self.frame[name].dtype.kind in "mM":
            raise TypeError(
                f"{name!r} holds dates or times: make numbers of them first"
            )
        return self.frame[name]

    def _numbers(self, node: ast.expr) -> Value:
        value = self._checked(node)
        if isinstance(value, pandas.Series | str | Mapping | list):
            raise TypeError(
                f"the formula needs numbers where it has {ast.unparse(node)}, which "
                "is text, a category or several columns"
            )
        return value

    def _transformed(self, name: str, call: ast.Call, first: ast.expr) -> Value:
        """A function with options, which may learn from the data."""
        text, x = ast.unparse(call), self._numbers(first)
        if not np.ndim(x):
            raise ValueError(f"{text} needs a column as its first argument")
        named = {k.arg or "**": self._checked(k.value) for k in call.keywords}
        options = splines.bind(
            name, text, list(map(self._checked, call.args[1:])), named
        )
        # Saved fits spell a name in backticks this way.
        key = re.sub("`([^`]*)`", lambda quoted: f"Q({quoted[1]!r})", text)
        low, high = splines.domain(name, options, self.state.get(key, {}))
        problem = (
            f"{ast.unparse(first)} is outside [{low:g}, {high:g}], the range of {text} "
            '(widen it by lower_bound and upper_bound, or give extrapolation="clip"),'
        )
        self._note((x < low) | (x > high), problem)
        if not (sound := self.sound).any():
            raise self.error(self.rows, omit=False) or ValueError("there are no rows")
        evaluate = functools.partial(splines.evaluate, name, text, options)
        if self.learning and key not in self.state:
            evaluate(x[sound], self.state.setdefault(key, {}))
            if name == "cc":
                self.doubts += splines.missing_period(text, options, x[sound])
        if key not in self.state and name != "periodic":
            raise ValueError(f"the fit does not hold what {text} learnt from its data")
        return evaluate(x[_stand_ins(sound)], self.state.get(key, {}))

    def error(self, rows: np.ndarray, omit: bool) -> ValueError | None:
        """The first fault in ``rows``. With ``omit``, a missing value excuses a row."""
        for fault in self.faults:
            rows = rows & ~(fault.rows & (omit and fault.missing))
        for fault in self.faults:
            if (bad := np.flatnonzero(fault.rows & rows)).size:
                label = self.frame.index[bad[0]]
                where = "" if str(label) == str(bad[0]) else f" (labelled {label})"
                advice = ': drop it, or fit with nan_policy="omit"' * fault.missing
                return ValueError(f"{fault.problem} in row {bad[0]}{where}{advice}")
        return None


def _stand_ins(sound: np.ndarray) -> np.ndarray:
    """Each row's own place, or that of a sound row, so that no bad value spreads."""
    return np.where(sound, np.arange(sound.size), sound.argmax())


def _applied(node: ast.expr, f: Callable[..., Value], *arguments: Value) -> Value:
    try:
        return f(*arguments)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(
            f"{ast.unparse(node)} cannot be worked out from these columns"
        ) from None


def _label(value: object) -> str:
    """The name of a level. Whole numbers keep every digit."""
    whole = isinstance(value, numbers.Real) and float(value).is_integer()
    return str(int(value)) if whole else _rounded_label(value)  # type: ignore[call-overload]


def _rounded_label(value: object) -> str:
    """Saved fits may name any level so."""
    return f"{value:.15g}" if isinstance(value, int | float) else str(value)
