"""Fits of several calls, as one batch."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxnnts._base.devices import fetch
from jaxnnts._inputs.exposure import unchecked

F = TypeVar("F", bound=Any)  # A `Fit`, whose own file needs this one.


def joined(fits: Sequence[F], axis: int = 0) -> F:
    """Concrete fits of one family along an ``axis`` of their batch, in NumPy.

    Where their orders differ, ``c`` is padded with zeros.
    """
    orders = np.array(
        [np.resize(f._model.space.order, len(fits[0]._model.space.order)) for f in fits]
    )
    model = max((f._model for f in fits), key=lambda m: m.rank)
    model = model.at(tuple(orders.max(0).tolist()))
    each = np.ptp(orders, 0).any() or any(f._orders is not None for f in fits)

    def alike(fit: F) -> F:
        own = dataclasses.replace(fit._model, rank=model.rank)
        if (
            own.name != model.name
            or len(own.space.order) != orders.shape[1]
            or own.at(model.space.order) != model
        ):
            raise ValueError("the fits differ in their family, period or covariates")
        fit, batch = jax.tree.map(fetch, fit), fit.batch_shape
        order = fit._model.space.order if fit._orders is None else fit._orders
        order = np.broadcast_to(np.asarray(order, np.int32), (*batch, orders.shape[1]))
        return dataclasses.replace(
            fit,
            c=padded(fit.c, batch + model.shape),
            _orders=order if each else None,
            _model=model,
            _keys=None,
        )

    parts = list(map(alike, fits))
    if model.observation.tabulated and any(part.exposure for part in parts):
        parts = [part if part.exposure else _evenly_exposed(part) for part in parts]
    forms = {jax.tree.structure(part) for part in parts}
    if (
        len(forms) > 1
        or len({getattr(part.edges, "shape", ())[-1:] for part in parts}) > 1
    ):
        raise ValueError(
            "the fits differ in their cells, or only some have an exposure, a history "
            "or random starts"
        )
    bare = [dataclasses.replace(part, exposure=None) for part in parts]
    whole = jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *bare)
    join = functools.partial(_of_exposures, [part.batch_shape for part in parts], axis)
    exposure = jax.tree.map(join, *(part.exposure for part in parts))
    return dataclasses.replace(whole, exposure=exposure)


def _evenly_exposed(fit: F) -> F:
    """A fit to counts with its even exposure written out, to join some with gaps."""
    ends = np.sort([fit.edges[..., :-1], fit.edges[..., 1:]], 0)
    exposure = unchecked([ends[0], ends[1] - ends[0], ends[1]])
    return dataclasses.replace(fit, exposure=exposure, _mean_rate=fit.n / fit.period)


def padded(array: np.ndarray, shape: Sequence[int], value: float = 0) -> np.ndarray:
    """With more entries at the end of each axis."""
    extra = np.subtract(shape, array.shape)
    return (
        np.pad(array, [(0, k) for k in extra], constant_values=value)
        if extra.any()
        else array
    )


def concatenated(arrays: Sequence[object], axis: int, value: float = 0) -> np.ndarray:
    """After each is `padded` on its other axes to the size of the largest."""
    each = list(map(fetch, arrays))
    shape = np.max([a.shape for a in each], 0)
    return np.concatenate(
        [
            padded(a, (*shape[:axis], a.shape[axis], *shape[axis + 1 :]), value)
            for a in each
        ],
        axis,
    )


def _of_exposures(
    batches: list[tuple[int, ...]], axis: int, *arrays: np.ndarray
) -> np.ndarray:
    """One part of them. What all the fits share is not repeated."""
    if all(a.shape[axis] == 1 and np.array_equal(a, arrays[0]) for a in arrays):
        return arrays[0]
    pairs = zip(batches, arrays, strict=True)
    return concatenated(
        [np.broadcast_to(a, b + a.shape[len(b) :]) for b, a in pairs], axis
    )
