"""Cross-validation: the folds of every data set and candidate run as one batch."""

import numpy as np

from jaxnnts._devices import fetch
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.run import held_out_score
from jaxnnts._inference.kernel_folds import scored_by_matrix
from jaxnnts._inference.merging import LONG, merged
from jaxnnts._inference.units import FOLDS, held_out, weight_of_a_draw
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model

_AT_ONCE = 2**23  # Numbers in the weights of one call.


def cross_validated(
    model: Model,
    data: DataSets,
    options: Options,
    orders: np.ndarray,
    penalties: np.ndarray | None = None,
    abridged: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out log-likelihoods ``(rows, candidates)``, and whether all folds converged.

    They are on the scale of independent rows, whatever the weights and the clusters.

    Args:
        model: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: For the fits; their ``key`` also draws the folds.
        orders: ``(rows, candidates, d)``.
        penalties: ``(candidates,)``.
        abridged: Give long data only the folds it needs, and fit them `merged`. The
            scores then serve only to rank the candidates. It is for smooth fits off
            the circle, which are `scored_by_matrix` where that is quicker.
    """
    each = FOLDS * max(data.x.shape[-1], orders.shape[1] * model.basis.size // 32)
    parts = np.array_split(np.arange(len(orders)), -(-len(orders) * each // _AT_ONCE))
    long = data.x.shape[-1] > LONG
    scores, converged = [], []
    for rows in filter(len, parts):
        some = data.rows(rows)
        tested = held_out(some, options.key, abridged)[:, :, None]
        if abridged and long:
            every = np.concatenate([some.weights[:, None], tested[:, :, 0]], 1)
            x, every = merged(model.space, np.asarray(some.x), every)
            some = some._replace(clusters=None).replaced(x, every[:, 0])
            tested = every[:, 1:, None].astype(some.x.dtype)
        kept = some.weights[:, None, None] - tested
        # A fold that holds all of a tiny data set can judge nothing.
        empty = ~kept.any(-1, keepdims=True)
        folds = some.expanded(2).replaced(weights=np.where(empty, tested, kept))
        if penalties is not None:
            folds = folds.with_extras(penalty=penalties)
        held = np.where(empty, 0, tested)
        found = None
        if abridged and not long and penalties is not None:
            found = scored_by_matrix(
                model.space, folds, held, options, orders[rows], penalties
            )
        loglik, rested = found or held_out_score(
            model, folds, held, options, orders[rows, None]
        )
        scores.append(fetch(loglik).sum(1, dtype=float))
        converged.append(fetch(rested).all(1))
    total = np.concatenate(scores) / weight_of_a_draw(data, model.space)[:, None]
    return np.where(np.isnan(total), -np.inf, total), np.concatenate(converged)
