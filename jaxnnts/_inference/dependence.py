"""Signs that rows are not the independent draws that a method takes them for."""

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.warnings import DependenceWarning, WeightsWarning, warn
from jaxnnts._inference.units import warn_of_few_clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.diagnostics import wave
from jaxnnts._inputs.weights import counts_repeats
from jaxnnts._models.model import Model
from jaxnnts._models.regression import slot_moments
from jaxnnts._models.shares import is_table, warn_of_shares

_LOOKED_AT = 4096  # Slots of each data set.
_FALSE_ALARMS = 1e-3  # A bound on their chance, for a whole batch.
_PLAINLY = 0.15  # A serial correlation that is worth a warning.
_NEAR = 0.1  # Of the usual gap between neighbours.
_VOIDS = 4


def check(
    model: Model,
    data: DataSets,
    counted: bool = True,
    c: AnyArray | None = None,
    also: str = "",
) -> bool:
    """Warn of usable data that a method would misread; say if there was a sign of it.

    Args:
        model: What they are data of.
        data: With any clusters.
        counted: Whether the method takes even fractions for counts of repeats.
        c: Their fit, if there is one: what covariates explain is no dependence.
        also: What else the caller must pass with clusters, as ``, and name=value``.
    """
    if data.clusters is not None:
        warn_of_few_clusters(data)
        return False
    alike = False
    if not model.observation.tabulated:
        first = data._replace(x=data.x[..., :_LOOKED_AT])
        turns, w = model.arcs(first)[0], np.asarray(data.weights)[..., :_LOOKED_AT]
        means = None if c is None or model.design is None else slot_moments(c, data)
        expected = 0 if means is None else np.angle(means[..., None, :_LOOKED_AT])
        residuals = turns - expected / (2 * np.pi)
        alike = _warn_if_alike(turns, residuals, w, also)
    shares = warn_of_shares(model, data, also)
    return shares or _warn_of_weights(model, data, counted, also) or alike


def _warn_of_weights(model: Model, data: DataSets, counted: bool, also: str) -> bool:
    w, tabulated = np.asarray(data.weights), model.observation.tabulated
    whole = counts_repeats(w)
    odd = ~whole & counted
    # Exact angles do not each recur by the dozen; rounded ones may, but unevenly.
    heavy = whole & (np.where(w > 0, w, np.inf).min(-1) >= 10) & (w > 0).any(-1)
    if heavy.any() and not tabulated:
        exact = not model.observation.arcs and model.lattice_of(data) is None
        counts = np.where(heavy[..., None], w, 0).astype(np.int64)
        heavy &= exact | (np.gcd.reduce(counts, -1) >= 10)
        # Rounded shares of a round number have a common factor too.
        if heavy.any() and not is_table(model, data, np.flatnonzero(heavy)[0]):
            odd |= heavy
    if odd.any():
        advice = (
            "give the counts themselves, or multiply each share by their total"
            if tabulated
            else f'if each row is one draw, pass clusters="rows"{also}; if they are '
            "repeats, give each a row of its own, as by np.repeat; if they are shares, "
            "multiply each by the number of observations"
        )
        warn(
            WeightsWarning,
            f"the weights{checks.which(odd)} do not look like counts of repeats, but "
            f"are taken for {w.sum(-1)[odd][0]:.4g} independent observations: {advice}",
        )
    return bool(odd.any())


def _warn_if_alike(
    turns: np.ndarray, residuals: np.ndarray, w: np.ndarray, also: str
) -> bool:
    """By the serial correlation of ranks, which is the same for every density."""
    order = (w == 0).argsort(-1, kind="stable")[..., None, :]
    n = (w > 0).sum(-1)[..., None]
    used = np.arange(w.shape[-1]) < n[..., None]
    turns, residuals = (
        np.where(used, np.take_along_axis(a, order, -1), 0) for a in (turns, residuals)
    )
    with np.errstate(all="ignore"):
        scores = (
            _ranks(np.where(used, residuals - np.floor(residuals), 2)) / n[..., None]
        )
        z = np.where(used, wave(scores), 0)
        z = np.where(used, z - z.sum(-1, keepdims=True) / n[..., None], 0)
        correlation = (z[..., 1:] * z[..., :-1].conj()).real.sum(-1) / n
        bound = np.sqrt(np.log(correlation.size / _FALSE_ALARMS) / n)
    steps = np.where(used[..., 1:], np.diff(turns), 0)
    reversals = np.minimum((steps > 0).sum(-1), (steps < 0).sum(-1))
    one_way = abs(steps.sum(-1)) > 0.8 * abs(steps).sum(-1)  # Sorted, then jittered.
    is_sorted = (one_way | (reversals <= np.maximum(3, n / 50))).any(-1)
    if (
        alike := (correlation > np.maximum(bound, _PLAINLY)).any(-1) & ~is_sorted
    ).any():
        warn(
            DependenceWarning,
            f"successive rows are alike{checks.which(alike)}, with a serial "
            f"correlation of {correlation.max(-1)[alike][0]:.2f}, but are taken as "
            "independent: pass clusters= with labels such as the day or the visit, or "
            f'clusters="rows" if the order of the rows means nothing{also}',
        )
    return bool(alike.any())


def _ranks(x: np.ndarray) -> np.ndarray:
    """Along the last axis; ties share the lowest."""
    order = x.argsort(-1)
    rises = np.diff(np.take_along_axis(x, order, -1), prepend=-np.inf) > 0
    lowest = np.maximum.accumulate(np.where(rises, np.arange(x.shape[-1]), 0), -1)
    return unsorted(lowest, order)


def unsorted(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Put ``values`` that were taken in this ``order`` back in their places."""
    found = np.empty_like(values)
    np.put_along_axis(found, order, values, -1)
    return found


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
