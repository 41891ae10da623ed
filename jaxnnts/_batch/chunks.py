"""The one chunked map, which takes as many items at a time as suit the device.

A CPU is quickest with chunks that fit its cache. An accelerator is idle between
chunks, so it takes as few as its budget allows.
"""

import functools
import math
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.arrays import AnyArray, zeros_of
from jaxnnts._batch.device import Device, program, side_by_side

# A search counts as at least so many numbers. On a CPU few then wait for the slowest,
# and an accelerator has room for the workspace of its batched factorisations.
SEARCH = 2**12
LARGEST_TABLE = 3 * 2**20  # Numbers. A larger table is made again in each pass.
_VECTOR_BYTES = 32
_FILLS_VECTORS = 5000  # An item that works on more numbers does that by itself.

Shape = tuple[int, ...]
Axes = tuple[str, ...]  # Of a mesh: those along which the slots are spread.
Layout = Literal["mapped", "in turn", "in lanes"]


class Work(NamedTuple):
    """The arguments of a function that `map_batch` maps, for one item or for a batch.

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


class Size(NamedTuple):
    """How many numbers one item works on.

    Attributes:
        per_slot: For each slot.
        fixed: Whatever the number of slots.
        copies: How many times over it holds both, as for several starts.
    """

    per_slot: int
    fixed: int
    copies: int = 1

    def numbers(self, length: int) -> int:
        return self.copies * (length * self.per_slot + self.fixed)


class Task(NamedTuple):
    """The static arguments of `map_batch`, as this room passes them on."""

    f: Callable[[Work, Axes], PyTree]
    retrace: Callable[[Work, Axes, PyTree], PyTree] | None
    size: Size
    layout: Layout

    def width(self, x: AnyArray, length: int, shared: bool = False) -> int:
        """How many items go side by side, given their first slots ``x``."""
        device, numbers = Device.current(), self.size.numbers(length)
        if self.layout == "in lanes":
            if not device.is_cpu:
                return max(4 * device.budget // numbers, 1)
            # One vector at most, since all the lanes wait for the slowest.
            return 1 if numbers > _FILLS_VECTORS else _VECTOR_BYTES // x.dtype.itemsize
        if shared:  # Most of the numbers are then in the one table that they make.
            size = self.size._replace(per_slot=self.size.per_slot // 16 + 2)
            numbers = size.numbers(length)
        most = lanes(max(numbers, SEARCH), 1 if self.layout == "in turn" else None)
        return 2 ** (most.bit_length() - 1)


def run(
    task: Task, axes: Axes, batch: Shape, work: Work, needed: Array | None = None
) -> PyTree:
    """The results of all items, under no transformation but `jax.jit`.

    Chunks past the number of items that is ``needed`` are skipped.
    """
    if not (in_lanes := task.layout == "in lanes") and not batch:
        return program(task.f, (1,))(work, axes)
    varies = work.map(lambda a: math.prod(a.shape[: len(batch)]) != 1)
    count = math.prod(batch) if any(jax.tree.leaves(varies[:2])) else 1
    width = task.width(work.slots[0], work.length, not varies.slots[0])
    if not (in_lanes and Device.current().is_cpu and count > width):
        width = even(count, width)
    # Under vmap a loop is slower to trace, so one item at a time has no axis.
    chunk = (width,) if in_lanes or width > 1 else ()

    def taken(places: Array) -> Work:
        def rows(array: Array, differs: bool) -> Array:
            own = array.shape[len(batch) :]
            if not differs:
                return array.reshape((1,) * in_lanes + own)
            if array.shape != batch + own or count % width or not count:
                return rows_at(array, len(own), batch, places.reshape(chunk))
            # A slice compiles sooner than a lookup.
            flat = array.reshape(count, *own)
            return lax.dynamic_slice_in_dim(flat, places[0], width).reshape(chunk + own)

        slots, own = jax.tree.map(rows, work[:2], varies[:2])
        return Work(slots, own, work.shared)

    def step(places: Array) -> PyTree:
        if needed is None:
            found = f(taken(places), axes)
        else:
            found = lax.cond(places[0] < needed, lambda: f(taken(places), axes), blank)
        return found if chunk else jax.tree.map(lambda a: a[None], found)

    def in_batch(array: Array) -> Array:
        own = array.shape[1:]
        whole = jnp.broadcast_to(array[:count], (math.prod(batch), *own))
        return whole.reshape(batch + own)

    with side_by_side(1 if in_lanes else width):
        f = program(task.f, (1,))  # An item is then traced once, whatever the batch.
        if chunk and not in_lanes:
            mapped = varies.map(lambda v: 0 if v else None)._replace(shared=None)
            f = jax.jit(jax.vmap(f, (mapped, None)), static_argnums=1)
        shapes = f.trace(taken(jnp.zeros(width, jnp.int32)), axes).out_info
        blank = functools.partial(zeros_of, shapes)
        places = jnp.arange(max(count, 1), dtype=jnp.int32)
        return jax.tree.map(in_batch, in_chunks(step, places, width))


def lanes(numbers: int, on_cpu: int | None = None) -> int:
    """How many items of so many ``numbers`` fit a chunk; or ``on_cpu``, if given."""
    device = Device.current()
    if device.is_cpu and on_cpu is not None:
        return max(on_cpu, 1)
    return max(device.budget // max(numbers, 1), 1)


def rows_at_once(length: int, per_row: int, largest: int = LARGEST_TABLE) -> int:
    """How many rows one step of a pass takes: all, unless their table is too large."""
    numbers = Device.current().block
    if length * per_row <= max(largest, numbers):
        return length
    return max(numbers // per_row, 256)


def even(count: int, most: int) -> int:
    """The size of the fewest equal parts of ``count``, each at ``most``."""
    return -(-count // -(-count // most)) if count else 1


def in_chunks(f: Callable[[PyTree], PyTree], items: PyTree, width: int) -> PyTree:
    """``f`` of ``width`` of the ``items`` at a time, along the first axis of each leaf.

    A leaf of length one is shared by the items, and is never repeated.
    """
    if (count := _count(items)) <= width:
        return f(items)
    leaves, structure = jax.tree.flatten(items)
    # The last item fills the last chunk, since a shorter one would be compiled apart.
    chunks = {
        i: pad_rows(a, width).reshape(-(-count // width), width, *a.shape[1:])
        for i, a in enumerate(leaves)
        if len(a) > 1
    }

    def step(chunk: dict[int, Array]) -> PyTree:
        own = [chunk.get(i, a) for i, a in enumerate(leaves)]
        return f(jax.tree.unflatten(structure, own))

    def joined(a: Array) -> Array:
        return a.reshape(len(a) * width, *a.shape[2:])[:count]

    return jax.tree.map(joined, lax.map(step, chunks))


def chunked_map(f: Callable[[PyTree], PyTree], items: PyTree, most: int) -> PyTree:
    """``f`` of each of the ``items``, with at ``most`` so many side by side."""

    def each(chunk: PyTree) -> PyTree:
        own = jax.tree.map(lambda a: a[0] if len(a) == 1 else a, chunk)
        if (count := _count(chunk)) == 1:  # Under vmap a loop is slower to trace.
            return jax.tree.map(lambda a: a[None], f(own))
        axes = jax.tree.map(lambda a: None if len(a) == 1 else 0, chunk)
        with side_by_side(count):
            return jax.vmap(f, (axes,))(own)

    return in_chunks(each, items, even(_count(items), most))


def pad_rows(array: Array, multiple: int) -> Array:
    """Repeat the last row until ``multiple`` divides their number."""
    if not (extra := -len(array) % multiple):
        return array
    last = jnp.broadcast_to(array[-1:], (extra, *array.shape[1:]))
    return jnp.concatenate([array, last])


def rows_at(array: AnyArray, ndim: int, batch: tuple[int, ...], places: Array) -> Array:
    """The last ``ndim`` axes of ``array``, at places of the batch it broadcasts to."""
    sizes, index = array.shape[: array.ndim - ndim], jnp.unravel_index(places, batch)
    if 0 in sizes:  # JAX traces a row even of an empty batch.
        return jnp.ones(places.shape + array.shape[len(sizes) :], array.dtype)
    pairs = zip(sizes, index[len(batch) - len(sizes) :], strict=True)
    return jnp.asarray(array)[tuple(k if size > 1 else 0 for size, k in pairs)]


def aligned(array: AnyArray, batch: Shape, ndim: int) -> AnyArray:
    """``array`` with an axis for each of the batch's, before its own ``ndim`` axes."""
    missing = len(batch) + ndim - array.ndim
    return array[(None,) * missing] if missing else array


def for_each(array: np.ndarray, batch: Shape) -> np.ndarray:
    """An `aligned` array, repeated along the batch axes where it has size one."""
    return np.broadcast_to(array, batch + array.shape[len(batch) :])


def _count(items: PyTree) -> int:
    return next((len(a) for a in jax.tree.leaves(items) if len(a) != 1), 1)
