"""Cross-validation: the folds of every data set and candidate run as one batch."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import TURN, by_rows, resized
from jaxnnts._base.devices import fetch
from jaxnnts._batch.chunks import Axes, Work, aligned
from jaxnnts._batch.routes import map_batch
from jaxnnts._fitting.run import Options, held_out_score
from jaxnnts._inference.resampling import AT_ONCE
from jaxnnts._inference.units import FOLDS, held_out, weight_of_a_draw
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import gram_of
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_ORDER, Space, reach
from jaxnnts._smoother.damping import damped
from jaxnnts._smoother.observations import longest_in_pairs, observed, size_of_fit
from jaxnnts._smoother.waves import suits_table

_MOST_STEPS = 200
_LONGEST_STAGE = 8  # Candidates, after the first.

_FEW = 1024  # Points, which are not worth merging.
_CELLS = 8  # To the shortest wave of the amplitude.


def cross_validated(
    model: Model, data: DataSets, options: Options, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Held-out log-likelihoods ``(rows, candidates)``, and whether all folds converged.

    They are on the scale of independent rows, whatever the weights and the clusters.

    Args:
        model: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: For the fits; their ``key`` also draws the folds.
        orders: ``(rows, candidates, d)``.
    """

    def of_rows(rows: np.ndarray) -> tuple[np.ndarray, Any]:
        some = data.rows(rows)
        tested = held_out(some, options.key)[:, :, None]
        kept = some.weights[:, None, None] - tested
        # A fold that holds all of a tiny data set can judge nothing.
        empty = ~kept.any(-1, keepdims=True)
        folds = some.expanded(2).replaced(weights=np.where(empty, tested, kept))
        held = np.where(empty, 0, tested)
        loglik, rested = held_out_score(model, folds, held, options, orders[rows, None])
        return fetch(loglik).sum(1, dtype=float), fetch(rested).all(1)

    each = FOLDS * max(data.x.shape[-1], orders.shape[1] * model.basis.size // 32)
    scores, converged = by_rows(of_rows, data.batch, 2 * each, AT_ONCE)
    total = scores / weight_of_a_draw(data, model.space)[:, None]
    return np.fmax(total, -np.inf), converged


def fold_scores(
    model: Model,
    data: DataSets,
    options: Options,
    orders: np.ndarray,
    penalties: np.ndarray,
) -> np.ndarray:
    """Held-out log-likelihoods ``(rows, candidates)``, to rank the candidates by.

    They are on the scale of independent rows, whatever the weights and the clusters.

    Args:
        model: At the highest of the ``orders``.
        data: Concrete, in one row for each data set, with no missing value in use.
        options: Their ``key`` draws the folds.
        orders: ``(rows, candidates, d)``.
        penalties: ``(candidates,)``.
    """
    real, batch = data.x.dtype, data.batch
    held = held_out(data, options.key, abridged=True)
    weights = np.concatenate([data.weights[:, None], held], 1)
    weights /= weight_of_a_draw(data, model.space)[:, None, None]
    x, weights = merged(model.space, np.asarray(data.x), weights)
    x = x * TURN / np.array(model.space.period)[:, None]
    # The more draws there are, the smaller the differences that they can tell.
    tol = 0.3 / np.sqrt(weights[:, 0].sum(-1).clip(100, 1e7))

    gram = None
    if data.exposure is not None:
        gram = aligned(gram_of(model.space, data.exposure).matrix, batch, 2)
    basis, count = model.basis, penalties.size
    # With pairs, one compilation serves every stage, which is worth longer products.
    if (n := x.shape[-1]) <= 3 * longest_in_pairs(basis):
        highest = model.at((MAX_ORDER,)).basis
        if n <= longest_in_pairs(highest):
            basis, penalties = highest, resized(penalties, max(count, _LONGEST_STAGE))
            orders = resized(orders[..., 0], penalties.size)[..., None]
    slots = x.astype(real), weights.astype(real)
    own = orders, penalties[None].astype(real), tol.astype(real), gram
    size = size_of_fit(basis)._replace(copies=FOLDS * penalties.size)
    work, shown = Work(slots, own, basis), options.progress
    found = map_batch(_folds, batch, work, size, home=data.home, progress=shown)
    return np.fmax(fetch(found)[:, :count].astype(float), -np.inf)


def _folds(work: Work, axes: Axes) -> Array:
    """The slots are ``x``, and the whole weights above those that each fold holds."""
    basis = work.shared
    (x, weights), (orders, penalties, tol, gram) = work.slots, work.own
    x = jnp.where(weights[:1] > 0, x, 1)  # Padding may hold anything.
    with_kernel = observed(basis, x, axes, rough=True)
    held, kept = weights[1:], weights[:1] - weights[1:]
    # A fold that holds all of a tiny data set can judge nothing.
    empty = ~(kept > 0).any(1, keepdims=True)
    held, kept = jnp.where(empty, 0, held), jnp.where(empty, held, kept)
    kept /= kept.sum(1, keepdims=True)

    def score(candidate: tuple[Array, Array]) -> Array:
        data = with_kernel(damped(basis, *candidate, gram))
        each = functools.partial(data.held_out, tol=tol, max_iter=_MOST_STEPS)
        return jax.vmap(each)(kept, held).sum()

    # Candidates share a table, but each has its own grid or its own pairs.
    if suits_table(basis, x.shape[-1]):
        return jax.vmap(score)((orders, penalties))

    def unless_padding(candidate: tuple[Array, Array]) -> Array:
        return lax.cond(candidate[1] > 0, score, lambda _: 0 * tol, candidate)

    return lax.map(unless_padding, (orders, penalties))


def merged(
    space: Space, x: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows ``x (rows, d, n)``, with the points of each small cell moved to their mean.

    They are good enough to rank the fits of one order or lower, and make a smooth fit
    of a million points about three times as fast.

    The ``weights``, ``(rows, k, n)``, are summed; the first of the ``k`` is the whole.
    """
    if x.shape[-1] <= _FEW:
        return x, weights
    parts = [_merged_row(space, *row) for row in zip(x, weights, strict=True)]
    # A power of two, so that several orders can share a compilation.
    longest = max(part[0].shape[-1] for part in parts)
    length = min(2 ** (longest - 1).bit_length(), x.shape[-1])
    each = zip(*parts, strict=True)
    points, sums = (np.stack([resized(a, length) for a in own]) for own in each)
    return points, sums


def _merged_row(
    space: Space, x: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    x, weights = x[:, weights[0] > 0], weights[:, weights[0] > 0]
    if x.shape[1] <= _FEW:
        return x, weights
    period = np.array(space.period)[:, None]
    x = x % period if space.notation.periodic else x
    cells = _CELLS * max(int(reach(space, np.array(space.order))), 8)
    index = np.floor(x / period * cells).astype(np.int64) % cells
    places = np.ravel_multi_index(index, (cells,) * len(x))
    _, which = np.unique(places, return_inverse=True)
    sums = np.stack([np.bincount(which, w) for w in weights])
    return np.stack([np.bincount(which, a * weights[0]) for a in x]) / sums[0], sums
