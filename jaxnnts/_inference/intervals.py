"""From a statistic's values over resamples to an interval. Resamples come first."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxnnts._exporting import exportable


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


def with_bias(estimate: np.ndarray, values: np.ndarray, level: float) -> Interval:
    """The percentiles, joined with their shift by twice the bias of the resamples.

    The resamples are biased about the estimate as that is about the truth.
    """
    plain, shift = percentiles(values, level), 2 * (estimate - values.mean(0))
    low, high = joined([plain, Interval(plain.low + shift, plain.high + shift)])
    return Interval(np.where(values.min(0) >= 0, np.maximum(low, 0), low)[()], high)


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
