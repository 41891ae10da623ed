"""Two ways to hold the matrices of kernels between the points ``(d, n)`` of a space.

Each is filled with the `kernel_spectra` of a few fits, and then multiplies heights
``(fits, folds, n)``. They are in single precision, which is enough to rank the fits.
Each also says how many ``entries`` it holds for ``n`` points, and its ``cost``: rough
nanoseconds for all the candidates and folds of one data set.
"""

import numpy as np

from jaxnnts._models.spaces import Space
from jaxnnts._series import spherical, zonal

_ANGLES = 64_000  # Steps from a point to its antipode, in the table of a kernel.
_STRIP = 32  # Rows of a matrix that are worked on together, in the cache.


class ByAngle:
    """The lower half of one matrix, looked up by the angle between two directions."""

    at_once = 1

    def __init__(self, space: Space, x: np.ndarray) -> None:
        n, self._to_waves = x.shape[1], zonal.to_waves(*space.order)
        firsts = np.arange(0, n, _STRIP)
        lasts = np.minimum(firsts + _STRIP, n)
        ends = np.cumsum((lasts - firsts) * lasts)

        def strips(dtype: type) -> list[np.ndarray]:
            """Parts of one array, whose memory is quicker to get than theirs."""
            parts = np.split(np.empty(ends[-1], dtype), ends[:-1])
            return [a.reshape(-1, last) for a, last in zip(parts, lasts, strict=True)]

        self._cells, self._strips = strips(np.uint16), strips(np.float32)
        for first, last, cells in zip(firsts, lasts, self._cells, strict=True):
            cosines = x.T[first:last] @ x[:, :last]
            # In single precision, the cosine would lose an angle near either end.
            sines = np.sqrt(abs((1 - cosines**2).astype("f")))
            angles = np.arctan2(sines, cosines.astype("f"))
            cells[:] = angles * (_ANGLES / np.pi) + 0.5

    @staticmethod
    def entries(n: int, size: int) -> int:
        return n * n // 2

    @staticmethod
    def cost(n: int, size: int, candidates: int, folds: int) -> float:
        return n * n / 2 * (4 + candidates * (2 + folds / 2)) + 4e6 * candidates

    def fill(self, spectra: np.ndarray) -> None:
        waves = spectra[0] @ self._to_waves
        table = np.fft.irfft(waves, 2 * _ANGLES, norm="forward").astype("f")
        for cells, strip in zip(self._cells, self._strips, strict=True):
            table.take(cells, out=strip, mode="wrap")

    def times(self, heights: np.ndarray) -> np.ndarray:
        h = heights[0].astype("f")
        sums = np.zeros_like(h)
        for strip in self._strips:
            first, last = strip.shape[1] - len(strip), strip.shape[1]
            sums[:, first:last] += h[:, :last] @ strip.T
            sums[:, :first] += h[:, first:last] @ strip[:, :first]
        return sums[None].astype(float)


class ByFunctions:
    """At a low order, the factor that all the matrices share: every function."""

    at_once = 32

    def __init__(self, space: Space, x: np.ndarray) -> None:
        if space.notation.periodic:
            self._places = np.arange(space.basis.size)
            self._table = _waves(space.turns(x), space.order)
        else:
            self._places = spherical.degrees(*space.order)
            self._table = spherical.table_in_numpy(x.astype("f"), *space.order)

    @staticmethod
    def entries(n: int, size: int) -> int:
        return n * size

    @staticmethod
    def cost(n: int, size: int, candidates: int, folds: int) -> float:
        return size * (n * (5 + candidates * folds / 4) + 30 * candidates * folds)

    def fill(self, spectra: np.ndarray) -> None:
        self._spectra = spectra.astype("f")[:, None, self._places]

    def times(self, heights: np.ndarray) -> np.ndarray:
        k, folds, n = heights.shape
        moments = heights.reshape(-1, n).astype("f") @ self._table.T
        damped = moments.reshape(k, folds, -1) * self._spectra
        sums = damped.reshape(k * folds, -1) @ self._table
        return sums.reshape(heights.shape).astype(float)


def _waves(turns: np.ndarray, order: tuple[int, ...]) -> np.ndarray:
    """``cos k·θ + sin k·θ`` for each ``k`` from minus half the order, ``(N, n)``."""
    table = np.ones((1, turns.shape[1]), "f")
    for angle, m in zip(turns[::-1], order[::-1], strict=True):
        phases = 2 * np.pi * np.arange(-m // 2, m // 2 + 1)[:, None, None] * angle
        longer = np.cos(phases).astype("f") * table
        longer += np.sin(phases).astype("f") * table[::-1]  # Reversed, it is at −k.
        table = longer.reshape(-1, angle.size)
    return table
