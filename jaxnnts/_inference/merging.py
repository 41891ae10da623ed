"""A short stand-in for long data, good enough to rank the fits of one order or lower.

It makes a smooth fit of a million points about three times as fast.
"""

import numpy as np

from jaxnnts._models.spaces import Space, reach

LONG = 2**15  # Points in a data set.
_CELLS = 8  # To the shortest wave of the amplitude.


def merged(
    space: Space, x: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows ``x (rows, d, n)``, with the points of each small cell moved to their mean.

    The ``weights``, ``(rows, k, n)``, are summed; the first of the ``k`` is the whole.
    """
    parts = [merged_row(space, *row, LONG) for row in zip(x, weights, strict=True)]
    length = 2 ** max(part[0].shape[-1] - 1 for part in parts).bit_length()

    def stacked(arrays: tuple[np.ndarray, ...]) -> np.ndarray:
        return np.stack(
            [np.pad(a, [(0, 0), (0, length - a.shape[-1])]) for a in arrays]
        )

    points, sums = map(stacked, zip(*parts, strict=True))
    return points, sums


def merged_row(
    space: Space, x: np.ndarray, weights: np.ndarray, few: int
) -> tuple[np.ndarray, np.ndarray]:
    """The same for one row, without padding. So ``few`` points stay as they are."""
    x, weights = x[:, weights[0] > 0], weights[:, weights[0] > 0]
    if x.shape[1] <= few:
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
