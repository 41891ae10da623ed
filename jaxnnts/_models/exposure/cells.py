"""Exposure beside data that are themselves arcs: counts in cells, and intervals.

The likelihood of such an arc takes the exposure to be even within it.
"""

import functools
from typing import NamedTuple, Self

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, epsilon
from jaxnnts._base.devices import fetch, is_traced
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.coverage import for_each
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.spaces import Space

_SLACK = 16  # Machine epsilons of a turn, within which two ends are one.


class Profile(NamedTuple):
    """The ``amounts`` ``(k,)`` between ``breaks`` ``(k + 1,)``, from 0 to 1 turn."""

    breaks: np.ndarray
    amounts: np.ndarray

    @classmethod
    def of(cls, arcs: np.ndarray, weights: np.ndarray, pieces: int = 1) -> Self:
        """Of middles and widths in turns, ``(2, m)``, cut in at least ``pieces``."""
        middle, width = np.asarray(arcs, float)[:, weights > 0]
        heights, start = weights[weights > 0] / width, (middle - width / 2) % 1
        turns, end = np.divmod(start + width, 1)
        cuts = np.concatenate([start, end, np.linspace(0, 1, pieces + 1)])
        breaks, place = np.unique(cuts, return_inverse=True)
        opens, closes = place[: start.size], place[start.size : 2 * start.size]

        def level(each: np.ndarray) -> np.ndarray:
            up, down = (np.bincount(a, each, breaks.size) for a in (opens, closes))
            return (turns @ each + (up - down).cumsum())[:-1]

        # Counting the arcs too keeps a gap at exactly zero.
        covered = level(np.ones_like(heights)) > 0.5
        return cls(breaks, covered * level(heights).clip(0) * np.diff(breaks))

    def between(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The amount on each arc, in turns."""
        running = np.concatenate([[0], self.amounts.cumsum()])

        def up_to(x: np.ndarray) -> np.ndarray:
            return x // 1 * running[-1] + np.interp(x % 1, self.breaks, running)

        return up_to(end) - up_to(start)


def amounts_in_cells(space: Space, exposure: DataSets, cells: AnyArray) -> np.ndarray:
    """The amount in each of the arcs ``(..., 2, Q)``, which make one turn."""
    if not exposure.is_concrete or is_traced(cells):
        raise TypeError(
            "under a JAX transformation, give exposure= as the amount in each cell"
        )
    f = _of_arcs if has_arcs(space, exposure) else _of_points
    each = functools.partial(f, space.period[0])
    if exposure.batch or cells.ndim == 2:
        return np.asarray(for_each(each, exposure.usable(), fetch(cells)))
    return amounts_in_cells(space, exposure._replace(batch=cells.shape[:-2]), cells)


def require_even_within(space: Space, exposure: DataSets, data: DataSets) -> None:
    """Refuse an exposure that changes within one of the intervals of concrete data."""
    advice = (
        "an interval is taken to have even exposure throughout. Give arcs of exposure "
        "that start and end only between intervals"
    )
    if not has_arcs(space, exposure):
        raise ValueError(f"exposure is given at points, but {advice}")
    if not data.is_concrete:
        return
    each = functools.partial(_is_even, space.period[0])
    even = for_each(each, exposure.usable(), fetch(data.x)) | (fetch(data.weights) == 0)
    problem = f"holds a change in the exposure, but {advice}"
    checks.require(even, "the interval", even, problem)


def _ends(arcs: np.ndarray, period: float, inset: float) -> tuple[np.ndarray, ...]:
    """In turns, each moved inwards by ``inset`` slacks."""
    middle, width = arcs.astype(float) / period
    half = width / 2 - inset * _SLACK * epsilon(arcs)
    return middle - half, middle + half


def _of_points(
    period: float, points: np.ndarray, amounts: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    starts, used = _ends(cells, period, -1)[0], amounts > 0
    turns, first = points[0, used].astype(float) / period, starts[0]
    order = (starts := (starts - first) % 1).argsort()  # The cells may fall.
    index = np.searchsorted(starts[order], (turns - first) % 1, "right") - 1
    return np.bincount(order[index], amounts[used], starts.size)


def _of_arcs(
    period: float, arcs: np.ndarray, amounts: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    profile = Profile.of(arcs / period, amounts)
    touched = profile.between(*_ends(cells, period, 1)) > 0
    return touched * profile.between(*_ends(cells, period, 0))


def _is_even(
    period: float, arcs: np.ndarray, amounts: np.ndarray, x: np.ndarray
) -> np.ndarray:
    profile = Profile.of(arcs / period, amounts)
    lengths = np.diff(profile.breaks)
    real = lengths > _SLACK * epsilon(arcs)
    heights, starts = (profile.amounts / lengths)[real], profile.breaks[:-1][real]
    steps = starts[~np.isclose(heights, np.roll(heights, 1), rtol=1e-3, atol=0)]
    with np.errstate(invalid="ignore"):
        start, end = _ends(x, period, 2)
        inside = [
            a // 1 * steps.size + np.searchsorted(steps, a % 1) for a in (start, end)
        ]
    return ~(inside[1] > inside[0])
