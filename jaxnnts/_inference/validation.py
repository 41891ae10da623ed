"""Cross-validation: the folds of every data set and candidate run as one batch."""

import jax
import numpy as np

from jaxnnts._devices import fetch
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.run import run
from jaxnnts._inference.units import FOLDS, held_out
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model

_AT_ONCE = 2**23  # Numbers in the fits of one call, or in their likelihoods.


def cross_validated(
    model: Model,
    data: DataSets,
    options: Options,
    orders: np.ndarray,
    penalties: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out log-likelihoods ``(rows, candidates)``, and whether all folds converged.

    Args:
        model: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: For the fits; their ``key`` also draws the folds.
        orders: ``(rows, candidates, d)``.
        penalties: ``(candidates,)``.
    """
    each = FOLDS * orders.shape[1] * max(data.x.shape[-1], 2 * model.basis.size)
    parts = np.array_split(np.arange(len(orders)), -(-len(orders) * each // _AT_ONCE))
    scores, converged = [], []
    for rows in filter(len, parts):
        some = data.rows(rows)
        tested = held_out(np.asarray(some.weights), options.key)[:, :, None]
        kept = some.weights[:, None, None] - tested
        # A fold that holds all of a tiny data set can judge nothing.
        empty = ~kept.any(-1, keepdims=True)
        folds = some.expanded(2).replaced(weights=np.where(empty, tested, kept))
        if penalties is not None:
            folds = folds.with_extras(penalty=penalties)
        fits = run(model, folds, options, orders[rows, None])
        likelihoods = model.likelihoods(fits.c, folds)
        logs = np.zeros_like(likelihoods)
        with np.errstate(divide="ignore", invalid="ignore"):
            np.log(likelihoods, out=logs, where=(tested > 0) & ~empty)
            scores.append(np.einsum("rfcn,rfn->rc", logs, tested[:, :, 0]))
        converged.append(jax.tree.map(fetch, fits).converged.all(1))
    total = np.concatenate(scores)
    return np.where(np.isnan(total), -np.inf, total), np.concatenate(converged)
