"""xarray's arrays: matched by dimension and coordinate, and read a block at a time."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Self

import numpy as np

from jaxnnts._inputs.keys import Coordinate, Keys

DataArray = Any  # The caller has imported xarray, and this file need not.
Block = dict[Hashable, slice]
Cuts = list[tuple[Hashable, list[slice]]]  # For each dimension of the batch.

_BLOCK = 2**21  # Numbers of one array.


def along(name: str, array: DataArray, dim: object, table: bool) -> list[Hashable]:
    """The dimensions of the observations. A ``table`` has one more, its last other."""
    if dim is None:
        if array.ndim != 1 + table:
            raise ValueError(
                f"{name} has the dimensions {array.dims}: pass dim= to say which of "
                "them runs over the observations"
            )
        return list(array.dims[:1])
    dims = list(dim) if isinstance(dim, list | tuple) else [dim]
    if not dims or not {*dims} <= {*array.dims}:
        raise ValueError(f"dim is {dim!r}, but {name} has the dimensions {array.dims}")
    if table and len(dims) == array.ndim:
        raise ValueError(f"{name} needs another dimension, for the parts of a point")
    return dims


def batch_of(array: DataArray, own: Sequence[Hashable], table: bool) -> DataArray:
    """An array with only the dimensions of the batch, and their coordinates."""
    others = [d for d in array.dims if d not in own]
    gone = [*own, *others[len(others) - table :]]
    if empty := [d for d in array.dims if not array.sizes[d]]:
        raise ValueError(f"there are no data, since {empty[0]!r} has the size 0")
    stale = [k for k, c in array.coords.items() if {*c.dims} & {*gone}]
    return array.drop_vars(stale).isel(dict.fromkeys(gone, 0))


def of_series(value: Any, anchor: DataArray, own: Sequence[Hashable]) -> Any:
    """A pandas Series with labels of its own as a DataArray; all else as it is."""
    labelled = hasattr(value, "hasnans") and not hasattr(value.index, "step")
    if not (labelled and len(own) == 1 and own[0] in anchor.indexes):
        return value
    return value.rename_axis(own[0]).to_xarray()


@dataclasses.dataclass
class Grid:
    """The dimensions of a batch, with their sizes, indexes and coordinates."""

    sizes: dict[Hashable, int]
    indexes: dict[Hashable, Any]
    source: DataArray = None

    @classmethod
    def of(cls, batches: Sequence[DataArray], known: Keys | None) -> Self:
        """That of the widest of some ``batches``, ordered as any ``known`` keys."""
        source = max(batches, key=lambda array: array.ndim)
        if known is not None and source.ndim:
            if {*known.dims} != {*source.dims}:
                raise ValueError(
                    f"the fit has the dimensions {known.dims}, but the data sets have "
                    f"{source.dims}"
                )
            source = source.transpose(*known.dims)
            for axis, dim in enumerate(known.dims):
                index = known.index(axis, 0) if known.levels(axis) else None
                source = _aligned("the fit", source, dim, index, source.sizes[dim])
        indexes = {d: source.indexes[d] for d in source.dims if d in source.indexes}
        return cls({d: source.sizes[d] for d in source.dims}, indexes, source)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @functools.cached_property
    def keys(self) -> Keys:
        dims, coordinates = tuple(self.sizes), []
        levels = {name for index in self.indexes.values() for name in index.names}
        for name, c in self.source.coords.items():
            if name in self.indexes and self.indexes[name].nlevels > 1:
                continue  # Its levels stand for it.
            axes = tuple(sorted(map(dims.index, c.dims)))
            values = c.transpose(*(dims[a] for a in axes)).to_numpy()
            is_level = name in levels or name in self.indexes
            coordinates.append(Coordinate(name, axes, values, is_level, dict(c.attrs)))
        return Keys(dims, tuple(coordinates), False)

    def by_position(self, value: Any) -> Any:
        """A plain array that starts with the batch's axes, as a DataArray."""
        count = len(self.sizes)
        if hasattr(value, "dims") or not count or np.shape(value)[:count] != self.shape:
            return value
        own = (f"axis {k}" for k in range(count, np.ndim(value)))
        return type(self.source)(np.asarray(value), dims=(*self.sizes, *own))

    def matched(
        self,
        name: str,
        array: DataArray,
        anchor: DataArray,
        own: Sequence[Hashable],
        table: bool,
    ) -> DataArray:
        """With the batch's dimensions, and then the ``own`` ones of an ``anchor``."""
        others = [d for d in array.dims if d not in self.sizes and d not in own]
        if len(others) != table:
            raise ValueError(
                f"{name} has the dimensions {array.dims}, which do not match "
                f"{(*self.sizes, *own)}" + " and one for its columns" * table
            )
        for dim in {*array.dims} & {*self.sizes}:
            array = _aligned(name, array, dim, self.indexes.get(dim), self.sizes[dim])
        for dim in own:
            if dim in array.dims:
                index, size = anchor.indexes.get(dim), anchor.sizes[dim]
                array = _aligned(name, array, dim, index, size)
            else:
                array = array.drop_vars(dim, errors="ignore")
                array = array.expand_dims({dim: anchor.sizes[dim]})
        return array.transpose(*self.sizes, *own, *others, missing_dims="ignore")

    def plain(
        self, array: DataArray, own: Sequence[Hashable], block: Block
    ) -> np.ndarray:
        """A ``block`` of a `matched` array, with one axis of observations."""
        part = array.variable.isel(block, missing_dims="ignore")
        batched = any(d in part.dims for d in self.sizes)
        batch = [part.sizes.get(d, 1) for d in self.sizes if batched]
        rest = [size for d, size in part.sizes.items() if d not in self.sizes]
        rest[: len(own)] = [math.prod(rest[: len(own)])] * bool(own)
        return np.ascontiguousarray(part.to_numpy()).reshape(batch + rest)

    def cuts(self, arrays: Sequence[DataArray]) -> Cuts:
        """Along the chunks of the largest array, and finer if those are large."""
        largest = max(arrays, key=lambda array: array.size)
        chunks = dict(zip(largest.dims, largest.chunks or (), strict=False))
        ends = {d: np.cumsum([0, *chunks.get(d, [n])]) for d, n in self.sizes.items()}
        widest = {d: int(np.diff(e).max()) for d, e in ends.items()}
        each = max(
            math.prod(n for d, n in a.sizes.items() if d not in self.sizes)
            for a in arrays
        )
        cuts = []
        for dim in self.sizes:
            del widest[dim]
            step = max(_BLOCK // (each * math.prod(widest.values())), 1)
            parts = [
                slice(k, min(k + step, stop))
                for start, stop in itertools.pairwise(ends[dim].tolist())
                for k in range(start, stop, step)
            ]
            cuts.append((dim, parts))
            each *= max(part.stop - part.start for part in parts)
        return cuts


def in_blocks(
    f: Callable[[Block], Any],
    join: Callable[[list[Any], int], Any],
    cuts: Cuts,
    block: Block,
) -> Any:
    """``f`` of each part of a ``block``, joined along each further axis in turn."""
    if (axis := len(block)) == len(cuts):
        return f(block)
    dim, parts = cuts[axis]
    each = [in_blocks(f, join, cuts, block | {dim: part}) for part in parts]
    return join(each, axis) if each[1:] else each[0]


def _aligned(
    name: str, array: DataArray, dim: Hashable, index: Any, size: int
) -> DataArray:
    """With the labels of ``dim`` in the order of an ``index``, if both have labels."""
    own = array.indexes.get(dim)
    if array.sizes[dim] == size:
        if own is None or index is None or own.equals(index):
            return array
        unique = own.is_unique and index.is_unique
        if unique and len(own) == len(index) and index.isin(own).all():
            return array.isel({dim: own.get_indexer(index)})
    raise ValueError(
        f"{name} and the data differ in the coordinate {dim!r}: give them the same "
        "labels, as with .sel or xarray.align"
    )
