"""Data that come in frames or in groups. Arrays never load pandas."""

import re
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.warnings import InputWarning, warn
from jaxnnts._inputs.keys import Keys

if TYPE_CHECKING:
    import pandas

# Fewer columns than this are more likely to be variables than observations.
_FEW_COLUMNS = 12
_LATITUDE = re.compile(r"(?<!co)(?<!co[-_. ])(latitud|(?<![a-z])lats?(?![a-z]))", re.I)

Groups = tuple[Keys, list[Any]]

# What a caller may pass as data or weights. The last is a pandas groupby.
Data = ArrayLike | Mapping[Any, ArrayLike] | Iterable[tuple[Any, Any]]


def column(value: Any) -> Any:
    """A DataFrame of one column as that column; all else as it is."""
    one = hasattr(value, "columns") and getattr(value, "shape", ())[1:] == (1,)
    if not one:
        return value
    return value.iloc[:, 0] if hasattr(value, "iloc") else value.to_numpy()[:, 0]


def as_numbers(values: Any) -> Any:
    """A Series of objects that are all numbers or missing, as floats; else as it is."""
    is_series = hasattr(values, "hasnans") and not hasattr(values, "cat")
    if is_series and values.dtype.kind == "O" and checks.are_numbers(values.dropna()):
        return values.astype(object).where(values.notna(), np.nan).astype(float)
    return values


def each(f: Callable[[Any], object], value: Any) -> Any:
    """``f`` of a table, or of each in a list of them."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "columns"):
        return [f(item) for item in value]
    return f(value)


def is_data_array(value: object) -> bool:
    return isinstance(value, getattr(sys.modules.get("xarray"), "DataArray", ()))


def groups(name: str, value: Any) -> Groups | None:
    """The keys and the data sets of a dict or a groupby; None for all else."""
    kind, names = type(value), list[Any]()
    if isinstance(value, Mapping):
        pairs = list(value.items())
    elif hasattr(kind, "get_group"):
        pairs, sizes = list(iter(value)), value.size()
        names = list(sizes.index.names if sizes.ndim == 1 else sizes.columns[:-1])
        if lost := len(value.obj) - sum(len(group) for _, group in pairs):
            raise ValueError(
                f"the groupby for {name} leaves out {lost} of its rows, whose key is "
                "missing: drop them first, or pass dropna=False to groupby"
            )
    elif not kind.__name__.endswith("GroupBy"):
        return None
    elif kind.__module__.startswith("polars"):
        # Its groups hold their keys too, and come in no fixed order.
        names = value.len(name="\0").columns[:-1]
        pairs = [(key, group.drop(names, strict=False)) for key, group in value]
        if not value.maintain_order:
            pairs.sort(key=lambda pair: [(k is None, k) for k in pair[0]])
    else:  # That of xarray.
        pairs, names = list(value), [grouper.name for grouper in value.groupers]
    if not pairs:
        raise ValueError(f"{name} has no data sets")
    keys, sets = map(list, zip(*pairs, strict=True))
    if len(names) == 1:
        keys = [k[0] if isinstance(k, tuple) and len(k) == 1 else k for k in keys]
    return Keys.of_groups(keys, names), sets


def in_order(name: str, given: Groups, keys: Keys, first: str) -> list[Any]:
    """The data sets of some groups, by the ``keys`` of the argument ``first``."""
    (own, sets), wanted = given, keys.along(0)
    order = [own.find(key) for key in wanted]
    odd = [key for key, k in zip(wanted, order, strict=True) if k is None]
    if odd := odd + [key for key in own.along(0) if keys.find(key) is None]:
        raise ValueError(f"{first} and {name} differ in the label {odd[0]!r}")
    return [sets[k] for k in order if k is not None]


def first_set(data: Any) -> Any:
    """The first data set of a list that is not empty; anything else as it is."""
    if not isinstance(data, list | tuple):
        return data
    first = next((one for one in data if np.size(one)), ())
    return first if np.ndim(first) > 1 else data


def shape_of_first(data: Any) -> tuple[int, ...]:
    """Of the `first_set`, as far as its first rows show."""
    first = first_set(data)
    if isinstance(first, list | tuple):
        return (len(first), *(np.shape(first[0]) if first else ()))
    return np.shape(first)


def names_a_latitude(name: object) -> bool:
    return bool(_LATITUDE.search(str(name)))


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


def paired(arguments: Mapping[str, Any], tables: Collection[str] = ()) -> list[Any]:
    """Arguments that go together observation by observation, put in one order.

    What has an index is matched by its labels, also within lists of data sets. It comes
    back with the index of the first to have one.

    Args:
        arguments: By name, the data first. None stays None.
        tables: The names of those that have a row, not a number, for an observation.
    """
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
