"""Work in NumPy: cut into jobs of a few shapes, and put together again."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxnnts._execution import blocks, padding, threads
from jaxnnts._execution.compiling import program
from jaxnnts._execution.task import Shape, Task, Tree, Work

# Work on fewer numbers than this ends sooner unoptimised, compilation included.
_NOT_WORTH_OPTIMISING = 2**17


def run_one(task: Task, work: Work) -> Tree:
    """The result of one item, on the default device."""
    n = work.length
    small = padding.is_small(task, 1, n)
    length = padding.coarse_length(task, n) if small else padding.fine(n)
    return _program(task, 1, length)(task, (), _with_length(work, length))


def run_batch(
    task: Task, batch: Shape, work: Work, lengths: np.ndarray | None, progress: bool
) -> Tree:
    """The results of a batch in NumPy. Slots past ``lengths`` are padding already."""
    rows, n = math.prod(batch), work.length
    coarse = functools.partial(padding.coarse_length, task)
    if lengths is None:
        slots = np.full(rows, coarse(n) if padding.is_small(task, rows, n) else n)
    else:
        slots = np.broadcast_to(np.vectorize(coarse, [int])(lengths), batch).ravel()
    work = work.map(lambda a: np.broadcast_to(a, batch + a.shape[len(batch) :]))

    jobs = {}
    for length in np.unique(slots).tolist():
        jobs |= _jobs(task, batch, work, np.flatnonzero(slots == length), length)
    parts = threads.run_all(jobs, progress)
    order = slots.argsort(kind="stable").argsort()
    return jax.tree.map(
        lambda *a: np.concatenate(a)[order].reshape(batch + a[0].shape[1:]), *parts
    )


def _jobs(
    task: Task, batch: Shape, work: Work, rows: np.ndarray, length: int
) -> dict[Callable[[], Tree], int]:
    """Calls that each run some of ``rows``, and how many."""
    width = padding.job_width(task, len(rows), length)
    shape = (width,) if width > 1 else ()
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
    work = _with_length(work, min(length, work.length))

    def take(some: np.ndarray) -> Work:
        index = np.unravel_index(np.resize(some, width) if shape else some[0], batch)
        return _with_length(work.map(lambda a: a[index]), length)

    # Compiled here, once and under the caller's configuration.
    jitted = _program(task, len(rows), length)
    compiled = jitted.lower(task, shape, take(rows)).compile()

    def job(some: np.ndarray) -> Tree:
        with jax.enable_x64(x64):  # The caller's setting may be local to its thread.
            result = compiled(take(some))
        used = slice(len(some)) if shape else None
        return jax.tree.map(lambda a: np.asarray(a)[used], result)

    parts = (rows[first : first + width] for first in range(0, len(rows), width))
    return {functools.partial(job, some): len(some) for some in parts}


def _program(task: Task, rows: int, length: int) -> Any:
    small = rows * task.footprint(length) <= _NOT_WORTH_OPTIMISING
    return program(blocks.run, small, (0, 1))


def _with_length(work: Work, length: int) -> Work:
    slots = jax.tree.map(lambda a: padding.resized(a, length), work.slots)
    return Work(slots, work.own, work.shared)
