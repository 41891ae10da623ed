"""Cross-validation: the folds of every data set and candidate run as one batch."""

import numpy as np

from jaxnnts._base.devices import fetch
from jaxnnts._fitting.run import Options, held_out_score
from jaxnnts._inference.units import FOLDS, held_out, weight_of_a_draw
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model

_AT_ONCE = 2**23  # Numbers in the weights of one call.


def cross_validated(
    model: Model,
    data: DataSets,
    options: Options,
    orders: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out log-likelihoods ``(rows, candidates)``, and whether all folds converged.

    They are on the scale of independent rows, whatever the weights and the clusters.

    Args:
        model: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: For the fits; their ``key`` also draws the folds.
        orders: ``(rows, candidates, d)``.
    """
    each = FOLDS * max(data.x.shape[-1], orders.shape[1] * model.basis.size // 32)
    parts = np.array_split(np.arange(len(orders)), -(-len(orders) * each // _AT_ONCE))
    scores, converged = [], []
    for rows in filter(len, parts):
        some = data.rows(rows)
        tested = held_out(some, options.key)[:, :, None]
        kept = some.weights[:, None, None] - tested
        # A fold that holds all of a tiny data set can judge nothing.
        empty = ~kept.any(-1, keepdims=True)
        folds = some.expanded(2).replaced(weights=np.where(empty, tested, kept))
        held = np.where(empty, 0, tested)
        loglik, rested = held_out_score(model, folds, held, options, orders[rows, None])
        scores.append(fetch(loglik).sum(1, dtype=float))
        converged.append(fetch(rested).all(1))
    total = np.concatenate(scores) / weight_of_a_draw(data, model.space)[:, None]
    return np.where(np.isnan(total), -np.inf, total), np.concatenate(converged)
