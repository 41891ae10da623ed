"""Data that come in pandas's containers or in a dict. This never imports pandas."""

from collections.abc import Mapping
from typing import Any


def column(value: Any) -> Any:
    """A DataFrame of one column as that column, also in a list; all else as it is."""
    if isinstance(value, list | tuple) and value and hasattr(value[0], "columns"):
        return [column(item) for item in value]
    one = hasattr(value, "columns") and getattr(value, "shape", ())[1:] == (1,)
    return value.to_numpy()[:, 0] if one else value


def unpacked(
    name: str, data: Any, weights: Any, vectors: bool = False
) -> tuple[Any, Any, Any]:
    """Data and weights as arrays or lists, and the keys of a dict or a groupby.

    With ``vectors``, the columns of a DataFrame are the angles of each point.
    """
    if (groups := _groups(name, data)) is None:
        return data if vectors else column(data), column(weights), None
    sets = [group if vectors else column(group) for group in groups.values()]
    if not vectors and any(hasattr(group, "columns") for group in sets):
        raise ValueError(
            f'{name} has several columns: choose one, as groupby(...)["x"]'
        )
    if (factors := _groups("weights", weights)) is not None:
        if odd := groups.keys() ^ factors.keys():
            raise ValueError(f"{name} and weights differ in the label {min(odd)!r}")
        weights = [column(factors[label]) for label in groups]
    elif weights is not None:
        raise TypeError(f"weights must be a dict or a groupby, as {name} is")
    return sets, weights, tuple(groups)


def _groups(name: str, value: Any) -> dict[str, Any] | None:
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
    groups = {
        ", ".join(map(str, key)) if isinstance(key, tuple) else str(key): group
        for key, group in pairs
    }
    if len(groups) < len(pairs):
        raise ValueError(f"the keys of {name} must differ as text, to serve as labels")
    return groups
