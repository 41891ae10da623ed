"""Any test, for data in clusters.

A test compares two fits. Their difference at the rows is, to first order, a sum of one
term for each cluster, and under the null each term is as likely as its negative. So its
size is ranked among those of the sums with random signs (the wild cluster bootstrap).
The terms need not be known: a sum with signs is the change when the clusters marked
plus gain weight and the rest lose it, which refits the same angles under other weights.
"""

from collections.abc import Callable

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.result import AnyFit, model_of, warn_unless_converged
from jaxnnts._inference.calibration import TestResult, by_resampling
from jaxnnts._inference.units import Clusters, with_mean_one
from jaxnnts._inputs.data import DataSets

_CHANGE = 0.5  # Of a cluster's weight. More would be far from linear, and conservative.
# From data with other weights, two arrays ``(..., n)`` that are equal under the null.
Compare = Callable[[DataSets], tuple[np.ndarray, np.ndarray]]


def by_likelihoods(
    likelihoods: Compare, data: DataSets, count: int, key: Array | None
) -> TestResult:
    """Of the likelihoods of the rows under two fits."""
    many = _flipped(data, count, key)
    alternative, null = map(np.sqrt, likelihoods(many))
    scale = np.sqrt((alternative[0] ** 2 + null[0] ** 2) / 8).clip(1e-150)
    return _ranked((alternative - null) / scale, data, many)


def by_differences(
    differences: Callable[[DataSets], np.ndarray],
    data: DataSets,
    count: int,
    key: Array | None,
) -> TestResult:
    """Of any numbers ``(..., n)`` for the rows that are zero under the null."""
    many = _flipped(data, count, key)
    return _ranked(differences(many), data, many)


def by_scores(
    scores: np.ndarray, data: DataSets, count: int, key: Array | None
) -> TestResult:
    """Of terms ``(k, n)`` that are known, and have mean zero under the null."""
    w = np.asarray(data.weights, float)
    signed = np.vstack([w, _signs(data, count, key)[1:] * w])
    sizes = (abs(signed @ scores.T) ** 2).sum(-1) / w[w > 0].mean()
    return by_resampling(sizes[0], sizes[1:], 0)


def _flipped(data: DataSets, count: int, key: Array | None) -> DataSets:
    """The data, and then ``count`` times the same with random changes of weight."""
    factors = 1 + _CHANGE * _signs(data, count, key)
    return data.replaced(weights=factors * data.weights)


def _signs(data: DataSets, count: int, key: Array | None) -> np.ndarray:
    """For each slot: zero, and then ``count`` times the random sign of its cluster."""
    checks.size("the resamples", count * data.weights.size)
    clusters = Clusters.of(data)
    plus = checks.generator(key).random((1 + count, *clusters.exists.shape)) < 0.5
    signs = np.where(plus, 1.0, -1.0)
    signs[0] = 0
    return clusters.spread(signs)


def _ranked(differences: np.ndarray, data: DataSets, many: DataSets) -> TestResult:
    w = np.asarray(data.weights, float)
    differences = np.where(w > 0, differences, 0)
    observed = differences[0]
    # A fit divides by its total weight, which this undoes.
    total = np.asarray(many.weights, float).sum(-1, keepdims=True) / w.sum(
        -1, keepdims=True
    )
    signed = (total[1:] * differences[1:] - observed) / _CHANGE
    w = with_mean_one(w)
    # Terms about a fitted null vary too little, as residuals about a mean do.
    kept = (1 - 1 / Clusters.of(data).effective_count(w)).clip(1e-9)
    return by_resampling((w * observed**2).sum(-1), (w * signed**2).sum(-1) / kept, 0)


def likelihoods_of(fit: AnyFit, data: DataSets) -> np.ndarray:
    """Of each row under its own fit, with a warning if that is unsound."""
    warn_unless_converged(fit)
    return model_of(fit).likelihoods(fit.c, data)
