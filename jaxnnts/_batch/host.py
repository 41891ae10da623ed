"""Work in NumPy: padded, cut into jobs of a few shapes, and put together again.

Shapes must recur, since a compilation costs as much as thousands of small items.
"""

import concurrent.futures
import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import PyTree

from jaxnnts._base.arrays import resized
from jaxnnts._base.devices import fetch, from_host
from jaxnnts._batch import chunks
from jaxnnts._batch.chunks import Shape, Size, Task, Work, even, for_each
from jaxnnts._batch.device import Device, program

# Work on fewer numbers and rows than these takes milliseconds, even when padded.
_SMALL, _MOST_SMALL_ROWS = 2**21, 2**12
# So few items run one at a time, in the program that a single item has.
_FEW = 16
# Longer jobs spend less time in Python, which runs on one core at a time.
_CHUNKS_PER_JOB = 8

T = TypeVar("T")


class _Jobs(NamedTuple):
    """Calls of one program, which takes items of this ``length`` in this ``shape``.

    Each of the ``parts`` holds the places of some items in the flattened batch. If
    they are ``shared``, the items of a part have the same first array of slots. Only
    ``small`` work repeats what a whole batch shares, so that its shapes recur.
    """

    length: int
    shape: Shape
    shared: bool
    small: bool
    parts: list[np.ndarray]


def run(
    task: Task, batch: Shape, work: Work, lengths: np.ndarray | None, progress: bool
) -> PyTree:
    """The results, on the default device. Slots past ``lengths`` are padding."""
    # Further optimisation makes the kernel slower, both to compile and to run.
    jitted = program(chunks.run, (0, 1, 2), 1 if task.layout == "in lanes" else None)
    if not batch:
        length = _padded_length(task.size, 1, work.length)
        return jitted(task, (), (), _with_length(work, length), None)

    calls: dict[Callable[[], PyTree], int] = {}
    whole, places = work.map(lambda a: for_each(a, batch)), []
    for jobs in _cut(task, batch, work, lengths):
        takes: list[Callable[[], tuple]]
        takes = [functools.partial(_taken, whole, batch, jobs, p) for p in jobs.parts]
        takes[0] = functools.cache(takes[0])  # It gives the shapes, and then a job.
        with jax.disable_jit(False):  # Compiled once, under the caller's configuration.
            compiled = jitted.lower(task, (), jobs.shape, *takes[0]()).compile()
        for take, part in zip(takes, jobs.parts, strict=True):
            calls[functools.partial(_job, compiled, take)] = part.size
        places += jobs.parts
    results = run_all(calls, progress)
    order = np.concatenate(places).argsort()

    def joined(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate(arrays)[order].reshape(batch + arrays[0].shape[1:])

    return jax.device_put(jax.tree.map(joined, *results))


def is_small(size: Size, rows: int, length: int) -> bool:
    return rows <= _MOST_SMALL_ROWS and rows * length * size.per_slot <= _SMALL


def _cut(
    task: Task, batch: Shape, work: Work, lengths: np.ndarray | None
) -> Iterator[_Jobs]:
    """The jobs of each padded length."""
    rows, x = math.prod(batch), work.slots[0]
    small = is_small(task.size, rows, work.length)
    apart = [axis for axis, size in enumerate(x.shape[: len(batch)]) if size != 1]
    groups = np.moveaxis(np.arange(rows).reshape(batch), apart, range(len(apart)))
    groups = groups.reshape(math.prod(x.shape[: len(batch)]), -1)
    if lengths is None or (small and rows <= _FEW):
        each = np.full(len(groups), _padded_length(task.size, rows, work.length))
    else:
        coarse = np.vectorize(functools.partial(_coarse_length, task.size), [int])
        each = np.broadcast_to(coarse(lengths), batch).ravel()[groups[:, 0]]

    for length in np.unique(each).tolist():
        some, width = groups[each == length], task.width(x, length)
        # Items that share ``x`` share its table, and their products with that are one
        # matrix product. But small work gains more from sharing its program.
        shared = some.shape[1] >= max(width, 2) and not small
        if shared := shared and task.layout != "in lanes":
            width = even(some.shape[1], task.width(x, length, shared))
        else:  # A group's items need unequal numbers of steps, so they are kept apart.
            some = some.T.reshape(1, -1)
        size = _rows_in_job(task, some.shape[1], length, width, small)
        parts = [p for row in some for p in np.split(row, range(size, row.size, size))]
        yield _Jobs(length, (size,) * (size > 1), shared, small, parts)


def _rows_in_job(task: Task, rows: int, length: int, width: int, small: bool) -> int:
    """Of so many ``rows``, if they go through chunks of this ``width``."""
    device = Device.current()
    if not device.is_cpu:
        if small and task.layout == "in lanes":  # Spare lanes cost it little.
            rows = min(_SMALL // (length * task.size.per_slot), _MOST_SMALL_ROWS // 4)
        return min(width, _fine(max(even(rows, width), _FEW)))
    if task.layout == "in lanes":  # Even two items are sent as a whole job.
        most = max(_SMALL // (width * task.size.numbers(length)), 1)
        return width * (2 * _CHUNKS_PER_JOB if small else most)
    if rows <= _FEW and small:
        return 1
    many = rows >= _CHUNKS_PER_JOB * max(width, _CHUNKS_PER_JOB) * device.workers
    return width * (_CHUNKS_PER_JOB if many else 1)


def _taken(
    work: Work, batch: Shape, jobs: _Jobs, part: np.ndarray
) -> tuple[Work, np.int32 | None]:
    """The items of a ``part``, repeated to fill a job, and how many are needed."""
    index = np.unravel_index(np.resize(part, jobs.shape), batch)
    one = tuple(i[:1] for i in index) if jobs.shape else index

    def rows(array: np.ndarray) -> np.ndarray:
        return array[index if jobs.small or any(array.strides[: len(batch)]) else one]

    first, *others = _with_length(work, min(jobs.length, work.length)).slots
    rest = Work(tuple(others), work.own, work.shared).map(rows)
    first = first[one if jobs.shared else index]
    items = _with_length(rest._replace(slots=(first, *rest.slots)), jobs.length)
    return items, np.int32(part.size) if jobs.shape else None


def _job(compiled: Callable[..., PyTree], take: Callable[[], tuple]) -> PyTree:
    items, needed = take()
    with jax.disable_jit(False), from_host():
        result = compiled(items, needed)
    rows = None if needed is None else slice(needed)
    return jax.tree.map(lambda a: fetch(a)[rows], result)


def _padded_length(size: Size, rows: int, length: int) -> int:
    if not is_small(size, rows, length):
        return _fine(length)
    return _FEW if length <= _FEW else _coarse_length(size, length)


def _coarse_length(size: Size, length: int) -> int:
    """The next length in steps of four times, unless the item is long."""
    coarse = 128
    while coarse < length:
        coarse *= 4
    return coarse if coarse * size.per_slot <= 4 * _SMALL else _fine(int(length))


def _fine(n: int) -> int:
    """``n`` rounded up by at most a quarter."""
    unit = 2 ** max(n.bit_length() - 3, 0)
    return -(-n // unit) * unit


def _with_length(work: Work, length: int) -> Work:
    return work._replace(slots=tuple(resized(a, length) for a in work.slots))


def run_all(jobs: dict[Callable[[], T], int], progress: bool = False) -> list[T]:
    """The results of ``jobs``, in order. Each has a size, for the progress bar.

    They get a thread for each core, since XLA alone would leave all but one idle.
    """
    if len(jobs) == 1 and not progress:
        return [job() for job in jobs]
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def in_thread(job: Callable[[], T]) -> T:
        with jax.enable_x64(x64):  # The caller's setting may be local to its thread.
            return job()

    # One more than can run, so that a job is always ready.
    pool = concurrent.futures.ThreadPoolExecutor(Device.current().workers + 1)
    try:
        futures = {pool.submit(in_thread, job): size for job, size in jobs.items()}
        if progress:
            from tqdm.auto import tqdm

            with tqdm(total=sum(jobs.values()), unit="fit") as bar:
                for future in concurrent.futures.as_completed(futures):
                    bar.update(futures[future])
        else:
            concurrent.futures.wait(futures)
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)  # An interrupt need not wait for the rest.
