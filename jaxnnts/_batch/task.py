"""What a function must offer to be mapped over a batch."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, Protocol, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import Device

Shape = tuple[int, ...]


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

    def vmap(self, f: Callable[["Work"], PyTree], lanes: int) -> PyTree:
        """``f`` of each item of a block. In the result, they lie on the last axis."""
        axes = self.map(lambda a: -1 if len(a) > 1 else None)._replace(shared=None)
        items = self.map(lambda a: jnp.moveaxis(a, 0, -1) if len(a) > 1 else a[0])
        return jax.vmap(f, (axes,), -1, axis_size=lanes)(items)


def aligned(array: AnyArray, batch: Shape, ndim: int) -> AnyArray:
    """``array`` with an axis for each of the batch's, before its own ``ndim`` axes."""
    missing = len(batch) + ndim - array.ndim
    return array[(None,) * missing] if missing else array


def for_each(array: np.ndarray, batch: Shape) -> np.ndarray:
    """An `aligned` array, repeated along the batch axes where it has size one."""
    return np.broadcast_to(array, batch + array.shape[len(batch) :])


class Plan(NamedTuple):
    """Where and how a task runs. None of it changes the answer, beyond its tolerance.

    Attributes:
        device: The kind of device.
        mesh_axes: Those along which the slots are spread, for `lax.psum`.
    """

    device: Device
    mesh_axes: tuple[str, ...] = ()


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

    def block(self, length: int, device: Device) -> int:
        """How many slots one step of a pass takes: all, or what fits the cache."""
        if length * self.per_slot <= max(self.largest_table, device.block):
            return length
        return max(device.block // self.per_slot, 256)

    def lanes(self, length: int, device: Device, members: int = 1) -> tuple[int, int]:
        """How many groups to run side by side, and how many of the ``members`` of each.

        The members of a group hold ``per_slot`` only once; see `sharing`.
        """
        if self.uneven and device.is_cpu:  # All would wait for the slowest.
            return 1, 1
        table = length * self.per_slot
        own = (
            self.fixed
            + device.workspace
            + (min(self.per_slot, self.own_per_slot) * length if members > 1 else 0)
        )
        most = min(device.budget // (self.copies * own), device.most_lanes)
        width = min(members, _power_of_two(most))
        each = self.copies * (table + width * own)
        return _power_of_two(
            min(device.budget // each, device.most_lanes // width)
        ), width


def _power_of_two(most: int) -> int:
    return 2 ** max(most.bit_length() - 1, 0)


class Task(Hashable, Protocol):
    """A pure function of one item. It is static under `jax.jit`."""

    def __call__(self, work: Work, plan: Plan) -> PyTree:
        """The result. It is never differentiated."""

    def retrace(self, work: Work, plan: Plan, result: PyTree) -> PyTree:
        """A function of ``work`` that has the derivatives of ``result``."""

    @property
    def size(self) -> Size: ...


@runtime_checkable
class BlockTask(Task, Protocol):
    """A `Task` that lays out a block of items itself, where others get a `jax.vmap`."""

    def block(self, work: Work, lanes: int, plan: Plan) -> PyTree:
        """The results of a batch whose shape is ``(lanes,)``."""

    def lanes(self, work: Work, device: Device) -> int:
        """How many items like these suit one block."""
