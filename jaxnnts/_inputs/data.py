"""Data sets as checked arrays of one layout, made of a caller's arguments."""

import functools
import inspect
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar, cast

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, by_rows
from jaxnnts._base.devices import fetch, from_host, home, is_traced
from jaxnnts._inputs import frames, labelled
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data

Labels = Data | str  # Of clusters; a string is "rows" or the name of a column.

Dim = Hashable | Sequence[Hashable]  # Of a DataArray: what runs over the observations.
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])

# The arrays that a model may need of each data set, with their numbers of own axes.
# A `Fit` has a field for each.
EXTRAS = {"axis": 0, "edges": 1, "penalty": 0, "transform": 2}

_LABELLED = "GroupBy", "Resampler", "DataArray"  # How the names of such types end.
NAN_POLICIES = ("raise", "omit", "propagate")


class DataSets(NamedTuple):
    """Data sets in the caller's unit. Leading axes broadcast to ``batch``.

    A *slot* is a place along the last axis: an observation, or padding of weight zero.

    Attributes:
        x: ``(..., d, n)``: the angles of each point, or each arc's middle and width.
        weights: ``(..., n)``.
        batch: The shape of the batch.
        covariates: ``(..., p, n)``, whitened.
        clusters: ``(..., n)``: equal whole numbers for slots that belong together.
        extras: Some of the `EXTRAS`. Their leading axes may add to the batch.
        lengths: Slots in use in each data set, if they were padded to one length.
        home: The device that the caller's data were committed to, if any.
        uncast: Just after reading, ``x`` in the caller's precision.
        in_default_unit: Whether the caller gave no period.
        integers: Whether the weights or counts came as integers, and so are no shares.
        exposure: Where the observer looked, unless that was even. Its points or arcs
            are laid out as data are, and their weights are the amounts.
    """

    x: AnyArray
    weights: AnyArray
    batch: tuple[int, ...]
    covariates: AnyArray | None = None
    clusters: np.ndarray | None = None
    extras: Mapping[str, AnyArray] = MappingProxyType({})
    lengths: np.ndarray | None = None
    home: jax.Device | None = None
    uncast: AnyArray | None = None
    integers: bool = False
    exposure: "DataSets | None" = None
    in_default_unit: bool = False

    @property
    def as_read(self) -> AnyArray:
        """``x`` with any whole turns that `cast` took from it, which show its unit."""
        return self.x if self.uncast is None else self.uncast

    @property
    def stacked(self) -> AnyArray:
        """``x``, and below it any covariates."""
        if self.covariates is None:
            return self.x
        parts, xp = (self.x, self.covariates), checks.namespace(self.x, self.covariates)
        batch = np.broadcast_shapes(*(a.shape[:-2] for a in parts))
        whole = [xp.broadcast_to(a, batch + a.shape[-2:]) for a in parts]
        return xp.concatenate(whole, -2)

    @property
    def is_concrete(self) -> bool:
        own = not is_traced(self.x, self.weights, self.covariates)
        return own and (self.exposure is None or self.exposure.is_concrete)

    @property
    def n_cells(self) -> int:
        """Of a table: its cells, or the most that had exposure in one data set."""
        if self.exposure is None or not self.exposure.is_concrete:
            return self.x.shape[-1]
        return int((fetch(self.exposure.weights) > 0).sum(-1).max())

    def cast(self, period: float | np.ndarray) -> "DataSets":
        """With the angles in the precision of the weights."""
        x = checks.cast_angles(self.x, period, self.weights.dtype)
        return self if x is self.x else self._replace(x=x, uncast=self.x)

    def with_extras(self, **extras: AnyArray) -> "DataSets":
        return self._replace(extras={**self.extras, **extras})

    def replaced(
        self, x: AnyArray | None = None, weights: AnyArray | None = None
    ) -> "DataSets":
        """Other angles or weights, whose leading axes may add to the batch."""
        x = self.x if x is None else x.astype(self.x.dtype, copy=False)
        w = self.weights if weights is None else weights.astype(x.dtype, copy=False)
        others = () if self.covariates is None else self.covariates.shape[:-2]
        looked = () if self.exposure is None else self.exposure.batch
        batch = np.broadcast_shapes(x.shape[:-2], w.shape[:-1], others, looked)
        return self._replace(x=x, weights=w, batch=batch, lengths=None, uncast=None)

    def expanded(self, ndim: int) -> "DataSets":
        """The same with ``ndim`` axes of size one at the end of the batch."""
        new = self._mapped(lambda a, own: a[..., *[None] * ndim, *[slice(None)] * own])
        lengths = None if self.lengths is None else self.lengths[..., *[None] * ndim]
        return new._replace(batch=self.batch + (1,) * ndim, lengths=lengths)

    def usable(self) -> "DataSets":
        """In NumPy and in the batch's full shape, with no weight on what is omitted."""
        if not self.is_concrete:
            raise TypeError(checks.EAGER)
        data = self._mapped(lambda a, _: fetch(a))
        data = data._replace(exposure=data.exposure and data.exposure.usable())
        x = np.broadcast_to(data.x, self.batch + data.x.shape[-2:])
        w = np.broadcast_to(data.weights, self.batch + data.weights.shape[-1:])
        w = np.where(np.isfinite(data.stacked).all(-2), w, 0)
        return data.replaced(x, w)

    def without_bad_sets(self) -> "DataSets":
        """`usable`, with no weight in a data set that has any bad value."""
        x, w = fetch(self.x), fetch(self.weights)
        known = ~(np.isnan(x).any(-2) | np.isinf(x[..., 0, :]))
        good = ((known | (w == 0)) & (w >= 0) & (w < np.inf)).all(-1, keepdims=True)
        return self._replace(weights=np.where(good, w, 0)).usable()

    # The rest is for `usable` data.

    def rows(self, index: np.ndarray) -> "DataSets":
        """Some data sets, by their places in the flattened batch."""
        batch = self.batch or (1,)

        def take(array: AnyArray, own: int) -> AnyArray:
            whole = np.broadcast_to(array, batch + array.shape[array.ndim - own :])
            return whole[np.unravel_index(index, batch)]

        return self._mapped(take)._replace(batch=index.shape)

    def by_rows(self, f: Callable[["DataSets"], T]) -> T:
        """``f`` of a few `rows` at a time, joined in the shape of the batch."""
        return by_rows(lambda rows: f(self.rows(rows)), self.batch, self.x.shape[-1])

    def slots(self, index: np.ndarray, weights: np.ndarray) -> "DataSets":
        """The slots ``index``, ``(..., m)``, of each data set, with new ``weights``."""

        def take(array: AnyArray) -> np.ndarray:
            array = np.asarray(array)[(None,) * (index.ndim + 1 - array.ndim)]
            return np.take_along_axis(array, index[..., None, :], -1)

        covariates = None if self.covariates is None else take(self.covariates)
        return self._replace(covariates=covariates).replaced(take(self.x), weights)

    def sizes(self) -> np.ndarray:
        """The size of each data set, for drawing another like it."""
        problem = (
            "is {value:g}, but resampling needs whole numbers of observations: "
            "multiply each share by the number of observations, and round it"
        )
        if "edges" not in self.extras:  # Counts in cells take no clusters.
            problem += '. If each row is one draw, pass clusters="rows"'
        w = np.asarray(self.weights)
        checks.require(w == np.round(w), "weights or counts", w, problem)
        total = np.asarray(w.sum(-1, dtype=float))
        problem = "is {value:g}, which is too many observations to resample"
        checks.require(total < 2**53, "the sum of the weights", total, problem)
        return total.astype(np.int64)

    def repeated(self) -> "DataSets":
        """A slot of weight one for each repeat that the weights count, then padding."""
        sizes, w = self.sizes(), np.asarray(self.weights)
        if (w == 1).all():
            return self
        checks.size("the repeats", sizes.size * int(sizes.max()))
        used = np.arange(sizes.max()) < sizes[..., None]
        # Padding repeats a slot in use, so that it holds no NaN.
        index = np.where(used, 0, (w > 0).argmax(-1)[..., None])
        index[used] = np.repeat(np.arange(w.size), w.astype(int).ravel()) % w.shape[-1]
        return self.slots(index, used)

    def _mapped(self, f: Callable[[AnyArray, int], AnyArray]) -> "DataSets":
        """Apply ``f`` to each array and the number of its own axes."""
        clusters = None if self.clusters is None else np.asarray(f(self.clusters, 1))
        exposure = self.exposure
        if exposure is not None and exposure.batch:  # One for all is never copied.
            exposure = exposure._mapped(f).replaced()
        return self._replace(
            clusters=clusters,
            exposure=exposure,
            uncast=None,
            x=f(self.x, 2),
            weights=f(self.weights, 1),
            covariates=None if self.covariates is None else f(self.covariates, 2),
            extras={k: f(value, EXTRAS[k]) for k, value in self.extras.items()},
        )


def takes_labels(f: F) -> F:
    """Let a public function take groups, and DataArrays with a ``dim``."""
    names = f.__code__.co_varnames[: f.__code__.co_argcount]

    @functools.wraps(f)
    def public(*args: object, **keywords: object) -> object:
        # Of a list, the first entries tell enough.
        values = [*args, *keywords.values()]
        for value in values:
            if isinstance(value, list | tuple):
                values += value[:2]
            elif isinstance(value, Exposure):
                values += vars(value).values()
        kinds = {type(value).__name__ for value in values}
        has_labels = any(isinstance(value, Mapping) for value in values)
        has_labels |= any(kind.endswith(_LABELLED) for kind in kinds)
        with from_host():
            if has_labels:
                inspect.signature(f).bind(*args, **keywords)
                return labelled.call(f, dict(zip(names, args, strict=False)) | keywords)
            if keywords.get("dim") is not None:
                raise TypeError("dim is for data in an xarray.DataArray")
            return f(*args, **keywords)

    return cast(F, public)


def read_rows(
    name: str, data: Any, weights: object, nan_policy: str, d: int | None = None
) -> DataSets:
    """`read_points` of ``d`` angles or of plain ones, in the caller's precision."""
    vectors = d is not None
    checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    if weights is not None or not isinstance(data, np.ndarray):
        named = {name: data, "weights": weights}
        data, weights = frames.paired(named, [name] * vectors)
        if not vectors:
            frames.warn_if_tall(name, data)
    lengths, device = None, home(data, weights)
    if _is_ragged(data, 1 + vectors):
        data, weights, lengths = _pad_together(name, data, weights, nan_policy)
    given = checks.as_data(name, data, "fiu")
    shape = given.shape if vectors else (*given.shape, 1)
    if len(shape) < 2 or shape[-1] != (d or 1):
        wanted = f"(..., n, {d})" if vectors else "(..., n)"
        raise ValueError(f"{name} must have shape {wanted}, not {given.shape}")
    if shape[-2] == 0 < math.prod(shape[:-2]) and shape[:-2] and nan_policy != "raise":
        shape, weights = (*shape[:-2], 1, shape[-1]), 0
        given = np.zeros(shape if vectors else shape[:-1], given.dtype)
    if given.size == 0:
        raise ValueError(f"{name} has no data: its shape is {given.shape}")

    n, batch = shape[-2], shape[:-2]
    if weights is None:
        dtype = checks.float_dtype(given)
        checks.size(name, given.size)
        w: AnyArray = np.ones(n, dtype)
    else:
        w = checks.per_row("weights", weights, name, n)
        batch = checks.broadcast(**{name: shape[:-1]}, weights=w.shape)[:-1]
        dtype = checks.float_dtype(given, *[w] * (given.dtype.kind == "f"))
        checks.size(name, math.prod(batch) * n * shape[-1])

    if weights is not None:
        checks.weights("weights", w, dtype, nan_policy, batch)
    if nan_policy != "propagate":
        _check_angles(name, given, w, vectors, nan_policy, bool(batch))
    x = given.swapaxes(-1, -2) if vectors else given[..., None, :]
    integers, w = weights is None or w.dtype.kind in "iub", w.astype(dtype, copy=False)
    return DataSets(x, w, batch, lengths=lengths, home=device, integers=integers)


def paired_batch(**both: DataSets) -> tuple[int, ...]:
    """The batch of two arguments, which must match slot for slot."""
    (first, a), (second, b) = both.items()
    same = np.array_equal(a.lengths, b.lengths)  # type: ignore[arg-type]
    if not same or a.x.shape[-1] != b.x.shape[-1]:
        raise ValueError(
            f"mismatched shapes: {first} and {second} must pair off, row for row"
        )
    return checks.broadcast(**{name: part.batch for name, part in both.items()})


@jax.ensure_compile_time_eval()
def _check_angles(
    name: str, x: AnyArray, w: AnyArray, vectors: bool, nan_policy: str, batched: bool
) -> None:
    x, w = checks.for_checks(x), checks.for_checks(w)
    xp = checks.namespace(x)
    finite = xp.isfinite(x)
    if is_traced(x, finite) or finite.all():
        return
    xp = checks.namespace(x, w)
    x, w = xp.broadcast_arrays(x, w[..., None] if vectors else w)
    problem = "is {value}, but must be finite"
    checks.require(~xp.isinf(x) | (w == 0), name, x, problem, batched)
    if nan_policy == "raise":
        problem = 'is NaN: drop it, or pass nan_policy="omit"'
        checks.require(~xp.isnan(x) | (w == 0), name, x, problem, batched)
    if not batched:
        used = xp.isfinite(x) & (w != 0)
        some = (used.all(-1) if vectors else used).any(-1)
        checks.require(some, name, some, "has no data once NaN is omitted")


def _is_ragged(data: object, ndim: int) -> bool:
    if not isinstance(data, list | tuple) or not data or np.isscalar(data[0]):
        return False
    shapes = [getattr(row, "shape", None) or _nested_shape(row) for row in data]
    return all(len(s) == ndim or s == (0,) for s in shapes) and len(set(shapes)) > 1


def _nested_shape(row: object) -> tuple[int, ...]:
    if not isinstance(row, list | tuple):
        return getattr(row, "shape", ())
    return (len(row), *(_nested_shape(row[0]) if row else ()))


def _pad_together(
    name: str, data: Sequence[object], weights: object, policy: str
) -> tuple[AnyArray, AnyArray, np.ndarray]:
    """Pad data sets of unequal length with slots of weight zero."""
    rows = [checks.as_data(f"{name}[{i}]", row, "fiu") for i, row in enumerate(data)]
    lengths = np.array([len(row) for row in rows])
    problem = 'has no data: leave it out, or pass nan_policy="omit"'
    checks.require((lengths > 0) | (policy != "raise"), name, lengths, problem, True)
    rows = [row if len(row) else rows[lengths.argmax()][:0] for row in rows]
    checks.size(f"{name}, padded to one length,", len(rows) * int(lengths.max()))
    if len({row.shape[1:] for row in rows}) > 1:
        raise ValueError(f"mismatched shapes: the data sets of {name} differ in d")
    if weights is None:
        return _stack(rows), np.arange(lengths.max()) < lengths[:, None], lengths
    if not isinstance(weights, list | tuple) or len(weights) != len(rows):
        raise ValueError(f"weights must be a list of {len(rows)} arrays, as {name} is")
    factors = [
        checks.per_row(f"weights[{i}]", w, f"{name}[{i}]", n)
        for i, (w, n) in enumerate(zip(weights, lengths, strict=True))
    ]
    return _stack(rows), _stack(factors), lengths


def _stack(rows: list[AnyArray]) -> AnyArray:
    xp, n = checks.namespace(*rows), max(map(len, rows))
    zeros = xp.zeros((n, *rows[0].shape[1:]), rows[0].dtype)
    return xp.stack([xp.concatenate([row, zeros[len(row) :]]) for row in rows])


def counts_repeats(weights: np.ndarray) -> np.ndarray:
    """Which rows are of whole numbers, but not just because they are huge."""
    countable = weights.sum(-1, dtype=float) < 2**53
    return (weights == weights.round()).all(-1) & countable
