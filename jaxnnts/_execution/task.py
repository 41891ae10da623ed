"""What a function must offer to be mapped over a batch."""

from collections.abc import Callable, Hashable
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax
import numpy as np
from jax import lax

from jaxnnts import _devices
from jaxnnts._execution import fusion, stragglers

T = TypeVar("T")
Shape = tuple[int, ...]
Tree = Any

# Numbers that the items of one vmap may hold. On a CPU they should fit the cache,
# and a narrow vmap also means that few items wait for a slow one.
_CPU_BUDGET, _CPU_LANES = 2**18, 64
_ACCELERATOR_BUDGET = 2**27


class Work(NamedTuple):
    """The arguments of a task, for one item or for a batch.

    In a batch, each leaf of ``slots`` and ``own`` starts with one axis for each of the
    batch's, of the same size or of size one.

    Attributes:
        slots: Arrays with a last axis of one length, which zeros may extend.
        own: Whatever else differs between items.
        shared: What all items share.
    """

    slots: tuple[Any, ...]
    own: Tree
    shared: Tree

    @property
    def length(self) -> int:
        return self.slots[0].shape[-1]

    def map(self, f: Any) -> "Work":
        """Apply ``f`` to each leaf that has the batch's axes."""
        return Work(tuple(map(f, self.slots)), jax.tree.map(f, self.own), self.shared)


class Tactics(NamedTuple):
    """How a task is to run. None of it changes the answer, beyond its tolerance.

    Attributes:
        devices: Mesh axes along which the slots are spread, for `lax.psum`.
        crowded: It is one of very many, so arithmetic sets its cost and not overhead.
        fused: Its main loop is to be one kernel.
        deferring: It leaves out work that few items need, and marks them as pending.
        finishing: It does only that work. `Work.own` is then the usual one and the
            pending result, as a pair.
    """

    devices: tuple[str, ...] = ()
    crowded: bool = False
    fused: bool = False
    deferring: bool = False
    finishing: bool = False

    @property
    def while_loop(self) -> Callable[..., Any]:
        """What to run the main loop with."""
        return stragglers.while_loop if self.crowded else lax.while_loop

    def kernel(self, f: Callable[[], T]) -> T:
        """Call the function that holds the main loop."""
        return fusion.as_one_kernel(f) if self.fused else f()


class Task(Hashable, Protocol):
    """A pure function of one item. It is static under `jax.jit`."""

    def __call__(self, work: Work) -> Tree:
        """The result. It is never differentiated."""

    def retrace(self, work: Work, result: Tree) -> Tree:
        """A function of ``work`` that has the derivatives of ``result``."""

    def using(self, **tactics: Any) -> Self:
        """The same task, with these of its `Tactics` changed."""

    def pending(self, result: Tree) -> np.ndarray:
        """Which items of a concrete result are yet to be finished."""

    def footprint(self, length: int) -> int:
        """About how many numbers an item with ``length`` slots works on at a time."""

    def is_light(self, length: int) -> bool:
        """Whether the main loop of such an item has only tiny products and sums."""

    @property
    def can_defer(self) -> bool:
        """Whether much of its program serves only a few items."""

    @property
    def slot_size(self) -> int:
        """The numbers that are kept for each slot."""

    @property
    def shortest(self) -> int:
        """A number of slots below which fewer save no time."""


def lanes(task: Task, length: int) -> int:
    """How many items to run side by side; a power of two."""
    each = task.footprint(length)
    if _devices.on_cpu():
        most = min(_CPU_BUDGET // each, _CPU_LANES)
    else:
        most = _ACCELERATOR_BUDGET // each
    return 2 ** max(most.bit_length() - 1, 0)
