"""What a regression knows of its columns, and how a formula makes them.

Formulaic parses the formula, codes the categories and gives the splines. It would run
each factor as Python, so `_Reader` works them out instead, from a short list of names.
"""

import ast
import dataclasses
import json
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

_ELEMENTWISE = ("abs", "cos", "exp", "log", "log10", "log1p", "log2", "sin", "sqrt")
_STATEFUL = ("bs", "cc", "center", "cr", "poly", "scale")
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}


@dataclasses.dataclass(frozen=True)
class Design:
    """Hashable, and stored as plain data.

    Attributes:
        columns: The name of each column of the design matrix.
        terms: The term that each belongs to.
        formula: Or None, if the caller gives the matrix.
        state: JSON for what the formula learnt from its data: levels and knots.
    """

    columns: tuple[str, ...]
    terms: tuple[str, ...]
    formula: str | None = None
    state: str = "{}"

    @classmethod
    def of_matrix(cls, x: Any) -> "Design":
        while isinstance(x, Mapping) or _is_list_of_matrices(x):
            x = next(iter(x.values() if isinstance(x, Mapping) else x))
        if np.ndim(x) < 2 or not np.shape(x)[-1]:
            raise ValueError(
                f"x must have shape (..., n, p), not {np.shape(x)}: a design matrix, "
                "with a column of ones for the intercept"
            )
        names = tuple(map(str, getattr(x, "columns", range(np.shape(x)[-1]))))
        return cls(names, names)

    @classmethod
    def of_formula(cls, formula: str, frame: Any) -> "Design":
        reader = _Reader(frame, {}, learning=True)
        matrix = reader.matrix(_parse(formula).rhs)
        terms = matrix.model_spec.term_indices
        each = tuple(str(term) for term, columns in terms.items() for _ in columns)
        state = json.dumps(reader.state, default=lambda array: array.tolist())
        return cls(tuple(matrix.columns), each, formula, state)

    def split(self, data: Any) -> tuple[Any, Any]:
        """The angles and the matrix, of a DataFrame or of the pair of them."""
        if self.formula is not None:
            ((response,),) = (term.factors for term in _parse(self.formula).lhs)
            return np.asarray(self._reader(data).factor(response)), self.matrix(data)
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError("the data of this regression are the pair (theta, x)")
        return data[0], self.matrix(data[1])

    def matrix(self, x: Any) -> Any:
        """The design matrix, with NaN in the rows that miss a value."""
        if self.formula is None:
            return self._by_name(x)
        reader = self._reader(x)
        matrix = reader.matrix(_parse(self.formula).rhs)
        if tuple(matrix.columns) != self.columns:
            raise ValueError(
                f"the formula gives the columns {list(matrix.columns)}, "
                f"but was fitted with {list(self.columns)}"
            )
        return np.where(reader.missing[:, None], np.nan, matrix.to_numpy(float))

    def _by_name(self, x: Any) -> Any:
        """A DataFrame's columns in the fitted order, if both have names."""
        names = [str(name) for name in getattr(x, "columns", ())]
        if sorted(names) == sorted(set(self.columns)):
            return x.iloc[:, list(map(names.index, self.columns))]
        named = not any(all(map(str.isdigit, each)) for each in (names, self.columns))
        if named and tuple(names) != self.columns:
            raise ValueError(
                f"x has the columns {names}, but the fit has {list(self.columns)}: "
                "rename them, or pass an array to go by position"
            )
        return x

    def _reader(self, frame: Any) -> "_Reader":
        def whole_keys(pairs: list[tuple[str, Any]]) -> dict[Any, Any]:
            return {int(k) if k.isdigit() else k: v for k, v in pairs}

        return _Reader(frame, json.loads(self.state, object_pairs_hook=whole_keys))


def _is_list_of_matrices(x: Any) -> bool:
    return isinstance(x, list | tuple) and bool(x) and np.ndim(x[0]) > 1


def _parse(formula: str) -> Any:
    try:
        import formulaic
    except ImportError as error:
        raise ImportError(
            "a formula needs formulaic: pip install formulaic, "
            'or pip install ".[formula]" in the checkout'
        ) from error
    try:
        parsed: Any = formulaic.Formula(formula)
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise ValueError(f"the formula cannot be parsed: {error}") from None
    sides = [getattr(parsed, side, None) for side in ("lhs", "rhs")]
    if not all(isinstance(side, formulaic.SimpleFormula) for side in sides) or [
        len(term.factors) for term in parsed.lhs
    ] != [1]:
        raise ValueError(f'a formula has the form "angle ~ terms", not {formula!r}')
    return parsed


def _periodic(x: Any, period: float, order: int = 1) -> dict[str, np.ndarray]:
    theta, waves = np.asarray(x, float) * (2 * np.pi / period), (np.cos, np.sin)
    return {
        f"{f.__name__}{k}": f(k * theta) for k in range(1, order + 1) for f in waves
    }


class _Reader:
    """Works out the factors of a formula on one DataFrame."""

    def __init__(self, frame: Any, state: dict[str, Any], learning: bool = False):
        import pandas

        if isinstance(frame, Mapping):
            columns = np.broadcast_arrays(*map(np.atleast_1d, frame.values()))
            frame = pandas.DataFrame(dict(zip(frame, columns, strict=True)))
        if not isinstance(frame, pandas.DataFrame):
            raise TypeError(f"a formula needs a DataFrame, not {type(frame).__name__}")
        self.frame, self.state = frame.reset_index(drop=True), state
        self.learning, self.missing = learning, np.zeros(len(frame), bool)

    def matrix(self, terms: Any) -> Any:
        from formulaic import SimpleFormula
        from formulaic.parser.types import Factor, Term

        values = {}

        def looked_up(factor: Any) -> Any:
            if factor.eval_method is Factor.EvalMethod.LITERAL:
                return factor
            if factor.expr not in values:
                values[factor.expr] = self._coded(factor.expr, self.factor(factor))
            return Factor(factor.expr, eval_method="lookup")

        plain = SimpleFormula([Term(map(looked_up, term.factors)) for term in terms])
        rows = self.frame.iloc[:, :0]
        return plain.get_model_matrix(rows, context=values, na_action="ignore")

    def factor(self, factor: Any) -> Any:
        if factor.eval_method.value == "lookup":
            return self._column(factor.expr)
        text = re.sub("`([^`]*)`", lambda name: f"Q({name[1]!r})", factor.expr)
        with np.errstate(all="ignore"):  # The fit names the row that is not finite.
            return self._value(ast.parse(text, mode="eval").body)

    def _column(self, name: str) -> Any:
        if name not in self.frame.columns:
            raise ValueError(f"the formula needs a column {name!r}, and there is none")
        column = self.frame[name]
        self.missing |= column.isna().to_numpy()
        if column.dtype.kind in "mM":
            raise TypeError(
                f"{name!r} holds dates or times: make numbers of them first"
            )
        numeric = column.dtype.kind in "fiub"
        return column.to_numpy(float, na_value=np.nan) if numeric else column

    def _value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=int() | float() | str() as value):
                return value
            case ast.Name(id=name):
                return self._column(name)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return [self._value(item) for item in items]
            case ast.UnaryOp(op=op, operand=a) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self._value(a))
            case (
                ast.BinOp(left=a, op=op, right=b)
                | ast.Compare(left=a, ops=[op], comparators=[b])
            ) if type(op) in _OPERATORS:
                return 1.0 * _OPERATORS[type(op)](self._value(a), self._value(b))
            case ast.Call() if (function := self._function(node)) is not None:
                named = {k.arg or "**": self._value(k.value) for k in node.keywords}
                return function(*map(self._value, node.args), **named)
        known = ", ".join(("C", "I", "periodic", *_STATEFUL, *_ELEMENTWISE))
        raise ValueError(
            f"a formula is not run as Python, so {ast.unparse(node)} is refused: make "
            f"it a column of the data, or use arithmetic and {known}"
        )

    def _function(self, call: ast.Call) -> Any:
        import pandas
        from formulaic.transforms import TRANSFORMS

        name = ast.unparse(call.func)
        if (plain := name.removeprefix("np.")) in _ELEMENTWISE:
            return lambda x: getattr(np, plain)(x)
        if name in _STATEFUL:
            state = self.state.setdefault(ast.unparse(call), {})
            # These would otherwise span the intercept, and be collinear with it.
            usual = {"constraints": "center"} if name in ("cc", "cr") else {}
            if isinstance(state.get("constraints"), list):
                state["constraints"] = np.array(state["constraints"])
            transform: Any = TRANSFORMS[name]
            return lambda *a, **named: transform(*a, **usual | named, _state=state)
        return {
            "C": lambda x: pandas.Series(x, dtype=object),
            "I": lambda x: x,
            "Q": self._column,
            "periodic": _periodic,
        }.get(name)

    def _coded(self, name: str, values: Any) -> Any:
        """Numbers as they are, and all else as a category of the fitted levels."""
        import pandas

        key = f"levels of {name}"
        if not isinstance(values, pandas.Series) and key not in self.state:
            return values
        known = ~np.asarray(pandas.isna(values))
        texts = [f"{v:.15g}" if isinstance(v, int | float) else str(v) for v in values]
        labels = np.array(texts, object)[known]
        levels = self.state.setdefault(key, sorted(set(labels)) * self.learning)
        if unseen := sorted(set(labels) - set(levels)):
            raise ValueError(
                f"{name} has the category {unseen[0]!r}, which the fit has not seen: "
                f"it knows {', '.join(map(repr, levels)) or 'this column as numbers'}"
            )
        return pandas.Series(texts).where(known).astype(pandas.CategoricalDtype(levels))
