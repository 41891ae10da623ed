"""Shapes that recur. A compilation costs as much as thousands of small items."""

import numpy as np

from jaxnnts._base.checks import AnyArray
from jaxnnts._batch.chunks import even
from jaxnnts._batch.device import Device
from jaxnnts._batch.task import Size

# Work on fewer numbers and rows than these takes milliseconds, even when padded.
_SMALL, _MOST_SMALL_ROWS = 2**21, 2**12
# So few items run one at a time, in the program that a single item has.
FEW = 16
# Longer jobs spend less time in Python, which runs on one core at a time.
_BLOCKS_PER_JOB = 8
# For a task that takes blocks: the numbers in a job, or its blocks if all is small.
_NUMBERS_PER_JOB, _SMALL_JOB = 2**21, 16


def is_small(size: Size, rows: int, length: int) -> bool:
    return rows <= _MOST_SMALL_ROWS and rows * length * size.per_slot <= _SMALL


def coarse_length(size: Size, length: int) -> int:
    """The next length in steps of four times; `fine` for long items."""
    coarse = size.shortest
    while coarse < length:
        coarse *= 4
    return coarse if coarse * size.per_slot <= 4 * _SMALL else fine(int(length))


def fine(n: int) -> int:
    """``n`` rounded up by at most a quarter."""
    unit = 2 ** max(n.bit_length() - 3, 0)
    return -(-n // unit) * unit


def job_shape(size: Size, groups: int, members: int, length: int) -> tuple[int, int]:
    """How many groups, and members of each, one call of a program takes."""
    device, (across, width) = Device.current(), size.lanes(length, members)
    rows, lanes = groups * members, across * width
    if not device.is_cpu:
        least = -(-FEW // width)
        across = min(across, fine(max(even(groups, across), least)))
        return across, fine(even(members, width))
    if rows > FEW and size.uneven and is_small(size, FEW, length):
        return FEW, 1
    if rows <= FEW or lanes == 1:
        return 1, 1
    # For each worker, if they are long.
    jobs = rows // (_BLOCKS_PER_JOB * lanes * device.workers)
    if members > width:
        return 1, even(members, width * _BLOCKS_PER_JOB // 2 if jobs else width)
    return across * _BLOCKS_PER_JOB if jobs > 1 else across, width


def rows_in_job(size: Size, rows: int, length: int, lanes: int) -> int:
    """`job_shape` for a task that takes blocks of ``lanes``."""
    if not Device.current().is_cpu:
        return min(lanes, fine(max(even(rows, lanes), FEW)))
    if is_small(size, rows, length):  # Even two items are sent as a whole job.
        return _SMALL_JOB * lanes
    each = lanes * (length * size.per_slot + 4 * size.fixed)
    return lanes * max(_NUMBERS_PER_JOB // each, 1)


def resized(array: AnyArray, length: int) -> np.ndarray:
    """``array`` with its last axis cut, or extended with zeros."""
    if array.shape[-1] >= length:
        return np.asarray(array)[..., :length]
    padded = np.zeros((*array.shape[:-1], length), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded
