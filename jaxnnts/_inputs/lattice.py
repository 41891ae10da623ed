"""Finding the equally spaced points that rounded angles lie on."""

from typing import NamedTuple

import numpy as np

from jaxnnts._base.arrays import by_rows

_SIZES = np.arange(3, 361)  # Down to whole degrees; finer rounding does no harm.
_ON_MAPS = np.r_[_SIZES, 480, 576, 720, 1440]  # Also parts of a degree, as on grids.
_SLACK = 1e-3  # Of a step.


class Lattice(NamedTuple):
    """For each row of angles, in turns; ``size`` is zero where there is none."""

    size: np.ndarray
    offset: np.ndarray

    def nearest(self, turns: np.ndarray) -> np.ndarray:
        """Rows ``(..., n)``, each rounded to its lattice if it has one."""
        size, offset = self.size[..., None], self.offset[..., None]
        rounded = offset + np.round((turns - offset) * size) / np.maximum(size, 1)
        return np.where(size > 0, rounded, turns)


def find(turns: np.ndarray, used: np.ndarray, tried: np.ndarray = _SIZES) -> Lattice:
    """The coarsest lattice, at any offset, on which a row takes 3 points or more."""
    both = [a[None] for a in np.broadcast_arrays(turns, used)]

    def of_rows(rows: np.ndarray) -> Lattice:
        turns, used = (a[np.unravel_index(rows, a.shape[:-1])] for a in both)
        return _coarsest(turns, used & np.isfinite(turns), tried)

    return by_rows(of_rows, both[0].shape[1:-1], both[0].shape[-1] + tried.size)


def _coarsest(turns: np.ndarray, used: np.ndarray, tried: np.ndarray) -> Lattice:
    offset = np.where(used.any(1), turns[np.arange(len(used)), used.argmax(1)], 0)
    gaps = np.where(used, turns - offset[:, None], 0)

    # Try each row's coarsest candidate. An angle that is off it rules out many more.
    possible = np.ones((len(gaps), tried.size), bool)
    sizes, rows = np.zeros(len(gaps), int), np.arange(len(gaps))
    while rows.size:
        trial = tried[possible[rows].argmax(1)]
        off = _is_off(gaps[rows] * trial[:, None])
        fits = ~off.any(1)
        sizes[rows[fits]] = trial[fits]
        possible[rows] &= ~_is_off(gaps[rows, off.argmax(1)][:, None] * tried)
        rows = rows[~fits & possible[rows].any(1)]

    found = np.flatnonzero(sizes)
    points = np.sort(np.round(gaps[found] * sizes[found, None]) % sizes[found, None])
    sizes[found[(np.diff(points) > 0).sum(1) < 2]] = 0
    return Lattice(sizes, offset)


def graticule(turns: np.ndarray, used: np.ndarray) -> np.ndarray:
    """The coarser lattice's size, if longitudes and colatitudes each lie on one."""
    polar = abs(turns[..., 1, :] - 0.25) > 0.25 - 1e-5  # A pole has no longitude.
    used = np.stack(np.broadcast_arrays(used & ~polar, used), -2)
    return find(turns, used, _ON_MAPS).size.min(-1)


def _is_off(steps: np.ndarray) -> np.ndarray:
    rest = np.rint(steps)
    rest -= steps
    return np.abs(rest, out=rest) > _SLACK
