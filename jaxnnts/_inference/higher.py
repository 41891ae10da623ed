"""The orders past the first ten, for the data sets of a selection that need them.

Each data set goes on by its own evidence, so its result does not depend on its batch.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from jaxnnts._advice import harmonics
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts._fitting.joining import concatenated, joined, padded
from jaxnnts._fitting.result import AnyFit, trimmed, warn_unless_converged
from jaxnnts._fitting.run import Options, run
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_COEFFICIENTS

FIRST, LAST = 10, 256
_STAGES = [
    *map(range, (11, 17, 25, 33, 49), (17, 25, 33, 49, 65)),
    range(72, 129, 8),
    range(144, LAST + 1, 16),
]
_NEAR = 0.8  # A best order above this share of the highest tried is still improving.
# Harmonics are judged as in a batch of so many, whatever the real one.
_AMONG = 10_000


@exportable
class Higher(NamedTuple):
    """A flat batch of ``fits``, and their ``places`` by data set and order; else −1."""

    fits: AnyFit
    places: AnyArray

    @classmethod
    def joined(
        cls, parts: Sequence[tuple[tuple[int, ...], "Higher | None"]], axis: int
    ) -> "Higher | None":
        """Of some batches, each given by its shape and any fits that it has."""
        fits, each = list[AnyFit](), []
        for batch, own in parts:
            places = fetch(own.places) if own else np.full((*batch, 1), -1, np.int32)
            before = sum(fit.loglik.size for fit in fits)
            each.append(np.where(places < 0, -1, places + before))
            fits += [] if own is None else [own.fits]
        return cls(joined(fits), concatenated(each, axis, -1)) if fits else None

    @property
    def tried(self) -> np.ndarray:
        """For each data set and each order from zero."""
        flags = fetch(self.places) >= 0
        return np.insert(flags, [0] * (FIRST + 1), True, -1)

    def part(self, index: PyTree) -> "Higher | None":
        """For some data sets, and up to the highest order that they tried."""
        places = fetch(self.places)
        flat = np.arange(math.prod(places.shape[:-1])).reshape(places.shape[:-1])
        places = places.reshape(flat.size, -1)[flat[index]]
        width = np.argwhere(places >= 0)[:, -1].max(initial=-1) + 1
        return self._replace(places=places[..., :width]) if width else None

    def after(self, first: AnyFit, with_c: bool = True) -> AnyFit:
        """The ``first`` fits and then these, with the order as the last batch axis."""
        places, top = fetch(self.places), FIRST + self.places.shape[-1]
        fits = _up_to(self.fits, top if with_c else 0)
        first = first if with_c else _up_to(first, 0)
        own = jax.tree.map(lambda a: fetch(a)[places], fits)
        orders = FIRST + 1 + np.indices(places.shape, np.int32)[-1][..., None]

        def unless_tried(a: np.ndarray, blank: float = np.nan) -> np.ndarray:
            return np.where((places >= 0).T, a.T, blank).T

        blanks = {k: unless_tried(getattr(own, k)) for k in ("c", "loglik", "gap")}
        blanks["status"] = unless_tried(own.status, int(Status.NO_DATA))
        own = dataclasses.replace(own, **blanks, _orders=orders)
        return _like(first, joined([_bare(first), own], places.ndim - 1))

    def best(self, first: AnyFit, orders: np.ndarray) -> AnyFit:
        """The fits of these ``orders``, given the best of the ``first`` ones."""
        batch, later = first.batch_shape, (orders - FIRST - 1).clip(0)[..., None]
        places = np.take_along_axis(fetch(self.places), later, -1)[orders > FIRST]
        flat = jax.tree.map(
            lambda a: fetch(a).reshape(-1, *a.shape[len(batch) :]), _bare(first)
        )
        own = jax.tree.map(lambda a: fetch(a)[places.ravel()], self.fits)
        index = np.arange(orders.size).reshape(batch)
        index[orders > FIRST] = orders.size + np.arange(places.size)
        both = joined([flat, _up_to(own, max(int(orders.max()), FIRST))])
        return trimmed(_like(first, jax.tree.map(lambda a: a[index, ...], both)))


def last_order(model: Model) -> int:
    """The highest that a selection goes on to."""
    if model.space.notation.periodic:
        return LAST
    return math.isqrt(model.family.most_coefficients) - 1


def go_on(
    model: Model,
    data: DataSets,
    first: AnyFit,
    scores: np.ndarray,
    score: Callable[[AnyFit, DataSets], np.ndarray],
    options: Options,
) -> tuple[Higher, np.ndarray] | None:
    """Higher fits and the scores of all orders, if any usable data set needs them.

    Args:
        model: At the order `FIRST`.
        data: In the shape of their batch.
        first: The fits up to that order.
        scores: Theirs, ``(..., FIRST + 1)``, where less is better.
        score: Gives those of other fits ``(rows, k)`` to some of the data.
        options: For the fits.
    """
    count = math.prod(data.batch)
    table = padded(scores.reshape(count, -1), (count, LAST + 1), np.inf)
    needed = np.zeros(count, int)
    if model.space.notation.periodic:
        needed = harmonics.past(model, data, np.array([FIRST]), _AMONG).highest.ravel()
    wanted = (table.argmin(1) > _NEAR * FIRST) | (needed > 0)
    rows = np.flatnonzero(wanted & np.isfinite(table.min(1)))
    most = np.zeros(count, int)
    if rows.size:
        most[rows] = _most(model, data.rows(rows))

    found: list[AnyFit] = []
    places, top = np.full((count, LAST + 1), -1, np.int32), FIRST
    for stage in _STAGES:
        wanted = (table[rows].argmin(1) > _NEAR * top) | (needed[rows] > top)
        if not (rows := rows[wanted & (most[rows] >= stage[0])]).size:
            break
        orders = np.array([m for m in stage if m <= most[rows].max()], np.int32)
        some, top = data.rows(rows), stage[-1]
        each = np.minimum(orders, most[rows, None]).astype(np.int32)
        higher = model.at((min(top, last_order(model)),))
        fits = jax.device_get(run(higher, some.expanded(1), options, each[..., None]))
        i, k = np.nonzero(each == orders)
        table[rows[i], orders[k]] = np.fmin(score(fits, some), np.inf)[i, k]
        places[rows[i], orders[k]] = places.max() + 1 + np.arange(i.size)
        omitted = fetch(first.n_omitted)[..., 0].ravel()[rows[i]]
        tried = jax.tree.map(lambda a: a[i, k], _bare(fits))  # noqa: B023
        found.append(dataclasses.replace(tried, n_omitted=omitted))
    if not found:
        return None
    warn_unless_converged(fits := joined(found))
    count = int(np.max(fits.order)) + 1
    places, table = (a[:, :count].reshape(*data.batch, -1) for a in (places, table))
    return Higher(fits, places[..., FIRST + 1 :]), table


def _most(model: Model, data: DataSets) -> np.ndarray:
    """The highest order that each row of data allows.

    With under two observations for a parameter, a criterion rewards a spike on each.
    """
    w = np.asarray(data.weights)
    pairs = zip(data.x, w > 0, strict=True)
    distinct = [np.unique(x[:, used], axis=1).shape[1] for x, used in pairs]
    identified = model.identified(data)[..., 0]
    able = np.maximum(w.sum(-1), (w > 0).sum(-1)) / 2
    # On a lattice ties are expected, and its empty points tell something too.
    able = np.where(identified < MAX_COEFFICIENTS, able, np.minimum(distinct, able))
    counts = model.parameters(np.arange(last_order(model) + 1)[:, None])
    return np.minimum(np.searchsorted(counts, able, "right") - 1, identified)


def _up_to(fit: AnyFit, order: int) -> AnyFit:
    """Without the padding past this order."""
    model = fit._model.at((order,))
    c = fit.c[..., : model.shape[-1]]
    return dataclasses.replace(fit, c=c, _model=model)


def _bare(fit: AnyFit) -> AnyFit:
    return dataclasses.replace(fit, exposure=None)


def _like(first: AnyFit, fit: AnyFit) -> AnyFit:
    """With what is the same at every order."""
    return dataclasses.replace(fit, exposure=first.exposure, _keys=first._keys)
