"""Fits of several calls, as one batch."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from jaxnnts._base.devices import fetch
from jaxnnts._fitting.result import F


def joined(fits: Sequence[F], axis: int = 0) -> F:
    """Concrete fits of one family along an ``axis`` of their batch, in NumPy.

    Where their orders differ, ``c`` is padded with zeros.
    """
    orders = np.array([fit._model.space.order for fit in fits])
    model = max((f._model for f in fits), key=lambda m: m.rank)
    model = model.at(tuple(orders.max(0).tolist()))
    each = np.ptp(orders, 0).any() or any(f._orders is not None for f in fits)

    def alike(fit: F) -> F:
        fit, batch = jax.tree.map(fetch, fit), fit.batch_shape
        extra = np.subtract(batch + model.shape, fit.c.shape)
        own = fit._model.space.order if fit._orders is None else fit._orders
        own = np.broadcast_to(np.int32(own), (*batch, orders.shape[1]))
        return dataclasses.replace(
            fit,
            c=np.pad(fit.c, [(0, k) for k in extra]),
            _orders=own if each else None,
            _model=model,
        )

    return jax.tree.map(lambda *a: np.concatenate(a, axis), *map(alike, fits))
