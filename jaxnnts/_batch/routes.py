"""Choosing how a batch is run, by where its data are."""

import jax
import numpy as np
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray, namespace
from jaxnnts._base.devices import from_host, is_eager, is_traced
from jaxnnts._batch import blocks, host, meshes
from jaxnnts._batch.compiling import program
from jaxnnts._batch.task import Shape, Task, Work


def starts_on_host(batch: Shape, work: Work) -> bool:
    """Whether ``work`` is in NumPy and bound for one device, so that it is padded."""
    in_numpy = namespace(*jax.tree.leaves(work[:2])) is np
    return in_numpy and is_eager() and not meshes.find_layout(batch, work)


def map_batch(
    task: Task,
    batch: Shape,
    work: Work,
    *,
    home: jax.Device | None = None,
    lengths: np.ndarray | None = None,
    progress: bool = False,
) -> PyTree:
    """The result of ``task`` for each item, with ``batch`` as its leading axes.

    Args:
        task: What to do with one item.
        batch: The shape of the batch.
        work: The items.
        home: Where to work and leave the result, unless a mesh or a caller's
            transformation decides.
        lengths: The slots in use in each item, if the rest are padding.
        progress: Show a progress bar for a batch that `starts_on_host`.
    """
    if home is not None and is_eager():
        with jax.default_device(home):
            work = work._replace(shared=jax.device_put(work.shared, home))
            result = map_batch(task, batch, work, lengths=lengths, progress=progress)
        on_mesh = meshes.find_layout(batch, work)
        return result if on_mesh else jax.device_put(result, home)
    if starts_on_host(batch, work):
        if batch:
            return host.run_batch(task, batch, work, lengths, progress)
        return host.run_one(task, work)
    if not is_eager():
        work = work.map(_opaque)
    with from_host():
        if layout := meshes.find_layout(batch, work):
            return meshes.run(layout, task, batch, work)
        jitted = program(blocks.run_traced, (0, 1, 2))
        return jitted(task, (), batch, work)


def _opaque(array: AnyArray) -> AnyArray:
    """Hide a constant, or XLA spends seconds folding what follows from it."""
    return array if is_traced(array) else jax.lax.optimization_barrier(array)
