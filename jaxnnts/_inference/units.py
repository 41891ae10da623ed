"""The sampling unit: what is independent, and so what is moved in resampling.

With clusters, each is a unit, and only the ratios of weights matter. Without them,
weights that are whole numbers count repeats, and each repeat is a unit. Other weights
have units only for cross-validation, where a row stays whole.
"""

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, unsorted
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets, counts_repeats
from jaxnnts._models.spaces import Space

FOLDS = 5
_TINY = np.finfo(float).tiny
_ENOUGH = 2000
_NEAR = 0.1  # Of the usual gap between neighbours.
_VOIDS = 4


def resampled(data: DataSets, count: int, key: Array | None) -> DataSets:
    """``count`` draws of as many units with replacement, along a new first axis."""
    checks.size("the resamples", count * data.weights.size)
    draw, shape = checks.generator(key).multinomial, (count, *data.batch)
    if data.clusters is None:
        sizes = data.sizes()
        shares = np.asarray(data.weights, float) / sizes[..., None].clip(1)
        weights = draw(sizes, shares, shape)
    else:
        clusters = Clusters.of(data)
        shares = clusters.exists / clusters.count[..., None].clip(1)
        repeats = draw(clusters.count, shares, shape)
        weights = clusters.spread(repeats) * data.weights
    return data.replaced(weights=weights)


def permutations(used: AnyArray, count: int, key: Array | None) -> np.ndarray:
    """``(count, ..., n)``: the places of the slots in use, shuffled; then the rest."""
    checks.size("the resamples", count * used.size)
    places = np.broadcast_to(np.arange(used.shape[-1]), (count, *used.shape))
    places = checks.generator(key).permuted(places, axis=-1)
    if used.all():
        return places
    last = ~np.take_along_axis(np.asarray(used)[None], places, -1)
    return np.take_along_axis(places, last.argsort(-1, kind="stable"), -1)


def cluster_signs(data: DataSets, count: int, key: Array | None) -> np.ndarray:
    """For each slot: zero, and then ``count`` times the random sign of its cluster."""
    checks.size("the resamples", count * data.weights.size)
    clusters = Clusters.of(data)
    plus = checks.generator(key).random((1 + count, *clusters.exists.shape)) < 0.5
    signs = np.where(plus, 1.0, -1.0)
    signs[0] = 0
    return clusters.spread(signs)


def with_mean_one(weights: np.ndarray) -> np.ndarray:
    """Scaled to sum to the number of rows in use, so that only their ratios remain."""
    total = weights.sum(-1, keepdims=True)
    return weights / np.where(total > 0, total, 1) * (weights > 0).sum(-1)[..., None]


def held_out(data: DataSets, key: Array | None, abridged: bool = False) -> np.ndarray:
    """The part of the weights, ``(rows, n)``, in each fold: ``(rows, FOLDS, n)``.

    Rows or clusters are dealt out in a random order, which neither the other data sets
    nor padding can change. Each further repeat goes to a fold of its own choosing.
    If ``abridged``, a data set has only the folds that hold out enough to rank fits by.
    """
    weights = np.asarray(data.weights)
    used, n = weights > 0, weights.shape[-1]
    units = Clusters(np.arange(n) if data.clusters is None else data.clusters, weights)
    luck = checks.generator(key).random((n, FOLDS))
    exists = units.exists
    turn = np.where(exists, luck[: exists.shape[-1], -1], 1).argsort(-1).argsort(-1)
    dealt = units.spread(turn[None])[0][:, None] % FOLDS == np.arange(FOLDS)[:, None]
    repeats = counts_repeats(weights)[:, None] & (data.clusters is None)
    first = np.where(repeats, used, weights)
    parts, left = dealt * first[:, None].astype(float), (weights - first).astype(float)
    if left.any():
        from scipy.stats import binom  # Slow to load, and seldom needed.

        for k in range(FOLDS - 1):
            taken = binom.ppf(luck[units.index, k], left, 1 / (FOLDS - k))
            parts[:, k] += taken
            left -= taken
        parts[:, -1] += left
    if not abridged:
        return parts
    needed = np.arange(FOLDS) * units.count[:, None] < FOLDS * _ENOUGH
    return (parts * needed[..., None])[:, needed.any(0)]


def weight_of_a_draw(data: DataSets, space: Space) -> np.ndarray:
    """How much weight tells as much as one independent row, in each data set.

    With clusters it is Kish's design effect, on the `Space.features`.
    """
    w = np.asarray(data.weights, float)
    total, repeats = w.sum(-1).clip(_TINY), counts_repeats(w)
    w = w / total[..., None]  # Their squares could overflow, or vanish.
    # Rows tell no more than if they were independent.
    alone = np.where(w.any(-1), (w**2).sum(-1), 1)
    if data.clusters is None:
        return np.where(repeats, 1, total * alone)
    clusters, between, within = Clusters.of(data), 0.0, 0.0
    for feature in space.features(np.where(w[..., None, :] > 0, data.x, 0)):
        part = feature - (w * feature).sum(-1, keepdims=True)
        between += (clusters.sums(w * part) ** 2).sum(-1)
        within += (w * part**2).sum(-1)
    return total * np.maximum(np.divide(between, np.maximum(within, 1e-300)), alone)


def ties(turns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Labels ``(rows, n)`` that join equal points, of turns ``(rows, k, n)``."""
    if turns.shape[1] == 1:
        return _near_ties(turns[:, 0], weights)
    turns = np.where(weights[:, None] > 0, turns, 0) % 1
    order = np.lexsort(turns.swapaxes(0, 1))
    new = np.diff(np.take_along_axis(turns, order[:, None], -1), prepend=-1).any(1)
    return unsorted(new.cumsum(-1), order)


def _near_ties(turns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Those of one angle, which also join near ones if they abound."""
    turns = np.where(weights > 0, turns % 1, np.inf)
    order = turns.argsort(-1)
    with np.errstate(invalid="ignore"):
        gaps = np.diff(np.take_along_axis(turns, order, -1))
    distinct = np.isfinite(gaps) & (gaps > 0)
    # Each gap between distinct angles, over the mean of those about it.
    packed = (~distinct).argsort(-1, kind="stable")
    count = distinct.sum(-1, keepdims=True)
    sizes = np.take_along_axis(np.where(distinct, gaps, 0), packed, -1)
    # The few voids between narrow modes say nothing of the spacing within them.
    sizes = np.minimum(sizes, np.sort(sizes)[..., -_VOIDS - 1 :][..., :1])
    passed = np.pad(sizes.cumsum(-1), [(0, 0), (1, 0)])
    k, reach = np.arange(gaps.shape[-1]), np.maximum(np.sqrt(count), 10).astype(int)
    low, high = np.clip(k - reach, 0, count), np.minimum(k + reach + 1, count)
    span = np.take_along_axis(passed, high, -1) - np.take_along_axis(passed, low, -1)
    near = (k < count) & (sizes * (high - low) < _NEAR * span)
    # By chance about that share of them are near; more where the density changes fast.
    near &= near.sum(-1, keepdims=True) > 2 * _NEAR * count + np.sqrt(count)
    new = distinct & ~unsorted(near, packed)
    return unsorted(np.pad(new, [(0, 0), (1, 0)]).cumsum(-1), order)
