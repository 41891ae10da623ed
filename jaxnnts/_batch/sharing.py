"""Items that share their first array of slots, and differ only in the rest.

Mapped side by side, they share whatever is worked out from it, and their products with
that are one matrix product. Such items are the *members* of a *group*.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxnnts._batch.task import Shape, Work


class Groups(NamedTuple):
    """The axes of a batch along which that array varies, and the others."""

    batch: Shape
    apart: tuple[int, ...]
    shared: tuple[int, ...]

    @classmethod
    def of(cls, batch: Shape, work: Work) -> "Groups":
        sizes, axes = work.slots[0].shape, range(len(batch))
        apart = tuple(axis for axis in axes if sizes[axis] != 1)
        return cls(batch, apart, tuple(axis for axis in axes if axis not in apart))

    @property
    def shape(self) -> tuple[int, int]:
        """How many groups, and how many members in each."""
        count = math.prod(self.batch[axis] for axis in self.apart)
        return count, math.prod(self.batch[axis] for axis in self.shared)

    @property
    def places(self) -> np.ndarray:
        """Of each member of each group, in the flattened batch."""
        places = np.arange(math.prod(self.batch)).reshape(self.batch)
        return places.transpose(self.apart + self.shared).reshape(self.shape)
