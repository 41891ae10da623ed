"""The sampling unit: what is independent, and so what is moved in resampling.

Weights that are whole numbers count repeats, and each repeat is a unit. Other weights
have units only for cross-validation, where a row stays whole.
"""

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._inputs.data import DataSets

FOLDS = 5


def resampled(data: DataSets, count: int, key: Array | None) -> DataSets:
    """``count`` draws of as many units with replacement, along a new first axis."""
    checks.size("the resamples", count * data.weights.size)
    sizes = data.sizes()
    shares = np.asarray(data.weights, float) / sizes[..., None]
    repeats = checks.generator(key).multinomial(sizes, shares, (count, *data.batch))
    return data.replaced(weights=repeats)


def permutations(used: AnyArray, count: int, key: Array | None) -> np.ndarray:
    """``(count, ..., n)``: the places of the slots in use, shuffled; then the rest."""
    checks.size("the resamples", count * used.size)
    places = np.broadcast_to(np.arange(used.shape[-1]), (count, *used.shape))
    places = checks.generator(key).permuted(places, axis=-1)
    if used.all():
        return places
    last = ~np.take_along_axis(np.asarray(used)[None], places, -1)
    return np.take_along_axis(places, last.argsort(-1, kind="stable"), -1)


def counts_repeats(weights: np.ndarray) -> np.ndarray:
    """Which rows are of whole numbers."""
    return (weights == weights.round()).all(-1)


def held_out(weights: np.ndarray, key: Array | None) -> np.ndarray:
    """The part of ``weights``, ``(rows, n)``, in each fold: ``(rows, FOLDS, n)``.

    Slots in use are dealt out in a random order, which neither the other rows nor
    padding can change. Whole-number weights count repeats, and each repeat goes to a
    fold of its own choosing.
    """
    used = weights > 0
    luck = checks.generator(key).random((weights.shape[-1], FOLDS))[used.cumsum(-1) - 1]
    turn = np.where(used, luck[..., -1], 1).argsort(-1).argsort(-1)
    dealt = turn[:, None] % FOLDS == np.arange(FOLDS)[:, None]
    first = np.where(counts_repeats(weights)[:, None], used, weights)
    parts, left = dealt * first[:, None].astype(float), (weights - first).astype(float)
    if left.any():
        from scipy.stats import binom  # Slow to load, and seldom needed.

        for k in range(FOLDS - 1):
            taken = binom.ppf(luck[..., k], left, 1 / (FOLDS - k))
            parts[:, k] += taken
            left -= taken
        parts[:, -1] += left
    return parts
