"""What every result does as a batch: its parts by key or position, and its tables."""

import dataclasses
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxnnts._base.devices import fetch, take_rows
from jaxnnts._inputs.frames import is_data_array
from jaxnnts._inputs.keys import NO_KEYS, Keys, Shape, as_index

if TYPE_CHECKING:
    import pandas
    import xarray

B = TypeVar("B", bound="Batch")


@dataclasses.dataclass(frozen=True)
class _ByPosition(Generic[B]):
    take: Callable[[object], B]

    def __getitem__(self, index: object) -> B:
        return self.take(index)


class Batch:
    """A result for one data set, or for each of many."""

    _keys: Keys | None

    def __getitem__(self, index: object) -> Self:
        """Part of a batch, by key or by position; a part keeps its keys.

        An integer is a key only if the batch came from a dict or a groupby with integer
        keys. Slices, masks and arrays are always positions.
        """
        return self._part(index if self._keys is None else self._keys.position(index))

    @property
    def iloc(self) -> _ByPosition[Self]:
        """Indexes the batch by position alone, as in ``fits.iloc[0]``."""
        return _ByPosition(self._part)

    def __iter__(self) -> Iterator[Any]:
        if not self._batch:
            raise TypeError(f"this {type(self).__name__} is of one data set")
        return map(self._part, range(self._batch[0]))

    def _part(self, index: object) -> Self:
        part = self._with_keys(None)._take(index)
        return part._with_keys(self._keys and self._keys.take(index, self._batch))

    def _rows(self, rows: np.ndarray) -> Self:
        """Some data sets, by their places in the flattened batch."""
        return self._part(np.unravel_index(rows, self._batch))

    @property
    def _batch(self) -> Shape:
        raise NotImplementedError

    # The defaults suit a pytree whose leaves all start with the batch's axes.

    def _with_keys(self, keys: Keys | None) -> Self:
        return dataclasses.replace(self, _keys=keys)  # type: ignore[type-var]

    def _take(self, index: object) -> Self:
        """By position, of one that has no keys."""
        return jax.tree.map(lambda a: take_rows(a, self._batch, index), self)

    @classmethod
    def _joined(cls, parts: Sequence[Self], axis: int) -> Self:
        """Along an ``axis`` of the batch, with no keys."""
        bare = (part._with_keys(None) for part in parts)
        return jax.tree.map(lambda *arrays: jnp.concatenate(arrays, axis), *bare)


class Tabular(Batch):
    """A result with a few numbers for each data set."""

    def to_frame(self) -> "pandas.DataFrame":
        """A row for each data set, indexed by its keys or positions. It needs pandas.

        Several keys or dimensions give a MultiIndex.

        Examples:
            >>> fits = nnts.fit_grouped(nnts.datasets.suicides(), nnts.month_edges(), 2)
            >>> print(fits.to_frame().loc["male", "status"])
            CONVERGED
        """
        import pandas

        columns, keys = self._columns(), self._keys or NO_KEYS
        shape = np.shape(next(iter(columns.values()))) or (1,)
        places = np.indices(shape).reshape(len(shape), -1)
        each = [keys.index(axis, size) for axis, size in enumerate(shape)]
        levels = [
            index.get_level_values(k).take(own)
            for index, own in zip(each, places, strict=True)
            for k in range(index.nlevels)
        ]
        index = pandas.MultiIndex.from_arrays(levels) if levels[1:] else levels[0]
        return pandas.DataFrame({k: np.ravel(v) for k, v in columns.items()}, index)

    def to_xarray(self, **others: Any) -> "xarray.Dataset":
        """The columns of `to_frame`, on the caller's dimensions and coordinates.

        Args:
            **others: More variables, each with the batch's axes first. Any further axes
                are named after it, as ``modes_0``.

        Examples:
            >>> fits = nnts.fit_grouped(nnts.datasets.suicides(), nnts.month_edges(), 2)
            >>> found = fits.to_xarray(length=fits.dist.resultant_length())
            >>> print(f"{found.length.sel(group='male'):.2f}")
            0.01
        """
        import xarray

        keys, batch = self._keys or NO_KEYS, self._batch
        dims = [*keys.dims, *(f"dim_{k}" for k in range(len(keys.dims), len(batch)))]
        inner = self._inner_axes()
        columns = {k: a for k, a in self._columns().items() if k not in inner}
        variables = {name: ([*dims, *inner], a) for name, a in columns.items()}
        for name, value in others.items():
            if not (is_data_array(value) or isinstance(value, tuple)):
                if (shape := np.shape(value))[: len(batch)] != batch:
                    raise ValueError(
                        f"{name} has the shape {shape}, which must start with the "
                        f"batch's {batch}: move the other axes to the end"
                    )
                own = [f"{name}_{k}" for k in range(len(shape) - len(batch))]
                value = [*dims, *own], fetch(value)
            variables[name] = value
        found = xarray.Dataset(variables, {k: np.arange(n) for k, n in inner.items()})
        return _with_coordinates(found, keys)

    def _columns(self) -> dict[str, np.ndarray]:
        """Each has the batch's axes, and then any inner ones."""
        raise NotImplementedError

    def _inner_axes(self) -> dict[str, int]:
        """By the name of the column that numbers each."""
        return {}


def _with_coordinates(found: "xarray.Dataset", keys: Keys) -> "xarray.Dataset":
    levels: dict[Hashable, list[Hashable]] = {dim: [] for dim in keys.dims}
    for k, (name, axes, values, is_level, attrs) in enumerate(keys.coordinates):
        dims = [keys.dims[axis] for axis in axes]
        if is_level:
            own = keys.levels(axes[0])
            name = (f"level_{k}" if name is None else name) if own[1:] else dims[0]
            levels[dims[0]].append(name)
        if values.dtype == object and values.ndim == 1:  # Give them their own type.
            values = as_index(values).to_numpy()
        found = found.assign_coords({name: (dims, values, dict(attrs))})
    several: Any = {dim: own for dim, own in levels.items() if own[1:]}
    return found.set_index(several)


def concat(batches: Sequence[B]) -> B:
    """One batch of several, along the first axis and with their keys.

    It takes fits of one family, whose orders may differ, or selections, bootstraps,
    standard errors or tests. A result of one data set counts as a batch of one.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> a, b = nnts.fit({1: theta[:40]}, 1), nnts.fit({2: theta[40:]}, 2)
        >>> print(nnts.concat([a, b])[2].order)
        2
    """
    parts = [] if isinstance(batches, Batch) else list(batches)
    if not parts or not isinstance(parts[0], Batch) or len({*map(type, parts)}) > 1:
        raise TypeError("concat takes a list of results of one kind, such as fits")
    parts = [part if part._batch else part.iloc[None] for part in parts]
    if len(shapes := {part._batch[1:] for part in parts}) > 1:
        raise ValueError(f"the batches differ past their first axis: {sorted(shapes)}")
    known = [part._keys for part in parts if part._keys]
    if 0 < len(known) < len(parts):
        raise ValueError("only some of the batches have keys: give all of them keys")
    keys = known[0].then(known[1:]) if known else None
    return parts[0]._joined(parts, 0)._with_keys(keys)
