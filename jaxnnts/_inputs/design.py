"""What a regression knows of its columns, and how it makes them from a caller's."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._base.devices import is_traced
from jaxnnts._base.warnings import InputWarning, warn
from jaxnnts._inputs import frames
from jaxnnts._inputs.formula import Formula, parse

if TYPE_CHECKING:
    import pandas

    from jaxnnts._inputs.factors import Evaluator


class Rows(NamedTuple):
    """The arguments of a regression, paired row for row."""

    angles: object
    covariates: object
    weights: object


@dataclasses.dataclass(frozen=True)
class Design:
    """Hashable, and stored as plain data.

    Attributes:
        columns: The name of each column of the design matrix.
        terms: The term that each belongs to.
        formula: Or None, if the caller gives the matrix.
        state: JSON for what the formula learnt from its data: levels and knots.
        reach: The greatest length of a whitened row that was fitted, if it is known. It
            serves only a warning, so designs that differ in it are equal.
    """

    columns: tuple[str, ...]
    terms: tuple[str, ...]
    formula: str | None = None
    state: str = "{}"
    reach: float | None = dataclasses.field(default=None, compare=False)

    @classmethod
    def of_matrix(cls, x: Any) -> "Design":
        while (first := frames.first_set(x)) is not x:
            x = first
        if np.ndim(x) < 2 or not np.shape(x)[-1]:
            raise ValueError(
                f"x must have shape (..., n, p), not {np.shape(x)}: a design matrix, "
                "with a column of ones for the intercept"
            )
        names = tuple(map(str, getattr(x, "columns", range(np.shape(x)[-1]))))
        return cls(names, names)

    @classmethod
    def of_formula(cls, text: str, data: object, weights: object = None) -> "Design":
        """Learn levels and knots from the rows that a fit will use."""
        formula, frame = parse(text), frames.table(data)
        wanted = _weighted(frame, frames.aligned(frame, weights, quiet=True))
        trial = _evaluator(frame, wanted)
        for factor in (formula.response, *formula.factors.values()):
            trial.value(factor.node)
        if not trial.sound.any():
            raise trial.error(wanted, omit=False) or ValueError("x has no data")
        evaluator = _evaluator(frame, trial.sound)
        columns, terms, _ = _matrix(formula, evaluator)
        for doubt in evaluator.doubts:
            warn(InputWarning, doubt)
        state = json.dumps(evaluator.state, default=lambda array: array.tolist())
        return cls(columns, terms, text, state)

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> "Design":
        """From `dataclasses.asdict` of one, which a file may have spoilt."""
        columns, terms, state = record["columns"], record["terms"], record["state"]
        if not (
            all(isinstance(names, list | tuple) for names in (columns, terms))
            and all(isinstance(text, str) for text in (*columns, *terms, state))
            and len(columns) == len(terms) > 0
            and isinstance(record["formula"], str | None)
            and isinstance(record.get("reach"), float | None)
            and isinstance(json.loads(state), dict)
        ):
            raise ValueError("its design has the wrong type or size")
        return cls(
            tuple(columns), tuple(terms), record["formula"], state, record.get("reach")
        )

    def split(self, data: object, weights: object, nan_policy: str) -> Rows:
        """The parts of a DataFrame, or of the pair of the angles and the matrix.

        A formula gives NaN covariates to the rows that it cannot or need not work out.
        """
        if self.formula is None:
            if not isinstance(data, tuple | list) or len(data) != 2:
                raise TypeError("the data of this regression are the pair (theta, x)")
            arguments = {"theta": data[0], "x": data[1], "weights": weights}
            theta, x, weights = frames.paired(arguments, tables=["x"])
            return Rows(theta, frames.each(self._by_name, x), weights)
        frame = frames.table(data)
        weights = frames.aligned(frame, weights)
        wanted = _weighted(frame, weights)
        evaluator = _evaluator(frame, wanted, self._state())
        theta = np.asarray(evaluator.value(parse(self.formula).response.node))
        matrix = self._evaluated(self.formula, evaluator)
        error = evaluator.error(wanted, omit=nan_policy == "omit")
        if error and nan_policy != "propagate":
            raise error
        sound = evaluator.sound
        if theta.dtype.kind == "f":  # What else is wrong with an omitted row is moot.
            theta = np.where(sound, theta, np.nan)
        return Rows(theta, np.where(sound[:, None], matrix, np.nan), weights)

    def matrix(self, x: object) -> ArrayLike:
        """The design matrix of rows to predict."""
        if self.formula is None:
            return self._by_name(x)
        frame = frames.table(x)
        evaluator = _evaluator(frame, np.ones(len(frame), bool), self._state())
        matrix = self._evaluated(self.formula, evaluator)
        if error := evaluator.error(evaluator.rows, omit=False):
            raise error
        return matrix

    def response(self, data: object) -> np.ndarray | None:
        """The angles of a formula, if ``data`` have them."""
        if self.formula is None:
            return None
        frame = frames.table(data)
        evaluator = _evaluator(frame, np.ones(len(frame), bool), self._state())
        try:
            return np.asarray(evaluator.value(parse(self.formula).response.node), float)
        except ValueError:
            return None

    def _evaluated(self, formula: str, evaluator: "Evaluator") -> np.ndarray:
        columns, _, matrix = _matrix(parse(formula), evaluator)
        if columns != self.columns:
            raise ValueError(
                f"the formula gives the columns {list(columns)}, "
                f"but was fitted with {list(self.columns)}"
            )
        return matrix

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

    def _state(self) -> dict[str, Any]:
        def whole_keys(pairs: Iterable[tuple[str, object]]) -> dict[str | int, object]:
            return {int(k) if k.isdigit() else k: v for k, v in pairs}

        return json.loads(self.state, object_pairs_hook=whole_keys)


def _weighted(frame: "pandas.DataFrame", weights: Any) -> np.ndarray:
    """The rows that have weight in some data set; all, if that cannot be told."""
    n, weights = len(frame), frames.column(weights)
    if is_traced(weights) or np.shape(weights)[-1:] != (n,) or not n:
        return np.ones(n, bool)
    return (np.asarray(weights) != 0).reshape(-1, n).any(0)


def _evaluator(
    frame: "pandas.DataFrame", rows: np.ndarray, state: dict[str, Any] | None = None
) -> "Evaluator":
    from jaxnnts._inputs.factors import Evaluator  # It loads pandas and formulaic.

    if frame.empty:
        raise ValueError(f"x has no data: its shape is {frame.shape}")
    return Evaluator(frame, rows, state)


def _matrix(
    formula: Formula, evaluator: "Evaluator"
) -> tuple[tuple[str, ...], tuple[str, ...], np.ndarray]:
    """The names of the columns, the term of each, and their values."""
    import pandas

    factors, n = formula.factors, len(evaluator.frame)
    values = {name: evaluator.value(factor.node) for name, factor in factors.items()}
    levels = {}
    for name, factor in factors.items():
        if isinstance(values[name], str | list):
            raise ValueError(f"{factor.text} in the formula is not a column")
        if np.isscalar(values[name]):
            values[name] = np.full(n, values[name], float)
        if (known := evaluator.categories(factor.text, values[name])) is not None:
            codes = evaluator.codes(factor.text, values[name], known)
            coded = pandas.Categorical(codes, range(max(len(known), 1)))
            values[name], levels[name] = pandas.Series(coded), known or [""]
    matrix = formula.terms.get_model_matrix(
        pandas.DataFrame(index=range(n)), context=values, na_action="ignore"
    )

    def in_callers_words(ours: re.Match[str], quote: bool = False) -> str:
        name, contrast, part = ours.groups()
        text = factors[name].text
        if part is None:
            return f"`{text}`" if quote and ":" in text else text
        return (
            f"{text}[{contrast}{levels[name][int(part)] if name in levels else part}]"
        )

    ours = re.compile(r"(v\d+)(?:\[(T\.|)(\w+)\])?")
    terms = [
        ours.sub(lambda match: in_callers_words(match, quote=True), str(term))
        for term, columns in matrix.model_spec.term_indices.items()
        for _ in columns
    ]
    columns = tuple(ours.sub(in_callers_words, name) for name in matrix.columns)
    return columns, tuple(terms), matrix.to_numpy(float)
