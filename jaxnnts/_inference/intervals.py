"""From a statistic's values over resamples to an interval. Resamples come first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnnts._base.exporting import exportable

# Set by simulation, to cover narrow peaks and hardly widen the band at broad ones.
_NOISE = 1  # Standard deviations of a change that say nothing of a narrow peak.
_GAIN = 4  # The bias, over the part of the change beyond those.
_MOST = 4  # Its limit, over the whole change.


@exportable
class Interval(NamedTuple):
    """The ends of a confidence interval or band, each in the statistic's shape."""

    low: np.ndarray
    high: np.ndarray


def joined(intervals: Sequence[Interval]) -> Interval:
    """The least that holds them all."""
    lows, highs = zip(*intervals, strict=True)
    return Interval(np.min(lows, 0), np.max(highs, 0))


def percentiles(values: np.ndarray, level: float) -> Interval:
    ends = [(1 - level) / 2, (1 + level) / 2]
    return Interval(*np.quantile(values, ends, axis=0, method="weibull"))


def of_smooth_fit(
    usual: np.ndarray,
    less: np.ndarray,
    left: np.ndarray,
    level: float,
    signed: np.ndarray | bool,
) -> Interval:
    """From the estimate and then the resamples, at a penalty and at a quarter of it.

    Each set of percentiles is joined with its shift by twice the bias of the resamples,
    which are biased about the estimate as that is about the truth. At a quarter, the
    shift includes the `smoothing_bias` that is ``left``. A statistic with no negative
    value keeps that bound, unless it is ``signed``.
    """
    parts = []
    for values, more in [(usual, 0), (less, left)]:
        low, high = percentiles(values[1:], level)
        shift = 2 * bias(values) + more
        parts += [Interval(low, high), Interval(low + shift, high + shift)]
    low, high = joined(parts)
    bounded = (usual.min(0) >= 0) & np.logical_not(signed)
    return Interval(np.where(bounded, np.maximum(low, 0), low)[()], high)


def smoothing_bias(usual: np.ndarray, less: np.ndarray, of_height: bool) -> np.ndarray:
    """What a statistic still lacks at a quarter of the penalty, judged by its change.

    As a rule the bias grows as the penalty, so a third of the change is left. But the
    height of a peak that is narrower than the smoothing has much further to go. The
    sign of such a peak is a change that stands clear of its own noise.
    """
    changes = less - usual[: len(less)]
    change = changes[0]
    if not of_height:
        return change / 3
    clear = abs(change) - _NOISE * changes[1:].std(0)
    return change / 3 + np.sign(change) * np.clip(_GAIN * clear, 0, _MOST * abs(change))


def of_overlap(both: list[np.ndarray], excess: np.ndarray, level: float) -> Interval:
    """From the estimate and then the resamples, at each penalty if there are two.

    Smoothing raises an overlap, and noise lowers it, by at most about the ``excess`` of
    each resample. The more noise there is at less penalty, the less its low end counts.
    """
    low, high = percentiles(both[0][1:], level)
    if both[1:]:
        less = percentiles(both[1][1:], level).low + 1.5 * bias(both[1])
        low = np.minimum(low, less)
    bound = both[0][0] + np.quantile(excess, level, axis=0, method="weibull")
    return Interval(np.maximum(low, 0), np.minimum(np.maximum(high, bound), 1))


def bias(values: np.ndarray) -> np.ndarray:
    """The estimate, which comes first, less the mean of the resamples."""
    return values[0] - values[1:].mean(0)


def root_band(
    estimate: np.ndarray, values: np.ndarray, level: float, axes: tuple[int, ...]
) -> Interval:
    """Of one width in ``√f``, whose variance is nearly the same everywhere."""
    root = np.sqrt(estimate)
    worst = abs(np.sqrt(values) - root).max(axes, keepdims=True)
    half = np.quantile(worst, level, axis=0, method="weibull")
    return Interval(np.maximum(root - half, 0) ** 2, (root + half) ** 2)


def rank_band(values: np.ndarray, level: float, axes: tuple[int, ...]) -> Interval:
    """The percentiles that hold ``level`` of the curves whole.

    Near a zero of the density the curves are lopsided, which `root_band` cannot show.
    """
    ranks, last = values.argsort(0).argsort(0), len(values) - 1
    depth = np.minimum(ranks, last - ranks).min(axes, keepdims=True)
    k = np.quantile(depth, 1 - level, axis=0, method="lower", keepdims=True)
    ordered = np.sort(values, 0)
    return Interval(*(np.take_along_axis(ordered, i, 0)[0] for i in (k, last - k)))


def pointwise(
    both: list[np.ndarray],
    level: float,
    of_height: bool = False,
    signed: np.ndarray | bool = False,
) -> Interval:
    if len(both) == 1:
        return percentiles(both[0][1:], level)
    left = smoothing_bias(both[0], both[1], of_height)
    return of_smooth_fit(both[0], both[1], left, level, signed)
