"""The one chunked map, which takes as many items at a time as suit the device.

A CPU is quickest with chunks that fit its cache. An accelerator is idle between
chunks, so it takes as few as its budget allows.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray
from jaxnnts._batch.device import Device, side_by_side

# A search counts as at least so many numbers. On a CPU few then wait for the slowest,
# and an accelerator has room for the workspace of its batched factorisations.
SEARCH = 2**12


def lanes(numbers: int, on_cpu: int | None = None) -> int:
    """How many items of so many ``numbers`` fit a chunk; or ``on_cpu``, if given."""
    device = Device.current()
    if device.is_cpu and on_cpu is not None:
        return max(on_cpu, 1)
    return max(device.budget // max(numbers, 1), 1)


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
        return jnp.ones(array.shape[len(sizes) :], array.dtype)
    pairs = zip(sizes, index[len(batch) - len(sizes) :], strict=True)
    return jnp.asarray(array)[tuple(k if size > 1 else 0 for size, k in pairs)]


def _count(items: PyTree) -> int:
    return next((len(a) for a in jax.tree.leaves(items) if len(a) != 1), 1)
