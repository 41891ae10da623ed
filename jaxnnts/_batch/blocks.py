"""A batch in one compiled program, a block of items at a time."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base import loops
from jaxnnts._base.devices import Device
from jaxnnts._batch import platforms
from jaxnnts._batch.sharing import Groups
from jaxnnts._batch.task import BlockTask, Plan, Shape, Size, Task, Work


def run(
    task: Task, plan: Plan, batch: Shape, work: Work, needed: Array | None = None
) -> PyTree:
    """The results of all items, under no transformation but `jax.jit`.

    A task that takes blocks stops after the number of them that is ``needed``.
    """
    if isinstance(task, BlockTask):
        return _run_blocks(task, plan, batch, work, needed)
    each = functools.partial(_one_item, task, plan)
    return _map(each, task.size, plan.device, batch, work)


def _run_blocks(
    task: BlockTask, plan: Plan, batch: Shape, work: Work, needed: Array | None
) -> PyTree:
    rows = math.prod(batch)
    lanes = min(task.lanes(work, plan.device), rows)
    steps = -(-rows // lanes)
    if not plan.device.is_cpu:  # A CPU's lanes must fill its vectors.
        lanes = -(-rows // steps)

    @jax.jit  # Traced once, for its shapes and for the loop.
    def block(first: Array) -> PyTree:
        part = work.map(lambda a: _some_rows(a, batch, first, lanes))
        return task.block(part, lanes, plan)

    def fill(step: Array, result: PyTree) -> PyTree:
        # The last block is moved back to fit.
        first = jnp.minimum(jnp.int32(step) * lanes, rows - lanes)
        put = functools.partial(
            lax.dynamic_update_slice_in_dim, allow_negative_indices=False
        )
        return jax.tree.map(lambda a, b: put(a, b, first, 0), result, block(first))

    if steps == 1:
        result = block(jnp.int32(0))
    else:
        shapes = block.eval_shape(jnp.int32(0))
        empty = jax.tree.map(lambda s: jnp.zeros((rows, *s.shape[1:]), s.dtype), shapes)
        result = loops.fori_loop(0, steps if needed is None else needed, fill, empty)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), result)


def _some_rows(array: Array, batch: Shape, first: Array, count: int) -> Array:
    """Those from ``first`` on in the flattened batch; just one, if all share it."""
    sizes = array.shape[: len(batch)]
    flat = jnp.reshape(array, (math.prod(sizes), *array.shape[len(batch) :]))
    if len(flat) == 1:
        return flat
    if sizes == batch:
        return lax.dynamic_slice_in_dim(
            flat, first, count, allow_negative_indices=False
        )
    index = jnp.unravel_index(first + jnp.arange(count, dtype=first.dtype), batch)
    return flat[jnp.ravel_multi_index(index, sizes, mode="clip")]


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def run_traced(task: Task, plan: Plan, batch: Shape, work: Work) -> PyTree:
    """`run` under any transformation."""
    return _batchable(task, plan, batch, work)


@run_traced.defjvp
def _run_jvp(
    task: Task, plan: Plan, batch: Shape, primals: tuple[Work], tangents: tuple[Work]
) -> tuple[PyTree, PyTree]:
    # The recursion gives higher orders.
    result = run_traced(task, plan, batch, *primals)

    def retraced(plan: Plan, work: Work) -> PyTree:
        # Reverse mode then takes each block once, and stores nothing between blocks.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def one(work: Work) -> PyTree:
            own, known = work.own
            return task.retrace(work._replace(own=own), plan, known)

        both = work.own, lax.stop_gradient(result)
        return _map(one, task.size, plan.device, batch, work._replace(own=both))

    # Work that a CPU takes in one block has the same derivative on any device.
    size, length, rows = task.size, primals[0].length, math.prod(batch)
    if (
        rows <= size.lanes(length, plan.device)[0]
        and size.block(length, plan.device) == length
    ):
        f = functools.partial(retraced, plan)
    else:
        f = functools.partial(platforms.with_own_plan, retraced, plan)
    return result, jax.jvp(f, primals, tangents)[1]


def pad_rows(array: Array, multiple: int) -> Array:
    """Repeat the last row until ``multiple`` divides their number."""
    if not (extra := -len(array) % multiple):
        return array
    last = jnp.broadcast_to(array[-1:], (extra, *array.shape[1:]))
    return jnp.concatenate([array, last])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _one_item(task: Task, plan: Plan, work: Work) -> PyTree:
    """Jitted so that it is traced once, whatever the batch."""
    return task(work, plan)


def _batchable(task: Task, plan: Plan, batch: Shape, work: Work) -> PyTree:
    """`run`, for which `jax.vmap` adds an axis to the batch, not lanes to a block."""
    planned = jax.jit(lambda plan, work: run(task, plan, batch, work), static_argnums=0)
    call = jax.custom_batching.custom_vmap(
        functools.partial(platforms.with_own_plan_lazily, planned, plan)
    )

    @call.def_vmap
    def rule(size: int, mapped: list[Work], work: Work) -> tuple[PyTree, PyTree]:
        (varies,) = mapped
        if size and not any(jax.tree.leaves(varies.shared)) and not _on_mesh(work):
            slots, own = jax.tree.map(
                lambda a, v: a if v else a[None], work[:2], varies[:2]
            )
            result = _batchable(
                task, plan, (size, *batch), Work(slots, own, work.shared)
            )
        else:
            axes = jax.tree.map(lambda v: 0 if v else None, varies)
            each = functools.partial(run, task, plan, batch)
            result = jax.vmap(each, (axes,))(work)
        return result, jax.tree.map(lambda _: True, result)

    return call(work)


def _on_mesh(work: Work) -> bool:
    """Whether XLA may be splitting the mapped axis, which a loop over it would undo."""
    meshes = (jax.typeof(a).sharding.mesh for a in jax.tree.leaves(work))
    return any(mesh.size > 1 and not mesh.are_all_axes_manual for mesh in meshes)


def _map(
    f: Callable[[Work], PyTree], size: Size, device: Device, batch: Shape, work: Work
) -> PyTree:
    """Map over the groups, and within each over its members."""
    if not batch:
        return f(work)
    groups, ndim = Groups.of(batch, work), len(batch)
    count, members = groups.shape
    lanes = size.lanes(work.length, device, members)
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
        whole = array.reshape(*np.take(batch, axes), *array.shape[2:])
        return jnp.moveaxis(whole, range(ndim), axes)

    group = functools.partial(_map_first_axis, f, members, lanes[1])
    result = _map_first_axis(group, count, lanes[0], work.map(by_group))
    return jax.tree.map(in_batch, result)


def _map_first_axis(
    f: Callable[[Work], PyTree], rows: int, lanes: int, work: Work
) -> PyTree:
    steps = -(-rows // lanes)
    width = -(-rows // steps)
    shape = (steps,) * (steps > 1) + (width,) * (width > 1)
    leaves, structure = jax.tree.flatten(work[:2])
    # What does not vary is never repeated.
    fixed = {i: a[0] for i, a in enumerate(leaves) if len(a) == 1}
    varying = {
        i: pad_rows(a, width).reshape(shape + a.shape[1:])
        for i, a in enumerate(leaves)
        if i not in fixed
    }

    def one(varying: dict[int, Array]) -> PyTree:
        item = [a for _, a in sorted((fixed | varying).items())]
        slots, own = jax.tree.unflatten(structure, item)
        return f(Work(slots, own, work.shared))

    block = jax.vmap(one, axis_size=width) if width > 1 else one
    result = (
        lax.scan(lambda _, x: (None, block(x)), None, varying, steps)[1]
        if steps > 1
        else block(varying)
    )
    return jax.tree.map(
        lambda a: a.reshape(steps * width, *a.shape[len(shape) :])[:rows], result
    )
