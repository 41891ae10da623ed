"""Work in NumPy: cut into jobs of a few shapes, and put together again."""

import functools
import math
from collections.abc import Callable

import jax
import numpy as np
from jax.stages import Wrapped
from jaxtyping import PyTree

from jaxnnts._base.devices import from_host
from jaxnnts._batch import blocks, padding, threads
from jaxnnts._batch.compiling import program
from jaxnnts._batch.task import BlockTask, Groups, Shape, Task, Work, for_each

Jobs = dict[Callable[[], PyTree], int]


def run_one(task: Task, work: Work) -> PyTree:
    """The result of one item."""
    size, n = task.size, work.length
    small = padding.is_small(size, 1, n)
    length = padding.coarse_length(size, n) if small else padding.fine(n)
    with from_host():
        return _program(task)(task, (), (), _with_length(work, length), None)


def run_batch(
    task: Task,
    batch: Shape,
    work: Work,
    lengths: np.ndarray | None = None,
    progress: bool = False,
) -> PyTree:
    """The results, on the default device. Slots past ``lengths`` are padding."""
    rows, n = math.prod(batch), work.length
    small = padding.is_small(task.size, rows, n)
    coarse = functools.partial(padding.coarse_length, task.size)
    takes_blocks, groups = isinstance(task, BlockTask), Groups.of(batch, work)
    places = np.arange(rows).reshape(batch).transpose(groups.apart + groups.shared)
    places = places.reshape(groups.shape)
    if small or takes_blocks:
        n = coarse(n) if small else padding.fine(n)
        # Nothing is shared: small work gains more from sharing its program. And the
        # members of a group need unequal numbers of steps, so a block keeps them apart.
        places = places.T.reshape(-1, 1)
    if lengths is None or (small and rows <= padding.FEW):
        slots = np.full(len(places), n)
    else:
        each = np.broadcast_to(np.vectorize(coarse, [int])(lengths), batch)
        slots = each.ravel()[places[:, 0]]
    work = work.map(lambda a: for_each(a, batch))

    jobs: Jobs = {}
    for length in np.unique(slots).tolist():
        jobs |= _jobs(task, batch, work, places[slots == length], length)
    done, parts = zip(*threads.run_all(jobs, progress), strict=True)
    order = np.concatenate(done).argsort()

    def joined(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate(arrays)[order].reshape(batch + arrays[0].shape[1:])

    return jax.device_put(jax.tree.map(joined, *parts))


def _jobs(
    task: Task, batch: Shape, work: Work, places: np.ndarray, length: int
) -> Jobs:
    """Calls that each give some of the ``places`` and their results; and how many."""
    groups, members = places.shape
    work = _with_length(work, min(length, work.length))

    def take(some: np.ndarray, shape: Shape) -> Work:
        """The items at ``some`` places, repeated to fill the ``shape`` of a job."""
        across, width = shape or (1, 1)
        rows, columns = np.arange(across) % len(some), np.arange(width) % some.shape[1]
        index = np.unravel_index(
            some[np.ix_(rows, columns)] if shape else some[0, 0], batch
        )
        first, *others = work.slots
        rest = Work(tuple(others), work.own, work.shared).map(lambda a: a[index])
        shared = first[tuple(i[:, :1] for i in index) if shape else index]
        return _with_length(rest._replace(slots=(shared, *rest.slots)), length)

    if isinstance(task, BlockTask):
        lanes = task.lanes(take(places, ()))
        across, width = padding.rows_in_job(task.size, groups, length, lanes), 1
    else:
        across, width = padding.job_shape(task.size, groups, members, length)
    shape = (across, width) if across * width > 1 else ()

    def needed(some: np.ndarray) -> np.int32 | None:
        """None for one item, which then shares the program of `run_one`."""
        return np.int32(some.size) if shape else None

    with jax.disable_jit(False):  # Compiled once, and under the caller's configuration.
        example = take(places, shape), needed(places)
        compiled = _program(task).lower(task, (), shape, *example).compile()

    def job(some: np.ndarray) -> PyTree:
        with jax.disable_jit(False), from_host():
            result = compiled(take(some, shape), needed(some))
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


def _program(task: Task) -> Wrapped:
    # Further optimisation makes the kernel slower, both to compile and to run.
    return program(blocks.run, (0, 1, 2), 1 if isinstance(task, BlockTask) else None)


def _with_length(work: Work, length: int) -> Work:
    slots = tuple(padding.resized(a, length) for a in work.slots)
    return Work(slots, work.own, work.shared)
