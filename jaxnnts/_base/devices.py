"""Where arrays are, and moving them to the host."""

import collections
import math
from contextlib import AbstractContextManager
from typing import TypeVar

import jax
import jax.extend.core
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxnnts._base import processes

T = TypeVar("T")

with jax.core.eval_context():  # This module may be loaded in the middle of a trace.
    _EAGER = jax.extend.core.get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _EAGER


def is_traced(*arrays: object) -> bool:
    """Whether a JAX transformation hides the value of any of ``arrays``."""
    return any(isinstance(x, jax.core.Tracer) for x in arrays)


def only_device(value: object) -> jax.Device | None:
    """The device that holds all of a concrete array; None for anything else."""
    if not isinstance(value, Array) or is_traced(value):
        return None
    first, *others = value.sharding.device_set
    return None if others else first


def home(*values: object) -> jax.Device | None:
    """The device that the first of ``values`` to have one is committed to, or None."""
    for value in values:
        first = value[0] if isinstance(value, list | tuple) and value else value
        if (device := only_device(first)) and getattr(first, "committed", False):
            return device
    return None


def mesh_sharding(array: object) -> jax.NamedSharding | None:
    """How an array lies on a mesh of several devices; None if it is on no such mesh."""
    if not isinstance(array, Array):
        return None
    sharding = jax.typeof(array).sharding if is_traced(array) else array.sharding
    if isinstance(sharding, jax.NamedSharding) and sharding.mesh.size > 1:
        return sharding
    return None


def from_host() -> AbstractContextManager[object]:
    """A context for handing NumPy data to the device, as the caller has asked."""
    return jax.transfer_guard_host_to_device("allow")


def fetch(array: object) -> np.ndarray:
    """A concrete array on this host. If it is split, every process must ask for it."""
    if _holders(array):
        from jax.experimental import multihost_utils

        meet(array)
        array = multihost_utils.process_allgather(array, tiled=True)
    with jax.transfer_guard_device_to_host("allow"):  # Quicker than jax.device_get.
        return np.asarray(array)


def in_jax(tree: T, device: jax.Device | None = None) -> T:
    """What is in NumPy goes to a ``device``, unless JAX has too few bits to hold it."""

    def moved(a: Array | np.ndarray) -> Array | np.ndarray:
        exact = jax.dtypes.canonicalize_dtype(a.dtype) == a.dtype or a.dtype.kind == "i"
        return jax.device_put(a, device) if exact and not isinstance(a, Array) else a

    return jax.tree.map(moved, tree)


def visible(array: Array | np.ndarray) -> Array | np.ndarray:
    """``array`` in NumPy, which compiles nothing, if this process can see all of it."""
    if not isinstance(array, Array) or is_traced(array):
        return array
    return fetch(array) if array.is_fully_addressable else array


def unsharded(x: PyTree) -> PyTree:
    """``x`` without explicit sharding, which indexing and mapped loops cannot take."""
    sharding = jax.typeof(x).sharding if isinstance(x, Array) else None
    if sharding is None or not any(sharding.spec):
        return x
    mesh = sharding.mesh if is_traced(x) else x.sharding.mesh
    return jax.sharding.reshard(x, jax.NamedSharding(mesh, jax.P()))


def take_rows(
    array: Array | np.ndarray, batch: tuple[int, ...], index: PyTree
) -> Array:
    """``array[index]``, where ``index`` can reach only the leading axes ``batch``.

    An array that is shared along some of them, with size one there, stays shared.
    """
    meet(array)
    own = array.shape[: len(batch)]
    rows = np.broadcast_to(np.arange(math.prod(own)).reshape(own), batch)[index]
    for axis in range(rows.ndim * (own != batch and rows.size > 0)):
        first = rows.take([0], axis)
        rows = first if (rows == first).all() else rows
    flat = unsharded(array).reshape(math.prod(own), *array.shape[len(batch) :])
    return flat[int(rows)] if rows.ndim == 0 else flat[rows]


def gathered(tree: T) -> T:
    """The tree in NumPy if it is split between processes, else as it is."""
    return jax.tree.map(fetch, tree) if _split_arrays(tree) else tree


def meet(*values: object) -> None:
    """Wait for each process that holds a part of ``values`` to make the same call."""
    if split := _split_arrays(*values):
        processes.wait_for(_holders(split[0]))


def held_rows(batch: tuple[int, ...], *arrays: Array | np.ndarray) -> list[np.ndarray]:
    """The rows that this process holds of all of ``arrays``, with no communication.

    Each array starts with the axes ``batch``, which become one axis.
    """
    with jax.transfer_guard_device_to_host("allow"):
        copies, flags = zip(*map(_held_entries, arrays), strict=True)
    held = np.all([flag.all(tuple(range(len(batch), flag.ndim))) for flag in flags], 0)
    return [copy[held] for copy in copies]


def _held_entries(array: Array | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of the array, and which of its entries this process could fill in."""
    if not (isinstance(array, Array) and _holders(array)):
        return np.asarray(array), np.ones(array.shape, bool)
    copy, filled = np.zeros(array.shape, array.dtype), np.zeros(array.shape, bool)
    for shard in array.addressable_shards:
        copy[shard.index], filled[shard.index] = shard.data, True
    return copy, filled


def _holders(array: object) -> processes.Processes:
    """The processes that an array is split between; none if each has all of it."""
    if not isinstance(array, Array) or is_traced(array) or array.is_fully_addressable:
        return ()
    held = collections.defaultdict(set)
    indices: PyTree = array.sharding.devices_indices_map(array.shape)
    for device, index in indices.items():
        held[device.process_index].add(repr(index))  # A slice may not be hashable.
    first, *others = held.values()
    return tuple(sorted(held)) if any(shards != first for shards in others) else ()


def _split_arrays(*values: object) -> list[Array]:
    """Those among ``values`` that are split, if their processes are able to meet."""
    if not jax.distributed.is_initialized():
        return []
    # A caller's dict may have keys that JAX cannot sort.
    trees = [list(v.values()) if isinstance(v, dict) else v for v in values]
    return list(filter(_holders, jax.tree.leaves(trees)))
