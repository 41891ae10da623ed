"""`map_batch`, which chooses how a batch is run by where its data are."""

import contextlib
import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base import checks
from jaxnnts._base.devices import from_host, is_eager, is_traced, mesh_sharding
from jaxnnts._batch import chunks, host, meshes
from jaxnnts._batch.chunks import Axes, Layout, Shape, Size, Task, Work, chunked_map
from jaxnnts._batch.device import program


def map_batch(
    f: Callable[[Work, Axes], PyTree],
    batch: Shape,
    work: Work,
    size: Size,
    *,
    retrace: Callable[[Work, Axes, PyTree], PyTree] | None = None,
    layout: Layout = "mapped",
    home: jax.Device | None = None,
    lengths: np.ndarray | None = None,
    progress: bool = False,
) -> PyTree:
    """``f`` of each item, with ``batch`` as the leading axes of the result.

    Args:
        f: A pure function of one item, and of the mesh axes that split its slots.
        batch: The shape of the batch.
        work: The items.
        size: How much one item works on.
        retrace: Has the derivatives of ``f``, given its result too. By default ``f``
            is differentiated.
        layout: Items go under `jax.vmap`; or on a CPU ``"in turn"``, if one may take a
            hundred times as long as the next; or ``f`` takes a chunk ``"in lanes"``.
        home: Where to work and leave the result, unless a mesh or a caller's
            transformation decides.
        lengths: The slots in use in each item, if the rest are padding.
        progress: Show a progress bar for a batch that `starts_on_host`.
    """
    task, spread = Task(f, retrace, size, layout), _spread(batch, work)
    home = home if is_eager() and not spread else None
    with jax.default_device(home) if home else contextlib.nullcontext(), from_host():
        if home:
            work = work._replace(shared=jax.device_put(work.shared, home))
        if starts_on_host(batch, work):
            result = host.run(task, batch, work, lengths, progress)
        elif spread:
            result = meshes.run(_run_traced, spread, task, batch, _opaque(work))
        else:
            result = program(_run_traced, (0, 1, 2))(task, (), batch, _opaque(work))
        return jax.device_put(result, home) if home else result


def starts_on_host(batch: Shape, work: Work) -> bool:
    """Whether ``work`` is in NumPy and bound for one device, so that it is padded."""
    in_numpy = checks.namespace(*jax.tree.leaves(work[:2])) is np
    return in_numpy and is_eager() and not _spread(batch, work)


def _spread(batch: Shape, work: Work) -> meshes.Spread | None:
    on_mesh = any(map(mesh_sharding, work.slots))
    on_mesh |= jax.sharding.get_abstract_mesh().size > 1
    return meshes.find_spread(batch, work) if on_mesh else None


def _opaque(work: Work) -> Work:
    """Hide a traced program's constants, or XLA spends seconds folding them."""
    if is_eager():
        return work
    return work.map(lambda a: a if is_traced(a) else lax.optimization_barrier(a))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1, 2))
def _run_traced(task: Task, axes: Axes, batch: Shape, work: Work) -> PyTree:
    """`chunks.run` under any transformation."""
    return _batchable(task, axes, batch, work)


@_run_traced.defjvp
def _run_jvp(
    task: Task, axes: Axes, batch: Shape, primals: tuple[Work], tangents: tuple[Work]
) -> tuple[PyTree, PyTree]:
    # The recursion gives higher orders.
    result = _run_traced(task, axes, batch, *primals)

    def flat(array: Array) -> Array:
        own = array.shape[len(batch) :]
        shared = math.prod(array.shape[: len(batch)]) == 1
        whole = array if shared else jnp.broadcast_to(array, batch + own)
        return whole.reshape(1 if shared else math.prod(batch), *own)

    def retraced(work: Work) -> PyTree:
        # Reverse mode then takes each chunk once, and stores nothing between chunks.
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def one(item: tuple[PyTree, ...]) -> PyTree:
            own = Work(item[0], item[1], work.shared)
            if task.retrace is None:
                return task.f(own, axes)
            return task.retrace(own, axes, item[2])

        items = jax.tree.map(flat, (*work[:2], lax.stop_gradient(result)))
        most = task._replace(layout="mapped").width(work.slots[0], work.length)
        found = chunked_map(one, items, most)
        return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), found)

    return result, jax.jvp(retraced, primals, tangents)[1]


def _batchable(task: Task, axes: Axes, batch: Shape, work: Work) -> PyTree:
    """`chunks.run`, for which `jax.vmap` adds an axis to the batch, not to a chunk."""
    here = functools.partial(chunks.run, task, axes, batch)
    call = jax.custom_batching.custom_vmap(here)

    @call.def_vmap
    def rule(size: int, mapped: list[Work], work: Work) -> tuple[PyTree, PyTree]:
        (varies,) = mapped
        # On a mesh XLA may be splitting the mapped axis, which a loop would undo.
        shardings = filter(None, map(mesh_sharding, jax.tree.leaves(work)))
        split = not all(sharding.mesh.are_all_axes_manual for sharding in shardings)
        if size and not split and not any(jax.tree.leaves(varies.shared)):
            items = jax.tree.map(lambda a, v: a if v else a[None], work[:2], varies[:2])
            wider = Work(items[0], items[1], work.shared)
            result = _batchable(task, axes, (size, *batch), wider)
        else:
            in_axes = jax.tree.map(lambda v: 0 if v else None, varies)
            result = jax.vmap(here, (in_axes,))(work)
        return result, jax.tree.map(lambda _: True, result)

    return call(work)
