"""A caller's labels of clusters, as whole numbers beside the slots of their data."""

import datetime as dt
import itertools
from typing import Any

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets

ROWS = "rows"
_FRESH = itertools.count(1)  # The rows of two samples are never one cluster.


def attach(data: DataSets, rows: object, clusters: object, table: bool) -> DataSets:
    """``data`` with the clusters of a caller.

    Args:
        data: As they were read.
        rows: The caller's argument that the labels go with.
        clusters: ``"rows"``, the name of a column of ``rows``, or labels ``(..., n)``
            in any form that weights take.
        table: Whether ``rows`` has a row, and not a number, for each observation.
    """
    n = data.x.shape[-1]
    if isinstance(clusters, str):
        if clusters == ROWS:
            return data._replace(clusters=np.arange(n) + (next(_FRESH) << 32))
        if clusters not in getattr(rows, "columns", ()):
            raise ValueError(
                f'clusters must be labels, "{ROWS}", or in a regression the name of a '
                f"column, not {clusters!r}"
            )
        clusters = rows[clusters]  # type: ignore[index]
    _, labels = frames.paired({"data": rows, "clusters": clusters}, ["data"] * table)
    if data.lengths is None:
        codes = _codes(labels, n)
    elif isinstance(labels, list | tuple) and len(labels) == len(data.lengths):
        each = map(_codes, labels, data.lengths)
        codes = np.stack([np.pad(row, (0, n - len(row))) for row in each])
    else:
        raise ValueError("clusters must be a list with the labels of each data set")
    if checks.broadcast(data=data.batch, clusters=codes.shape[:-1]) != data.batch:
        raise ValueError(f"clusters has shape {codes.shape}: more sets than the data")
    if data.is_concrete:
        known = (codes != 0) | (data.usable().weights == 0)
        checks.require(known, "clusters", known, "is missing: label every row in use")
    return data._replace(clusters=codes)


def _codes(labels: object, n: int) -> np.ndarray:
    """A number for each label, the same in every call; 0 for a missing one."""
    values = np.asarray(labels)
    if values.shape[-1:] != (n,):
        raise ValueError(
            f"mismatched shapes: clusters is {values.shape}, but the data have {n} to "
            "a data set"
        )
    if not values.size:
        return np.zeros(values.shape, np.int64)
    if values.dtype == object:
        return np.vectorize(_code, [np.int64])(values)
    distinct, which = np.unique(values, return_inverse=True)
    return np.array(list(map(_code, distinct)))[which].reshape(values.shape)


def _canonical(label: Any) -> object:
    """One form for the same number, moment or duration, whatever its type and unit."""
    if isinstance(label, tuple):
        return tuple(map(_canonical, label))
    if getattr(label, "tzinfo", None) and isinstance(label, dt.datetime):
        label = label.astimezone(dt.UTC).replace(tzinfo=None)
    if isinstance(label, dt.date | dt.timedelta):  # Those of pandas keep nanoseconds.
        kind = np.datetime64 if isinstance(label, dt.date) else np.timedelta64
        label = label.to_numpy() if hasattr(label, "to_numpy") else kind(label)
    if isinstance(label, np.datetime64):
        return np.datetime_as_string(label, "auto")
    if isinstance(label, np.timedelta64) and not np.isnat(label):
        return f"{label / np.timedelta64(1, 's')} s"
    if isinstance(label, np.number | np.bool) and label == label:
        label = label.item()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def _code(label: object) -> int:
    text = str(_canonical(label))
    missing = not isinstance(label, str) and text in ("None", "nan", "<NA>", "NaT")
    return 0 if missing else hash(text) or 1


class Clusters:
    """The clusters of usable data sets, numbered by their first rows in use.

    Attributes:
        index: The cluster of each slot, ``(..., n)``; 0 where it is not in use.
        count: How many each data set has, ``(...)``.
    """

    def __init__(self, labels: np.ndarray, weights: AnyArray) -> None:
        used, n = np.asarray(weights) > 0, weights.shape[-1]
        sets = np.arange(used.size // n).reshape(*used.shape[:-1], 1)
        codes = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        keys = (sets * labels.size + codes)[used]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        opens = np.zeros(used.shape, int)
        places = np.flatnonzero(used)[first]
        opens.flat[places] = 1
        self.index, self.count = np.zeros(used.shape, int), opens.sum(-1)
        self.index[used] = opens.cumsum(-1).flat[places][which] - 1
        self._keys = sets * max(int(self.count.max()), 1) + self.index

    @classmethod
    def of(cls, data: DataSets) -> "Clusters":
        assert data.clusters is not None
        return cls(data.clusters, data.weights)

    @property
    def exists(self) -> np.ndarray:
        """``(..., most)``: which places along an axis of clusters hold one."""
        return np.arange(max(self.count.max(), 1)) < self.count[..., None]

    def sums(self, values: AnyArray) -> np.ndarray:
        """Of real ``values``, ``(..., n)``, within each cluster."""
        shape = self.exists.shape
        flat = np.bincount(self._keys.ravel(), np.ravel(values), int(np.prod(shape)))
        return flat.reshape(shape)

    def effective_count(self, weights: AnyArray) -> np.ndarray:
        """How many clusters of equal weight would tell as much, ``(...)``."""
        sizes = self.sums(weights)
        sizes = sizes / sizes.max(-1, keepdims=True).clip(1e-307)  # To be squared.
        return sizes.sum(-1) ** 2 / (sizes**2).sum(-1).clip(1e-300)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """To each slot the value of its cluster, of ``values`` ``(k, ..., most)``."""
        return values.reshape(len(values), -1)[:, self._keys]
