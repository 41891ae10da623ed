"""Signs that rows are not the independent draws that a method takes them for."""

import numpy as np

from jaxnnts._advice.harmonics import wave
from jaxnnts._advice.weights import as_rows, warn_of_shares, warn_unless_counts
from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, by_rows, unsorted
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import DependenceWarning, warn
from jaxnnts._base.wording import offer, which
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.regression import slot_moments

_LOOKED_AT = 4096  # Slots of each data set.
_FALSE_ALARMS = 1e-3  # A bound on their chance, for a whole batch.
_PLAINLY = 0.15  # A serial correlation that is worth a warning.
_FEW_CLUSTERS, _FEW_EFFECTIVE = 15, 5


def warn_if_misread(
    model: Model,
    data: DataSets,
    counted: bool = True,
    also: str = "",
    c: AnyArray | None = None,
) -> bool:
    """Warn of usable data that a method would misread; say if there was a sign of it.

    Args:
        model: What they are data of.
        data: With any clusters.
        counted: Whether the method takes even fractions for counts of repeats.
        also: Any option that the caller must pass with clusters.
        c: Their fit, if there is one: what covariates explain is no dependence.
    """
    if data.clusters is not None:
        _warn_of_few_clusters(data)
        return False
    alike = False
    # An observer that moves slowly makes even independent events follow each other.
    if not model.observation.tabulated and data.exposure is None:
        alike = _warn_if_alike(model, data, c if model.design else None, also)
    shares = warn_of_shares(model, data, also)
    return shares or warn_unless_counts(model, data, counted, also) or alike


def _warn_if_alike(model: Model, data: DataSets, c: AnyArray | None, also: str) -> bool:
    each = None if c is None else fetch(c).reshape(-1, *model.shape)

    def of_rows(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        some, first = data.rows(rows), np.s_[..., :_LOOKED_AT]
        turns = model.space.turns(np.asarray(some.x)[first])
        means = np.ones(1) if each is None else slot_moments(each[rows], some)[:, None]
        residuals = turns - np.angle(means[first]) / (2 * np.pi)
        return _serial_correlation(turns, residuals, np.asarray(some.weights)[first])

    correlation, n = by_rows(of_rows, data.batch, data.x.shape[-1])
    bound = np.sqrt(np.log(correlation.size / _FALSE_ALARMS) / n.clip(1))
    if (alike := (correlation > np.maximum(bound, _PLAINLY)).any(-1)).any():
        warn(
            DependenceWarning,
            f"successive rows are alike{which(alike)}, with a serial "
            f"correlation of {correlation.max(-1)[alike][0]:.2f}, but are taken as "
            f"independent: pass {offer('{}', 'clusters=')} with labels such as the day "
            f"or the visit. If the order of the rows means nothing, pass "
            + as_rows(also),
        )
    return bool(alike.any())


def _serial_correlation(
    turns: np.ndarray, residuals: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That of ranks, which is the same for every density; and the rows in use.

    It is zero for data that are sorted.
    """
    order = (w == 0).argsort(-1, kind="stable")[..., None, :]
    n = (w > 0).sum(-1)[..., None]
    used = np.arange(w.shape[-1]) < n[..., None]
    both = (np.take_along_axis(a, order, -1) for a in (turns, residuals))
    turns, residuals = (np.where(used, a, 0) for a in both)
    with np.errstate(all="ignore"):
        ranks = _ranks(np.where(used, residuals - np.floor(residuals), 2))
        z = np.where(used, wave(ranks / n[..., None]), 0)
        z = np.where(used, z - z.sum(-1, keepdims=True) / n[..., None], 0)
        correlation = (z[..., 1:] * z[..., :-1].conj()).real.sum(-1) / n
    steps = np.where(used[..., 1:], np.diff(turns), 0)
    reversals = np.minimum((steps > 0).sum(-1), (steps < 0).sum(-1))
    one_way = abs(steps.sum(-1)) > 0.8 * abs(steps).sum(-1)  # Sorted, then jittered.
    is_sorted = one_way | (reversals <= np.maximum(3, n / 50))
    return correlation * ~is_sorted.any(-1, keepdims=True), n


def _ranks(x: np.ndarray) -> np.ndarray:
    """Along the last axis; ties share the lowest."""
    order = x.argsort(-1)
    rises = np.diff(np.take_along_axis(x, order, -1), prepend=-np.inf) > 0
    lowest = np.maximum.accumulate(np.where(rises, np.arange(x.shape[-1]), 0), -1)
    return unsorted(lowest, order)


def _warn_of_few_clusters(data: DataSets) -> None:
    def counts(some: DataSets) -> tuple[np.ndarray, np.ndarray]:
        clusters = Clusters.of(some)
        return clusters.count, clusters.effective_count(some.weights)

    count, effective = data.by_rows(counts)
    checks.require(count != 1, "clusters", count, "has one label for a whole data set")
    few = (count > 0) & ((count < _FEW_CLUSTERS) | (effective < _FEW_EFFECTIVE))
    if few.any():
        warn(
            DependenceWarning,
            f"there are only {count[few][0]} clusters{which(few)}, worth "
            f"{effective[few][0]:.1f} of equal weight, so the result is rough and "
            "intervals are too narrow: about 30 are needed",
        )
