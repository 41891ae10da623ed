"""Data sets as checked arrays of one layout."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import fetch, is_traced

# What a caller may pass as data or weights. The last is a pandas groupby.
Data = ArrayLike | Mapping[Any, ArrayLike] | Iterable[tuple[Any, Any]]
Labels = Data | str  # Of clusters; a string is "rows" or the name of a column.

# The arrays that a model may need of each data set, with their numbers of own axes.
# A `Fit` has a field for each.
EXTRAS = {"axis": 0, "edges": 1, "penalty": 0, "transform": 2}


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
        labels: Names along the first axis of the batch.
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
    labels: tuple[str, ...] | None = None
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
        return self._replace(
            x=x, weights=w, batch=batch, lengths=None, labels=None, uncast=None
        )

    def expanded(self, ndim: int) -> "DataSets":
        """The same with ``ndim`` axes of size one at the end of the batch."""
        new = self._mapped(lambda a, own: a[..., *[None] * ndim, *[slice(None)] * own])
        lengths = None if self.lengths is None else self.lengths[..., *[None] * ndim]
        return new._replace(batch=self.batch + (1,) * ndim, lengths=lengths)

    def usable(self) -> "DataSets":
        """In NumPy and in the batch's full shape, with no weight on what is omitted."""
        if not self.is_concrete:
            raise TypeError(
                "resampling runs eagerly: call it outside JAX transformations"
            )
        data = self._mapped(lambda a, _: fetch(a))
        data = data._replace(exposure=data.exposure and data.exposure.usable())
        x = np.broadcast_to(data.x, self.batch + data.x.shape[-2:])
        w = np.broadcast_to(data.weights, self.batch + data.weights.shape[-1:])
        w = np.where(np.isfinite(data.stacked).all(-2), w, 0)
        return data.replaced(x, w)

    # The rest is for `usable` data.

    def rows(self, index: np.ndarray) -> "DataSets":
        """Some data sets, by their places in the flattened batch."""
        batch = self.batch or (1,)

        def take(array: AnyArray, own: int) -> AnyArray:
            whole = np.broadcast_to(array, batch + array.shape[array.ndim - own :])
            return whole[np.unravel_index(index, batch)]

        return self._mapped(take)._replace(batch=index.shape)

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
