"""What a function must offer to be mapped over a batch."""

import math
from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray
from jaxnnts._batch.chunks import SEARCH, lanes
from jaxnnts._batch.device import Device

Shape = tuple[int, ...]
Axes = tuple[str, ...]  # Of a mesh: those along which the slots are spread.


class Work(NamedTuple):
    """The arguments of a task, for one item or for a batch.

    In a batch, each leaf of ``slots`` and ``own`` starts with one axis for each of the
    batch's, of the same size or of size one.

    Attributes:
        slots: Arrays with a last axis of one length, which zeros may extend.
        own: Whatever else differs between items.
        shared: What all items share.
    """

    slots: tuple[AnyArray, ...]
    own: PyTree
    shared: PyTree

    @property
    def length(self) -> int:
        return self.slots[0].shape[-1]

    def map(self, f: Callable[[PyTree], PyTree]) -> "Work":
        """Apply ``f`` to each leaf that has the batch's axes."""
        return Work(tuple(map(f, self.slots)), jax.tree.map(f, self.own), self.shared)


def aligned(array: AnyArray, batch: Shape, ndim: int) -> AnyArray:
    """``array`` with an axis for each of the batch's, before its own ``ndim`` axes."""
    missing = len(batch) + ndim - array.ndim
    return array[(None,) * missing] if missing else array


def for_each(array: np.ndarray, batch: Shape) -> np.ndarray:
    """An `aligned` array, repeated along the batch axes where it has size one."""
    return np.broadcast_to(array, batch + array.shape[len(batch) :])


class Groups(NamedTuple):
    """The axes of a batch along which its first array of slots varies, and the others.

    Items that share that array are the *members* of a *group*. Side by side, they share
    whatever is worked out from it, and their products with that are one matrix product.
    """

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


class Size(NamedTuple):
    """How much one item works on, in numbers.

    Attributes:
        per_slot: For each slot.
        fixed: Whatever the number of slots.
        copies: How many times over it holds both.
        shortest: A number of slots below which fewer save no time.
        largest_table: Past this many numbers, its table is made again in each pass.
        own_per_slot: The part of ``per_slot`` that it cannot share with other items.
        uneven: Whether one item may take a hundred times as long as the next.
    """

    per_slot: int
    fixed: int
    copies: int = 1
    shortest: int = 128
    largest_table: int = 3 * 2**20
    own_per_slot: int = 2
    uneven: bool = False

    @classmethod
    def of_one_square(cls, n: int) -> "Size":
        """For Newton's method on ``n`` complex coefficients, with a plain table."""
        return cls(2 * n, 8 * n**2)

    def block(self, length: int) -> int:
        """How many slots one step of a pass takes: all, or what fits the cache."""
        numbers = Device.current().block
        if length * self.per_slot <= max(self.largest_table, numbers):
            return length
        return max(numbers // self.per_slot, 256)

    def lanes(self, length: int, members: int = 1) -> tuple[int, int]:
        """How many `Groups` to run side by side, and how many ``members`` of each."""
        if self.uneven and Device.current().is_cpu:  # All would wait for the slowest.
            return 1, 1
        own = self.fixed + min(self.per_slot, self.own_per_slot) * length * (
            members > 1
        )
        width = min(members, _power_of_two(lanes(max(self.copies * own, SEARCH))))
        each = self.copies * (length * self.per_slot + width * own)
        return _power_of_two(lanes(max(each, width * SEARCH))), width


def _power_of_two(most: int) -> int:
    return 2 ** max(most.bit_length() - 1, 0)


class Task(Hashable, Protocol):
    """A pure function of one item. It is static under `jax.jit`."""

    def __call__(self, work: Work, axes: Axes) -> PyTree:
        """The result. It is never differentiated."""

    def retrace(self, work: Work, axes: Axes, result: PyTree) -> PyTree:
        """A function of ``work`` that has the derivatives of ``result``."""

    @property
    def size(self) -> Size: ...


@runtime_checkable
class BlockTask(Task, Protocol):
    """A `Task` that lays out a block of items itself, where others get a `jax.vmap`."""

    def block(self, work: Work, lanes: int, axes: Axes) -> PyTree:
        """The results of a batch whose shape is ``(lanes,)``."""

    def lanes(self, work: Work) -> int:
        """How many items like these suit one block."""
