"""A batch in one compiled program, a block of items at a time."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._execution.padding import BLOCKS_PER_JOB
from jaxnnts._execution.task import Plan, Shape, Task, Tree, Work

# A block of fewer lanes has too few stragglers to set aside.
_WIDE = 16


def run(task: Task, plan: Plan, batch: Shape, work: Work) -> Tree:
    """The results of all items, under no transformation but `jax.jit`."""
    lanes = task.size.lanes(work.length, plan.device)
    plenty = lanes >= _WIDE and math.prod(batch) >= BLOCKS_PER_JOB * lanes
    # Less work would not repay the compiling of a second loop.
    plan = plan._replace(stragglers=plenty and plan.device.is_cpu)
    return _map(functools.partial(_one, task, plan), lanes, batch, work)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def run_traced(task: Task, plan: Plan, batch: Shape, work: Work) -> Tree:
    """`run` under any transformation."""
    return _batchable(task, plan, batch, work)


@run_traced.defjvp
def _run_jvp(
    task: Task, plan: Plan, batch: Shape, primals: tuple[Work], tangents: tuple[Work]
) -> tuple[Tree, Tree]:
    # The recursion gives higher orders.
    result = run_traced(task, plan, batch, *primals)

    def one(work: Work) -> Tree:
        own, known = work.own
        return task.retrace(work._replace(own=own), plan, known)

    def retraced(work: Work) -> Tree:
        both = work.own, lax.stop_gradient(result)
        lanes = task.size.lanes(work.length, plan.device)
        return _map(one, lanes, batch, work._replace(own=both))

    return result, jax.jvp(retraced, primals, tangents)[1]


def pad_rows(array: Array, multiple: int) -> Array:
    """Repeat the last row until ``multiple`` divides their number."""
    if not (extra := -len(array) % multiple):
        return array
    last = jnp.broadcast_to(array[-1:], (extra, *array.shape[1:]))
    return jnp.concatenate([array, last])


@functools.partial(jax.jit, static_argnums=(0, 1))
def _one(task: Task, plan: Plan, work: Work) -> Tree:
    """Jitted so that it is traced once, whatever the batch."""
    return task(work, plan)


def _batchable(task: Task, plan: Plan, batch: Shape, work: Work) -> Tree:
    """`run`, for which `jax.vmap` adds an axis to the batch, not lanes to a block."""
    plain = functools.partial(run, task, plan, batch)
    call = jax.custom_batching.custom_vmap(plain)

    @call.def_vmap
    def rule(size: int, mapped: list[Work], work: Work) -> tuple[Tree, Tree]:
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
            result = jax.vmap(plain, (axes,))(work)
        return result, jax.tree.map(lambda _: True, result)

    return call(work)


def _on_mesh(work: Work) -> bool:
    """Whether XLA may be splitting the mapped axis, which a loop over it would undo."""
    meshes = (jax.typeof(a).sharding.mesh for a in jax.tree.leaves(work))
    return any(mesh.size > 1 and not mesh.are_all_axes_manual for mesh in meshes)


def _map(f: Callable[[Work], Tree], lanes: int, batch: Shape, work: Work) -> Tree:
    rows, ndim = math.prod(batch), len(batch)
    steps = -(-rows // lanes)
    width = -(-rows // steps)
    loops = (steps,) * (steps > 1) + (width,) * (width > 1)
    leaves, structure = jax.tree.flatten(work[:2])

    def in_blocks(array: Array) -> Array:
        own = array.shape[ndim:]
        flat = jnp.broadcast_to(array, batch + own).reshape(rows, *own)
        return pad_rows(flat, width).reshape(loops + own)

    # What does not vary is never repeated.
    fixed = {
        i: a.reshape(a.shape[ndim:])
        for i, a in enumerate(leaves)
        if math.prod(a.shape[:ndim]) == 1
    }
    varying = {i: in_blocks(a) for i, a in enumerate(leaves) if i not in fixed}

    def one(varying: dict[int, Array]) -> Tree:
        item = [a for _, a in sorted((fixed | varying).items())]
        slots, own = jax.tree.unflatten(structure, item)
        return f(Work(slots, own, work.shared))

    def in_batch(array: Array) -> Array:
        own = array.shape[len(loops) :]
        return array.reshape(steps * width, *own)[:rows].reshape(batch + own)

    block = jax.vmap(one) if width > 1 else one
    result = lax.map(block, varying) if steps > 1 else block(varying)
    return jax.tree.map(in_batch, result) if batch else result
