"""Fits of several calls, as one batch."""

import dataclasses
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxnnts._base.devices import fetch
from jaxnnts._batch.chunks import for_each
from jaxnnts._inputs.exposure import unchecked

F = TypeVar("F", bound=Any)  # A `Fit`, whose own file needs this one.

_DIFFER = "the fits differ in their family, period or covariates"


def joined(fits: Sequence[F], axis: int = 0) -> F:
    """Concrete fits of one family along an ``axis`` of their batch, in NumPy.

    Where their orders differ, ``c`` is padded with zeros.
    """
    if len({len(f._model.space.order) for f in fits}) > 1:
        raise ValueError(_DIFFER)
    orders = np.array([f._model.space.order for f in fits])
    model = max((f._model for f in fits), key=lambda m: m.rank)
    model = model.at(tuple(orders.max(0).tolist()))
    each = np.ptp(orders, 0).any() or any(f._orders is not None for f in fits)

    def alike(fit: F) -> F:
        own = dataclasses.replace(fit._model, rank=model.rank)
        if own.name != model.name or own.at(model.space.order) != model:
            raise ValueError(_DIFFER)
        fit = jax.tree.map(fetch, fit._with_keys(None))
        c = padded(fit.c, fit.batch_shape + model.shape)
        order = fit._each_order if each else None
        return dataclasses.replace(fit, c=c, _orders=order, _model=model)

    parts = list(map(alike, fits))
    if model.observation.tabulated and any(part.exposure for part in parts):
        parts = [part if part.exposure else _evenly_exposed(part) for part in parts]
    if len({(jax.tree.structure(p), np.shape(p.edges)[-1:]) for p in parts}) > 1:
        raise ValueError(
            "the fits differ in their cells, or only some have an exposure, a history "
            "or random starts"
        )

    def exposures(*arrays: np.ndarray) -> np.ndarray:
        """One part of them. What all the fits share is not repeated."""
        if all(a.shape[axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
            return arrays[0]
        pairs = zip(arrays, parts, strict=True)
        return concatenated([for_each(a, part.batch_shape) for a, part in pairs], axis)

    bare = [dataclasses.replace(part, exposure=None) for part in parts]
    whole = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *bare)
    exposure = jax.tree.map(exposures, *(part.exposure for part in parts))
    return dataclasses.replace(whole, exposure=exposure)


def _evenly_exposed(fit: F) -> F:
    """A fit to counts with its even exposure written out, to join some with gaps."""
    ends = np.sort([fit.edges[..., :-1], fit.edges[..., 1:]], 0)
    exposure = unchecked([ends[0], ends[1] - ends[0], ends[1]])
    return dataclasses.replace(fit, exposure=exposure, _mean_rate=fit.n / fit.period)


def padded(array: np.ndarray, shape: Sequence[int], value: float = 0) -> np.ndarray:
    """With more entries at the end of each axis."""
    extra = [(0, k) for k in np.subtract(shape, array.shape)]
    return np.pad(array, extra, constant_values=value) if np.any(extra) else array


def concatenated(arrays: Sequence[object], axis: int, value: float = 0) -> np.ndarray:
    """After each is `padded` on its other axes to the size of the largest."""
    each = list(map(fetch, arrays))
    shapes = np.array([a.shape for a in each])
    shapes = np.where(np.arange(each[0].ndim) == axis, shapes, shapes.max(0))
    return np.concatenate(list(map(padded, each, shapes, [value] * len(each))), axis)
