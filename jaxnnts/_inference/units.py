"""The sampling unit: what is independent, and so what is moved in resampling.

With clusters, each is a unit, and only the ratios of weights matter. Without them,
weights that are whole numbers count repeats, and each repeat is a unit. Other weights
have units only for cross-validation, where a row stays whole.
"""

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.warnings import DependenceWarning, warn
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.weights import counts_repeats
from jaxnnts._models.spaces import Space

FOLDS = 5
_TINY = np.finfo(float).tiny
_ENOUGH = 2000
_FEW_CLUSTERS, _FEW_EFFECTIVE = 15, 5


class Clusters:
    """The clusters of usable data sets, numbered by their first rows in use.

    Attributes:
        index: The cluster of each slot, ``(..., n)``; 0 where it is not in use.
        count: How many each data set has, ``(...)``.
    """

    def __init__(self, labels: np.ndarray, weights: AnyArray) -> None:
        used, n = np.asarray(weights) > 0, weights.shape[-1]
        sets = np.arange(used.size // n).reshape(*used.shape[:-1], 1)
        codes = np.unique(labels, return_inverse=True)[1].reshape(labels.shape)
        keys = (sets * labels.size + codes)[used]
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        opens = np.zeros(used.shape, int)
        places = np.flatnonzero(used)[first]
        opens.flat[places] = 1
        self.index, self.count = np.zeros(used.shape, int), opens.sum(-1)
        self.index[used] = opens.cumsum(-1).flat[places][which] - 1
        self._keys = sets * max(int(self.count.max()), 1) + self.index

    @classmethod
    def of(cls, data: DataSets) -> "Clusters":
        assert data.clusters is not None
        return cls(data.clusters, data.weights)

    @property
    def exists(self) -> np.ndarray:
        """``(..., most)``: which places along an axis of clusters hold one."""
        return np.arange(max(self.count.max(), 1)) < self.count[..., None]

    def sums(self, values: AnyArray) -> np.ndarray:
        """Of real ``values``, ``(..., n)``, within each cluster."""
        shape = self.exists.shape
        flat = np.bincount(self._keys.ravel(), np.ravel(values), int(np.prod(shape)))
        return flat.reshape(shape)

    def effective_count(self, weights: AnyArray) -> np.ndarray:
        """How many clusters of equal weight would tell as much, ``(...)``."""
        sizes = self.sums(weights)
        sizes = sizes / sizes.max(-1, keepdims=True).clip(_TINY)  # To be squared.
        return sizes.sum(-1) ** 2 / (sizes**2).sum(-1).clip(1e-300)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """To each slot the value of its cluster, of ``values`` ``(k, ..., most)``."""
        return values.reshape(len(values), -1)[:, self._keys]


def warn_of_few_clusters(data: DataSets) -> None:
    clusters = Clusters.of(data)
    count, effective = clusters.count, clusters.effective_count(data.weights)
    checks.require(count != 1, "clusters", count, "has one label for a whole data set")
    if (
        few := (count > 0) & ((count < _FEW_CLUSTERS) | (effective < _FEW_EFFECTIVE))
    ).any():
        warn(
            DependenceWarning,
            f"there are only {count[few][0]} clusters{checks.which(few)}, worth "
            f"{effective[few][0]:.1f} of equal weight, so the result is rough and "
            "intervals are too narrow: about 30 are needed",
        )


def resampled(data: DataSets, count: int, key: Array | None) -> DataSets:
    """``count`` draws of as many units with replacement, along a new first axis."""
    checks.size("the resamples", count * data.weights.size)
    draw, shape = checks.generator(key).multinomial, (count, *data.batch)
    if data.clusters is None:
        sizes = data.sizes()
        weights = draw(sizes, np.asarray(data.weights, float) / sizes[..., None], shape)
    else:
        clusters = Clusters.of(data)
        repeats = draw(
            clusters.count, clusters.exists / clusters.count[..., None], shape
        )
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
    return weights / weights.sum(-1)[..., None] * (weights > 0).sum(-1)[..., None]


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
    alone = (w**2).sum(-1)  # Rows tell no more than if they were independent.
    if data.clusters is None:
        return np.where(repeats, 1, total * alone)
    clusters, between, within = Clusters.of(data), 0.0, 0.0
    for feature in space.features(np.where(w[..., None, :] > 0, data.x, 0)):
        part = feature - (w * feature).sum(-1, keepdims=True)
        between += (clusters.sums(w * part) ** 2).sum(-1)
        within += (w * part**2).sum(-1)
    return total * np.maximum(np.divide(between, np.maximum(within, 1e-300)), alone)
