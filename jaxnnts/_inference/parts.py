"""A batch a few data sets at a time, since each has a thousand resamples."""

import jax
import numpy as np
from jax import Array

from jaxnnts._base import checks

AT_ONCE = 2**22  # Numbers in one array of resamples, unless one data set has more.


def in_parts(used: np.ndarray, size: float) -> list[np.ndarray] | None:
    """The flat places of the data sets that are ``used``, in parts; or None for all.

    Each data set has so many numbers as ``size``.
    """
    rows, most = np.flatnonzero(used), max(int(AT_ONCE // max(size, 1)), 1)
    if rows.size == used.size <= most:
        return None
    return np.array_split(rows, -(-rows.size // most)) if rows.size else []


def key_for(key: Array | None, part: int) -> Array:
    """The parts must not repeat each other's draws."""
    return jax.random.fold_in(checks.random_key(key), part)


def spread(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rows for the data sets that were ``used``, in the batch's shape; else NaN."""
    whole = np.full(used.shape + values.shape[1:], np.nan, values.dtype)
    whole[used] = values
    return whole
