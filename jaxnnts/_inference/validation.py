"""Cross-validation: the folds of every data set and candidate run as one batch."""

from typing import Any

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._devices import fetch
from jaxnnts._families.base import Family
from jaxnnts._families.observations import Observations
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.run import run

FOLDS = 5
_AT_ONCE = 2**23  # Numbers in the fits of one call, or in their likelihoods.


def counts_repeats(weights: np.ndarray) -> np.ndarray:
    """Which rows are of whole numbers."""
    return (weights == weights.round()).all(-1)


def held_out(weights: np.ndarray, key: Any) -> np.ndarray:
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


def cross_validated(
    family: Family[Any],
    data: Observations,
    options: Options,
    orders: np.ndarray,
    penalties: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out log-likelihoods ``(rows, candidates)``, and whether all folds converged.

    Args:
        family: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: For the fits; their ``key`` also draws the folds.
        orders: ``(rows, candidates, d)``.
        penalties: ``(candidates,)``.
    """
    each = FOLDS * orders.shape[1] * max(data.x.shape[-1], 2 * family.basis.size)
    parts = np.array_split(np.arange(len(orders)), -(-len(orders) * each // _AT_ONCE))
    scores, converged = [], []
    for rows in filter(len, parts):
        some = data.rows(rows)
        tested = held_out(some.weights, options.key)[:, :, None]
        kept = some.weights[:, None, None] - tested
        # A fold that holds all of a tiny data set can judge nothing.
        empty = ~kept.any(-1, keepdims=True)
        folds = some.expanded(2).replaced(weights=np.where(empty, tested, kept))
        folds = folds._replace(penalty=penalties)
        fits = run(family, folds, options, orders[rows, None])
        likelihoods = family.likelihoods_of(fits.dist, folds)
        logs = np.zeros_like(likelihoods)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(likelihoods, out=logs, where=(tested > 0) & ~empty)
            scores.append(np.einsum("rfcn,rfn->rc", logs, tested[:, :, 0]))
        converged.append(jax.tree.map(fetch, fits).converged.all(1))
    total = np.concatenate(scores)
    return np.where(np.isnan(total), -np.inf, total), np.concatenate(converged)
