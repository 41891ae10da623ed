"""Work in NumPy: cut into jobs of a few shapes, and put together again."""

import functools
import math
from collections.abc import Callable

import jax
import numpy as np
from jax.stages import Compiled, Wrapped
from jaxtyping import PyTree

from jaxnnts._base.devices import from_host
from jaxnnts._batch import blocks, padding, threads
from jaxnnts._batch.compiling import program
from jaxnnts._batch.sharing import Groups
from jaxnnts._batch.task import BlockTask, Plan, Shape, Task, Work, for_each

Jobs = dict[Callable[[], PyTree], int]


def run_one(task: Task, plan: Plan, work: Work) -> PyTree:
    """The result of one item."""
    size, n = task.size, work.length
    small = padding.is_small(size, 1, n)
    length = padding.coarse_length(size, n) if small else padding.fine(n)
    with from_host():
        return _program(task, plan)(task, plan, (), _with_length(work, length))


def run_batch(
    task: Task,
    plan: Plan,
    batch: Shape,
    work: Work,
    lengths: np.ndarray | None = None,
    progress: bool = False,
) -> PyTree:
    """The results, on the default device. Slots past ``lengths`` are padding."""
    rows, n = math.prod(batch), work.length
    small = padding.is_small(task.size, rows, n)
    coarse = functools.partial(padding.coarse_length, task.size)
    takes_blocks, places = isinstance(task, BlockTask), Groups.of(batch, work).places
    if small:
        n = coarse(n)
        # It gains more from sharing a program with the batches that share nothing.
        places = places if takes_blocks else np.arange(rows)[:, None]
    elif takes_blocks:
        n = padding.fine(n)
    if lengths is None or (small and rows <= padding.FEW):
        slots = np.full(len(places), n)
    else:
        each = np.broadcast_to(np.vectorize(coarse, [int])(lengths), batch)
        slots = each.ravel()[places[:, 0]]
    work = work.map(lambda a: for_each(a, batch))

    jobs: Jobs = {}
    cut: Callable[..., Jobs] = _block_jobs if takes_blocks else _jobs
    for length in np.unique(slots).tolist():
        jobs |= cut(task, plan, batch, work, places[slots == length], length)
    done, parts = zip(*threads.run_all(jobs, plan.device, progress), strict=True)
    order = np.concatenate(done).argsort()

    def joined(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate(arrays)[order].reshape(batch + arrays[0].shape[1:])

    return jax.device_put(jax.tree.map(joined, *parts))


def _jobs(
    task: Task,
    plan: Plan,
    batch: Shape,
    work: Work,
    places: np.ndarray,
    length: int,
) -> Jobs:
    """Calls that each give some of the ``places`` and their results; and how many."""
    groups, members = places.shape
    across, width = padding.job_shape(task.size, plan.device, groups, members, length)
    shape = (across, width) if across * width > 1 else ()
    work = _with_length(work, min(length, work.length))

    def take(some: np.ndarray) -> Work:
        whole = some[
            np.ix_(np.arange(across) % len(some), np.arange(width) % some.shape[1])
        ]
        index = np.unravel_index(whole if shape else whole[0, 0], batch)
        first, *others = work.slots
        rest = Work(tuple(others), work.own, work.shared).map(lambda a: a[index])
        shared = first[tuple(i[:, :1] for i in index) if shape else index]
        return _with_length(rest._replace(slots=(shared, *rest.slots)), length)

    compiled = _compiled(task, plan, shape, take(places))

    def job(some: np.ndarray) -> PyTree:
        with jax.disable_jit(False), from_host():
            result = compiled(take(some))
        used = tuple(map(slice, some.shape)) if shape else ()
        return some.ravel(), jax.tree.map(
            lambda a: np.asarray(a)[used].reshape(some.size, *a.shape[len(shape) :]),
            result,
        )

    parts = (
        places[i : i + across, j : j + width]
        for i in range(0, groups, across)
        for j in range(0, members, width)
    )
    return {functools.partial(job, some): some.size for some in parts}


def _compiled(task: Task, plan: Plan, shape: Shape, work: Work) -> Compiled:
    """The program of a job, compiled once and under the caller's configuration."""
    with jax.disable_jit(False):
        return _program(task, plan).lower(task, plan, shape, work).compile()


def _program(task: Task, plan: Plan) -> Wrapped:
    # Further optimisation makes the kernel slower, both to compile and to run.
    level = 1 if isinstance(task, BlockTask) else None
    return program(blocks.run, (0, 1, 2), plan.device, level)


def _block_jobs(
    task: BlockTask,
    plan: Plan,
    batch: Shape,
    work: Work,
    places: np.ndarray,
    length: int,
) -> Jobs:
    """`_jobs` for a task that takes blocks. On a CPU, one program serves any batch."""
    # The members of one group, such as the orders of a selection, need unequal numbers
    # of steps. So a block takes the same member of several groups.
    places = places.T.ravel()

    def take(some: np.ndarray, count: int) -> Work:
        """``count`` rows, of which those past ``some`` have no weight."""
        index = np.unravel_index(some, batch)
        slots = (np.asarray(a)[..., :length][index] for a in work.slots)
        own = jax.tree.map(lambda a: a[index], work.own)
        return Work(
            tuple(_extended(a, (count, *a.shape[1:-1], length)) for a in slots),
            jax.tree.map(lambda a: _extended(a, (count, *a.shape[1:])), own),
            work.shared,
        )

    lanes = task.lanes(take(places[:1], 1), plan.device)
    count = padding.rows_in_job(task.size, plan.device, len(places), length, lanes)
    with jax.disable_jit(False):  # Compiled once, and under the caller's configuration.
        example = take(places[:1], count), np.int32(1)
        compiled = _program(task, plan).lower(task, plan, (count,), *example).compile()

    def job(some: np.ndarray) -> PyTree:
        with jax.disable_jit(False), from_host():
            result = compiled(take(some, count), np.int32(-(-len(some) // lanes)))
        return some, jax.tree.map(lambda a: np.asarray(a)[: len(some)], result)

    parts = np.split(places, range(count, len(places), count))
    return {functools.partial(job, some): some.size for some in parts}


def _extended(array: np.ndarray, shape: Shape) -> np.ndarray:
    """``array`` with zeros, to this shape."""
    whole = np.zeros(shape, array.dtype)
    whole[tuple(map(slice, array.shape))] = array
    return whole


def _with_length(work: Work, length: int) -> Work:
    slots = tuple(padding.resized(a, length) for a in work.slots)
    return Work(slots, work.own, work.shared)
