"""Concrete arcs of exposure, added up into one step function round the circle."""

from typing import NamedTuple, Self

import numpy as np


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
