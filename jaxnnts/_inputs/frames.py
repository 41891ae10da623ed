"""Data that come in pandas's containers or in a dict. Arrays never load pandas."""

import re
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.warnings import InputWarning, warn

if TYPE_CHECKING:
    import pandas

# Fewer columns than this are more likely to be variables than observations.
_FEW_COLUMNS = 12
_LATITUDE = re.compile(r"(?<!co)(?<!co[-_. ])(latitud|(?<![a-z])lats?(?![a-z]))", re.I)

Unlabelled = tuple[Any, Any, tuple[str, ...] | None]


def label(key: object) -> str:
    """The key of a group, as text."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def column(value: Any) -> Any:
    """A DataFrame of one column as that column; all else as it is."""
    one = hasattr(value, "columns") and getattr(value, "shape", ())[1:] == (1,)
    if not one:
        return value
    return value.iloc[:, 0] if hasattr(value, "iloc") else value.to_numpy()[:, 0]


def as_numbers(values: Any) -> Any:
    """A Series of objects that are all numbers or missing, as floats; else as it is."""
    if (
        not hasattr(values, "hasnans")
        or values.dtype.kind != "O"
        or hasattr(values, "cat")
    ):
        return values
    return (
        values.astype(object).where(values.notna(), np.nan).astype(float)
        if checks.are_numbers(values.dropna())
        else values
    )


def each(f: Callable[[Any], object], value: Any) -> Any:
    """``f`` of a table, or of each in a dict or a list of them."""
    if isinstance(value, Mapping):
        return {key: f(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and value and hasattr(value[0], "columns"):
        return [f(item) for item in value]
    return f(value)


def groups(name: str, value: Any) -> dict[str, Any] | None:
    """The data sets of a dict or a groupby, by their `label`; None for all else."""
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif hasattr(type(value), "get_group"):
        pairs = list(iter(value))
        if lost := len(value.obj) - sum(len(group) for _, group in pairs):
            raise ValueError(
                f"the groupby for {name} leaves out {lost} of its rows, whose key is "
                "missing: drop them first, or pass dropna=False to groupby"
            )
    else:
        return None
    found = {label(key): group for key, group in pairs}
    if len(found) < len(pairs):
        raise ValueError(f"the keys of {name} must differ as text, to serve as labels")
    return found


def first_set(data: Any) -> Any:
    """The first data set of a dict, a groupby or a list; anything else as it is."""
    if isinstance(data, Mapping):
        return next(iter(data.values()), ())
    if hasattr(type(data), "get_group"):
        return data.obj if not len(data) else next(iter(data))[1]
    nested = isinstance(data, list | tuple) and data and np.ndim(data[0]) > 1
    return data[0] if nested else data


def shape_of_first(data: Any) -> tuple[int, ...]:
    """Of the `first_set`, as far as its first rows show."""
    first = first_set(data)
    if isinstance(first, list | tuple):
        return (len(first), *(np.shape(first[0]) if first else ()))
    return np.shape(first)


def names_a_latitude(name: object) -> bool:
    return bool(_LATITUDE.search(str(name)))


def paired(arguments: Mapping[str, Any], tables: Collection[str] = ()) -> list[Any]:
    """Arguments that go together observation by observation, put in one order.

    Groups are matched by their keys, and come back as dicts. What has an index is
    matched by its labels, and comes back with the index of the first to have one.

    Args:
        arguments: By name, the data first. None stays None.
        tables: The names of those that have a row, not a number, for an observation.
    """
    (first, data), *_ = arguments.items()
    if (labelled := groups(first, data)) is None:
        return _paired_sets(arguments, tables)
    lists = {}
    for name, value in arguments.items():
        found = labelled if name == first else groups(name, value)
        if found is None and value is not None:
            raise TypeError(f"{name} must be a dict or a groupby, as {first} is")
        if odd := labelled.keys() ^ (labelled if found is None else found).keys():
            raise ValueError(f"{first} and {name} differ in the label {min(odd)!r}")
        lists[name] = found and [found[key] for key in labelled]
        if name not in tables and any(
            hasattr(column(group), "columns") for group in lists[name] or ()
        ):
            raise ValueError(
                f'{name} has several columns: choose one, as groupby(...)["x"]'
            )
    return [
        sets and dict(zip(labelled, sets, strict=True))
        for sets in _paired_sets(lists, tables)
    ]


def unlabelled(name: str, data: Any, weights: Any, table: bool = False) -> Unlabelled:
    """`paired` data and weights as arrays or lists, and the labels of any groups."""
    data, weights = paired({name: data, "weights": weights}, [name] * table)
    if not isinstance(data, dict):
        return data, weights, None
    return list(data.values()), weights and list(weights.values()), tuple(data)


def aligned(frame: "pandas.DataFrame", weights: object, quiet: bool = False) -> Any:
    """``weights`` in the order of the rows of ``frame``."""
    return _aligned({"x": frame, "weights": weights}, ["x"], quiet)[1]


def table(data: Any) -> "pandas.DataFrame":
    """A DataFrame, of one or of a dict of columns, in which a single value repeats."""
    import pandas

    if isinstance(data, pandas.DataFrame):
        return data
    if not isinstance(data, Mapping):
        raise TypeError(f"a formula needs a DataFrame, not {type(data).__name__}")
    columns = [
        pandas.Series(
            v if isinstance(v, pandas.Series | pandas.Categorical) else np.atleast_1d(v)
        ).reset_index(drop=True)
        for v in _aligned(data, ())
    ]
    shapes = {str(name): c.shape for name, c in zip(data, columns, strict=True)}
    (n,) = checks.broadcast(**shapes) or (0,)
    whole = (c.repeat(n // max(len(c), 1)).reset_index(drop=True) for c in columns)
    return pandas.DataFrame(dict(zip(data, whole, strict=True)))


def warn_if_tall(name: str, value: Any) -> None:
    """Warn of a DataFrame whose columns look like the data sets, and not its rows."""
    if hasattr(value, "columns") and 1 < value.shape[1] <= _FEW_COLUMNS:
        rows, columns = value.shape
        if rows >= 2 * columns:
            warn(
                InputWarning,
                f"each row of the DataFrame {name} is taken for a data set, which "
                f"makes {rows:,} of {columns} angles each. To fit its columns pass "
                f"dict({name}.items()), or to confirm the rows {name}.to_numpy()",
            )


def _paired_sets(arguments: Mapping[str, Any], tables: Collection[str]) -> list[Any]:
    """`_aligned`, and then the same within lists of data sets."""
    values = dict(zip(arguments, _aligned(arguments, tables), strict=True))
    lists = {
        name: value
        for name, value in values.items()
        if isinstance(value, list | tuple) and value and not np.isscalar(value[0])
    }
    if len(set(map(len, lists.values()))) == 1:
        rows = [
            _aligned(dict(zip(lists, row, strict=True)), tables)
            for row in zip(*lists.values(), strict=True)
        ]
        values |= dict(zip(lists, map(list, zip(*rows, strict=True)), strict=True))
    return list(values.values())


def _aligned(
    arguments: Mapping[str, Any], tables: Collection[str], quiet: bool = False
) -> list[Any]:
    """The values, of which those from pandas take the labels of the first such."""
    values = []
    first: dict[int, tuple[str, pandas.Index]] = {}
    for name, value in arguments.items():
        value = value if name in tables else as_numbers(column(value))
        axes = value.axes if hasattr(value, "iloc") else []
        axes = axes[:1] if name in tables else axes
        for axis, own in enumerate(axes):
            # Axes pair off from the last, that of the observations, as in NumPy.
            other, labels = first.setdefault(len(axes) - axis, (name, own))
            if len(own) != len(labels) or own.equals(labels):
                continue
            if own.is_unique and labels.is_unique and own.isin(labels).all():
                value = value.take(own.get_indexer(labels), axis=axis)
                continue
            value = value.set_axis(labels, axis=axis)
            if not quiet:
                warn(
                    InputWarning,
                    f"{other} and {name} have different or repeated labels, so they "
                    "are paired by position: give them one index, or pass "
                    f"{name}.to_numpy() to confirm it",
                )
        values.append(value)
    return values
