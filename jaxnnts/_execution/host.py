"""Work in NumPy: cut into jobs of a few shapes, and put together again."""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxnnts import _devices
from jaxnnts._execution import blocks, fusion, padding, threads
from jaxnnts._execution.compiling import Effort, program
from jaxnnts._execution.task import Shape, Task, Tree, Work

T = TypeVar("T")

_UNFUSABLE: set[tuple[Task, int]] = set()


def run(
    task: Task, batch: Shape, work: Work, lengths: np.ndarray | None, progress: bool
) -> Tree:
    """The results, on the default device. Slots past ``lengths`` are padding."""
    # Small work waits only for the compiler, so it starts with a shorter program.
    defers = task.can_defer and padding.is_small(task, math.prod(batch), work.length)
    first = _using(task, deferring=True) if defers else task
    if batch:
        result = _run_batch(first, batch, work, lengths, progress)
    else:
        with _devices.from_host():
            result = _run_one(first, work)
    if defers and (pending := task.pending(result)).any():
        return jax.device_put(_finished(task, work, result, pending))
    return jax.device_put(result) if batch else result


def _finished(task: Task, work: Work, result: Tree, pending: np.ndarray) -> Tree:
    """``result`` in NumPy, with its ``pending`` items put through the rest."""
    result = jax.tree.map(lambda a: _devices.fetch(a).copy(), result)
    both = _in_full(work._replace(own=(work.own, result)), pending.shape)
    some, count = both.map(lambda a: a[pending]), int(pending.sum())
    done = _run_batch(_using(task, finishing=True), (count,), some, None, False)
    for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(done), strict=True):
        whole[pending] = part
    return result


def _run_one(task: Task, work: Work) -> Tree:
    n = work.length
    small = padding.is_small(task, 1, n)
    length = padding.coarse_length(task, n) if small else padding.fine(n)
    work = _with_length(work, length)
    return _with_program(lambda f, task: f(task, (), work), task, length, small)


def _run_batch(
    task: Task, batch: Shape, work: Work, lengths: np.ndarray | None, progress: bool
) -> Tree:
    rows, n = math.prod(batch), work.length
    coarse = functools.partial(padding.coarse_length, task)
    if lengths is None:
        slots = np.full(rows, coarse(n) if padding.is_small(task, rows, n) else n)
    else:
        slots = np.broadcast_to(np.vectorize(coarse, [int])(lengths), batch).ravel()
    work = _in_full(work, batch)

    jobs: dict[Callable[[], Tree], int] = {}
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
    small = padding.is_small(task, len(rows), work.length)

    def take(some: np.ndarray) -> Work:
        index = np.unravel_index(np.resize(some, width) if shape else some[0], batch)
        return _with_length(work.map(lambda a: a[index]), length)

    def build(jitted: Any, task: Task) -> Callable[[Work], Tree]:
        """Compiled here, once and under the caller's configuration."""
        with jax.disable_jit(False):
            return jitted.lower(task, shape, take(rows)).compile()

    if shape:
        compiled = build(_program(Effort.SOME if small else Effort.FULL), task)
    else:
        compiled = _with_program(build, task, length, small)

    def job(some: np.ndarray) -> Tree:
        # The caller's settings may be local to its thread.
        with jax.enable_x64(x64), jax.disable_jit(False), _devices.from_host():
            result = compiled(take(some))
        used = slice(len(some)) if shape else None
        return jax.tree.map(lambda a: np.asarray(a)[used], result)

    parts = (rows[first : first + width] for first in range(0, len(rows), width))
    return {functools.partial(job, some): len(some) for some in parts}


def _with_program(
    use: Callable[[Any, Task], T], task: Task, length: int, small: bool
) -> T:
    """``use`` of the jitted function for one item, and of the task to give it."""
    fusable = fusion.AVAILABLE and _devices.on_cpu() and task.is_light(length)
    if fusable and (task, length) not in _UNFUSABLE:
        effort = Effort.NONE if length == task.shortest else Effort.SOME
        try:
            return use(_program(effort), _using(task, fused=True))
        except jax.errors.JaxRuntimeError:  # Which calls XLA inlines varies by CPU.
            _UNFUSABLE.add((task, length))
    return use(_program(Effort.SOME if small else Effort.FULL), task)


def _program(effort: Effort) -> Any:
    return program(blocks.run, effort, (0, 1))


@functools.lru_cache(256)
def _using(task: Task, **tactics: bool) -> Task:
    return task.using(**tactics)


def _in_full(work: Work, batch: Shape) -> Work:
    return work.map(lambda a: np.broadcast_to(a, batch + a.shape[len(batch) :]))


def _with_length(work: Work, length: int) -> Work:
    slots = tuple(padding.resized(a, length) for a in work.slots)
    return Work(slots, work.own, work.shared)
