"""A short stand-in for long data, good enough to rank the fits of one order or lower.

It makes a smooth fit of a million points about three times as fast.
"""

import numpy as np

from jaxnnts._base.arrays import resized
from jaxnnts._models.spaces import Space, reach

_FEW = 1024  # Points, which are not worth merging.
_CELLS = 8  # To the shortest wave of the amplitude.


def merged(
    space: Space, x: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows ``x (rows, d, n)``, with the points of each small cell moved to their mean.

    The ``weights``, ``(rows, k, n)``, are summed; the first of the ``k`` is the whole.
    """
    if x.shape[-1] <= _FEW:
        return x, weights
    parts = [_merged_row(space, *row) for row in zip(x, weights, strict=True)]
    # A power of two, so that several orders can share a compilation.
    longest = max(part[0].shape[-1] for part in parts)
    length = min(2 ** (longest - 1).bit_length(), x.shape[-1])

    def stacked(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
        return np.stack([resized(a, length) for a in arrays])

    points, sums = map(stacked, zip(*parts, strict=True))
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
    _, which = np.unique(
        np.ravel_multi_index(index, (cells,) * len(x)), return_inverse=True
    )
    sums = np.stack([np.bincount(which, w) for w in weights])
    return np.stack([np.bincount(which, a * weights[0]) for a in x]) / sums[0], sums
