"""What the data sets of a batch are called: the keys of groups, or coordinates."""

import dataclasses
import functools
import itertools
import json
import numbers
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxnnts._inputs import typed_json

if TYPE_CHECKING:
    import pandas

Shape = tuple[int, ...]


class Coordinate(NamedTuple):
    """Values along some ``axes`` of a batch. A *level* is a part of its axis's keys."""

    name: Hashable
    axes: tuple[int, ...]
    values: np.ndarray
    is_level: bool
    attrs: Mapping[Hashable, object]


@dataclasses.dataclass(frozen=True, eq=False)
class Keys:
    """The names of the leading axes of a batch, and of the places on them; hashable.

    If it is ``grouped``, its first axis came from a dict or a groupby.
    """

    dims: tuple[Hashable, ...]
    coordinates: tuple[Coordinate, ...]
    grouped: bool

    @classmethod
    def of_groups(cls, keys: Sequence[Any], names: Sequence[Hashable] = ()) -> Self:
        """Keys that are all tuples of one length have a level for each part."""
        sizes = {len(key) if isinstance(key, tuple) else 0 for key in keys}
        several = len(sizes) == 1 < min(sizes)
        parts = list(zip(*keys, strict=True)) if several else [keys]
        names = names if len(names) == len(parts) else [None] * len(parts)
        levels = (
            Coordinate(name, (0,), np.fromiter(part, object, len(keys)), True, {})
            for name, part in zip(names, parts, strict=True)
        )
        only = names[0] if len(names) == 1 else None
        return cls(("group" if only is None else only,), tuple(levels), True)

    def levels(self, axis: int) -> list[Coordinate]:
        return [c for c in self.coordinates if c.is_level and c.axes == (axis,)]

    def along(self, axis: int) -> list[Hashable]:
        """The keys of an axis, if it has any."""
        parts = [level.values for level in self.levels(axis)]
        return list(parts[0] if len(parts) == 1 else zip(*parts, strict=True))

    def find(self, key: Hashable, axis: int = 0) -> int | None:
        """The place of a key, or else of its text."""
        by_key, by_text = self._places[axis]
        return by_key.get(key, by_text.get(label(key)))

    def position(self, index: object) -> Any:
        """``index``, with the places of any keys in it."""
        if isinstance(index, list):
            are_flags = all(isinstance(key, bool | np.bool) for key in index)
            return index if are_flags else [self.position(key) for key in index]
        rest, found = list(index) if isinstance(index, tuple) else [index], list[Any]()
        while rest and len(found) < len(self.dims) and rest[0] is not Ellipsis:
            place, used = self._first_place(rest, len(found))
            found, rest = [*found, place], rest[used:]
        return found[0] if len(found) == 1 and not rest else (*found, *rest)

    def describe(self, index: Sequence[int]) -> str | None:
        """The data set at an ``index``, for a message."""
        places = list(zip(range(len(self.dims)), index, strict=False))
        keys = {self.dims[a]: label(k[i]) for a, i in places if (k := self.along(a))}
        if self.grouped:
            return repr(next(iter(keys.values()))) if keys else None
        return ", ".join(f"{dim}={key}" for dim, key in keys.items()) or None

    def take(self, index: object, batch: Shape) -> "Keys | None":
        """Those of a part, by position; None if it has no axis with a name."""
        sources = _sources(index, len(batch))
        sources = [axes for axes in sources or () if axes[0] < len(self.dims)]
        shape = np.broadcast_to(0, batch)[index].shape  # type: ignore[call-overload]
        if not sources or 0 in shape:
            return None

        def taken(old: Coordinate) -> Coordinate:
            axes = tuple(k for k, own in enumerate(sources) if {*own} & {*old.axes})
            spread = [size if a in old.axes else 1 for a, size in enumerate(batch)]
            values = np.broadcast_to(old.values.reshape(spread), batch)[index]  # type: ignore[call-overload]
            first = (slice(None) if k in axes else 0 for k in range(len(shape)))
            is_level, kept = old.is_level and bool(axes), values[*first, ...]
            return Coordinate(old.name, axes, kept, is_level, old.attrs)

        dims = ("point" if axes[1:] else self.dims[axes[0]] for axes in sources)
        grouped = self.grouped and sources[0] == (0,)
        return Keys(tuple(dims), tuple(map(taken, self.coordinates)), grouped)

    def then(self, others: Sequence["Keys"]) -> "Keys":
        """These and the ``others``, along the first axis."""

        def outline(keys: Keys) -> str:
            own = [c._replace(attrs={}) for c in keys.coordinates if c.axes]
            own = [c._replace(values=np.empty(0)) if 0 in c.axes else c for c in own]
            return Keys(keys.dims, tuple(own), keys.grouped)._text

        if any(outline(other) != outline(self) for other in others):
            raise ValueError(
                "the batches differ in the names of their keys, or in the coordinates "
                "of a dimension other than the first"
            )
        each = ([c for c in keys.coordinates if c.axes] for keys in (self, *others))
        coordinates = [
            first._replace(values=np.concatenate([c.values for c in (first, *rest)]))
            if 0 in first.axes
            else first
            for first, *rest in zip(*each, strict=True)
        ]
        joined = Keys(self.dims, tuple(coordinates), self.grouped)
        if self.grouped and len({*(keys := joined.along(0))}) < len(keys):
            raise ValueError("a key occurs in two of the batches: give each its own")
        return joined

    def index(self, axis: int, size: int) -> "pandas.Index":
        import pandas

        parts = [as_index(c.values, c.name) for c in self.levels(axis)]
        if not parts:
            name = self.dims[axis] if axis < len(self.dims) else None
            return pandas.RangeIndex(size, name=name)
        return pandas.MultiIndex.from_arrays(parts) if parts[1:] else parts[0]

    def record(self) -> dict[str, Any]:
        """As plain data for JSON."""
        each = [(*c[:-1], tuple(c.attrs.items())) for c in self.coordinates]
        return {
            "dims": typed_json.encode(self.dims),
            "coordinates": list(map(typed_json.encode, each)),
            "grouped": self.grouped,
        }

    @classmethod
    def restored(cls, record: Mapping[str, Any]) -> Self:
        each = map(typed_json.decode, record["coordinates"])
        coordinates = (Coordinate._make((*own, dict(attrs))) for *own, attrs in each)
        dims = typed_json.decode(record["dims"])
        return cls(tuple(dims), tuple(coordinates), bool(record["grouped"]))

    def suits(self, batch: Shape) -> bool:
        """Whether they can name the leading axes of a ``batch``."""
        sizes = dict(enumerate(batch[: len(self.dims)]))
        return len(sizes) == len(self.dims) and all(
            np.shape(c.values) == tuple(map(sizes.get, c.axes))
            for c in self.coordinates
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Keys) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    @functools.cached_property
    def _text(self) -> str:
        return json.dumps(self.record())

    @functools.cached_property
    def _places(self) -> list[tuple[dict[Hashable, int], dict[str, int]]]:
        each = (list(enumerate(self.along(a)))[::-1] for a in range(len(self.dims)))
        return [
            ({key: k for k, key in pairs}, {label(key): k for k, key in pairs})
            for pairs in each
        ]

    @functools.cached_property
    def _has_whole_keys(self) -> bool:
        return self.grouped and any(map(_is_whole, self.along(0)))

    def _first_place(self, items: list[Any], axis: int) -> tuple[Any, int]:
        """The place on an ``axis`` that some ``items`` start with, and how many do."""
        first = items[0]
        is_new_axis = first is None and None not in self._places[axis][0]
        if is_new_axis or not _is_scalar(first):
            return first, 1
        parts = tuple(itertools.takewhile(_is_scalar, items))
        for count in range(len(parts), 1, -1):  # A key of several parts.
            if (place := self.find(parts[:count], axis)) is not None:
                return place, count
        if _is_whole(first) and not (axis == 0 and self._has_whole_keys):
            return first, 1
        if (place := self.find(first, axis)) is None:
            key = tuple(items) if items[1:] else first
            advice = "; for a position, use .iloc" * _is_whole(first)
            raise KeyError(f"no data set is labelled {key!r}{advice}")
        return place, 1


NO_KEYS = Keys((), (), False)


def label(key: object) -> str:
    """A key as text."""
    return ", ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def as_index(values: np.ndarray, name: Hashable = None) -> "pandas.Index":
    """In the type that the keys have in common."""
    import pandas

    each = list(values) if values.dtype == object else values
    return pandas.Index(each, name=name, tupleize_cols=False)


def _is_whole(key: object) -> bool:
    return isinstance(key, numbers.Integral) and type(key) not in (bool, np.timedelta64)


def _is_scalar(item: object) -> bool:
    """Whether it could be a key, or a part of one."""
    is_array = hasattr(item, "__array__") and not isinstance(item, np.generic)
    return not (is_array or item is Ellipsis or isinstance(item, slice | list))


def _sources(index: object, ndim: int) -> list[tuple[int, ...]] | None:
    """The axes that each axis of a part comes from; None if they are not in order."""
    items = [
        item if isinstance(item, slice) or item is Ellipsis else np.asarray(item)
        for item in (index if isinstance(index, tuple) else (index,))
    ]
    arrays = [item for item in items if isinstance(item, np.ndarray)]
    lists = [a for a in arrays if a.ndim]
    if any(a.dtype == object or (a.ndim > 1 and a.dtype != bool) for a in arrays):
        return None
    if lists[1:] or (lists and arrays[1:] and lists[0] is not items[0]):
        return None
    widths = [max(np.ndim(item), 1) * (item is not Ellipsis) for item in items]  # type: ignore[arg-type]
    sources, axis = list[tuple[int, ...]](), 0
    for item, width in zip(items, widths, strict=True):
        if item is Ellipsis:
            width = ndim - sum(widths)
            sources += [(axis + k,) for k in range(width)]
        elif isinstance(item, slice) or item.ndim:
            sources.append(tuple(range(axis, axis + width)))
        axis += width
    return sources + [(k,) for k in range(axis, ndim)]
