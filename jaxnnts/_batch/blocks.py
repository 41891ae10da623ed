"""A batch in one compiled program, with its own rules for vmap and derivatives."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.arrays import zeros_for
from jaxnnts._batch.chunks import chunked_map, even, in_chunks, rows_at
from jaxnnts._batch.compiling import program
from jaxnnts._batch.device import Device
from jaxnnts._batch.task import Axes, BlockTask, Groups, Shape, Size, Task, Work


def run(
    task: Task, axes: Axes, batch: Shape, work: Work, needed: Array | None = None
) -> PyTree:
    """The results of all items, under no transformation but `jax.jit`.

    A task that takes blocks skips those past the number of items that is ``needed``.
    """
    if not isinstance(task, BlockTask):
        # Jitted, so that one item is traced once, whatever the batch.
        each = functools.partial(program(type(task).__call__, (0, 2)), task)
        return _map(lambda item: each(item, axes), task.size, batch, work)
    rows = math.prod(batch)
    lanes = min(task.lanes(work), rows)
    if not Device.current().is_cpu:  # A CPU's lanes must fill its vectors.
        lanes = even(rows, lanes)

    @jax.jit  # Traced once, for its shapes and for the loop.
    def block(places: Array) -> PyTree:
        return task.block(work.map(lambda a: _rows(a, batch, places)), lanes, axes)

    def if_needed(places: Array) -> PyTree:
        skip = functools.partial(zeros_for, block)
        return lax.cond(places[0] < jnp.asarray(needed), block, skip, places)

    places = jnp.arange(rows, dtype=jnp.int32)
    result = in_chunks(block if needed is None else if_needed, places, lanes)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), result)


def _rows(array: Array, batch: Shape, places: Array) -> Array:
    """Those at ``places`` in the flattened batch; just one, if all share it."""
    own = array.shape[len(batch) :]
    if math.prod(array.shape[: len(batch)]) == 1:
        return jnp.reshape(array, (1, *own))
    if len(places) == math.prod(batch) and array.shape == batch + own:
        return array.reshape(len(places), *own)
    return rows_at(array, len(own), batch, places)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def run_traced(task: Task, axes: Axes, batch: Shape, work: Work) -> PyTree:
    """`run` under any transformation."""
    return _batchable(task, axes, batch, work)


@run_traced.defjvp
def _run_jvp(
    task: Task, axes: Axes, batch: Shape, primals: tuple[Work], tangents: tuple[Work]
) -> tuple[PyTree, PyTree]:
    # The recursion gives higher orders.
    result = run_traced(task, axes, batch, *primals)

    # Reverse mode then takes each chunk once, and stores nothing between chunks.
    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one(work: Work) -> PyTree:
        own, known = work.own
        return task.retrace(work._replace(own=own), axes, known)

    def retraced(work: Work) -> PyTree:
        both = work.own, lax.stop_gradient(result)
        return _map(one, task.size, batch, work._replace(own=both))

    return result, jax.jvp(retraced, primals, tangents)[1]


def _batchable(task: Task, axes: Axes, batch: Shape, work: Work) -> PyTree:
    """`run`, for which `jax.vmap` adds an axis to the batch, not lanes to a chunk."""
    here = functools.partial(run, task, axes, batch)
    call = jax.custom_batching.custom_vmap(here)

    @call.def_vmap
    def rule(size: int, mapped: list[Work], work: Work) -> tuple[PyTree, PyTree]:
        (varies,) = mapped
        if size and not any(jax.tree.leaves(varies.shared)) and not _on_mesh(work):
            slots, own = jax.tree.map(
                lambda a, v: a if v else a[None], work[:2], varies[:2]
            )
            result = _batchable(
                task, axes, (size, *batch), Work(slots, own, work.shared)
            )
        else:
            in_axes = jax.tree.map(lambda v: 0 if v else None, varies)
            result = jax.vmap(here, (in_axes,))(work)
        return result, jax.tree.map(lambda _: True, result)

    return call(work)


def _on_mesh(work: Work) -> bool:
    """Whether XLA may be splitting the mapped axis, which a loop over it would undo."""
    meshes = (jax.typeof(a).sharding.mesh for a in jax.tree.leaves(work))
    return any(mesh.size > 1 and not mesh.are_all_axes_manual for mesh in meshes)


def _map(f: Callable[[Work], PyTree], size: Size, batch: Shape, work: Work) -> PyTree:
    """Map over the groups, and within each over its members."""
    if not batch:
        return f(work)
    groups, ndim = Groups.of(batch, work), len(batch)
    across, width = size.lanes(work.length, groups.shape[1])
    axes = groups.apart + groups.shared

    def by_group(array: Array) -> Array:
        """``(groups, members, ...)``, with size one where it does not vary."""
        sizes = list(array.shape)
        for part in (groups.apart, groups.shared):
            if any(sizes[axis] > 1 for axis in part):
                sizes = [batch[k] if k in part else own for k, own in enumerate(sizes)]
        two = (math.prod(sizes[k] for k in part) for part in groups[1:])
        whole = jnp.moveaxis(jnp.broadcast_to(array, sizes), axes, range(ndim))
        return whole.reshape(*two, *sizes[ndim:])

    def in_batch(array: Array) -> Array:
        whole = jnp.broadcast_to(array, groups.shape + array.shape[2:])
        whole = whole.reshape(*np.take(batch, axes), *array.shape[2:])
        return jnp.moveaxis(whole, range(ndim), axes)

    def member(item: tuple[PyTree, PyTree]) -> PyTree:
        return f(Work(*item, work.shared))

    group = functools.partial(chunked_map, member, most=width)
    return jax.tree.map(in_batch, chunked_map(group, work.map(by_group)[:2], across))
