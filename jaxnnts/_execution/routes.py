"""Choosing how a batch is run, by where its data are."""

from typing import Any

import jax
import numpy as np

from jaxnnts._arrays import is_traced
from jaxnnts._checks import namespace
from jaxnnts._devices import from_host, is_eager
from jaxnnts._execution import blocks, host, meshes
from jaxnnts._execution.compiling import Effort, program
from jaxnnts._execution.task import Shape, Task, Tree, Work


def starts_on_host(batch: Shape, work: Work) -> bool:
    """Whether ``work`` is in NumPy and bound for one device, so that it is padded."""
    in_numpy = namespace(*jax.tree.leaves(work[:2])) is np
    return in_numpy and is_eager() and not meshes.find_layout(batch, work)


def map_batch(
    task: Task,
    batch: Shape,
    work: Work,
    *,
    device: Any = None,
    lengths: np.ndarray | None = None,
    progress: bool = False,
) -> Tree:
    """The result of ``task`` for each item, with ``batch`` as its leading axes.

    Args:
        task: What to do with one item.
        batch: The shape of the batch.
        work: The items.
        device: Where to work and leave the result, unless a mesh or a caller's
            transformation decides.
        lengths: The slots in use in each item, if the rest are padding.
        progress: Show a progress bar for a batch that `starts_on_host`.
    """
    if device is not None and is_eager():
        with jax.default_device(device):
            work = work._replace(shared=jax.device_put(work.shared, device))
            result = map_batch(task, batch, work, lengths=lengths, progress=progress)
        return (
            result
            if meshes.find_layout(batch, work)
            else jax.device_put(result, device)
        )
    if starts_on_host(batch, work):
        return host.run(task, batch, work, lengths, progress)
    if not is_eager():
        work = work.map(_opaque)
    with from_host():
        if layout := meshes.find_layout(batch, work):
            return meshes.run(layout, task, batch, work)
        return program(blocks.run_traced, Effort.FULL, (0, 1))(task, batch, work)


def _opaque(array: Any) -> Any:
    """Hide a constant, or XLA spends seconds folding what follows from it."""
    return array if is_traced(array) else jax.lax.optimization_barrier(array)
