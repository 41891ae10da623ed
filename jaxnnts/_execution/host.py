"""Work in NumPy: cut into jobs of a few shapes, and put together again."""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np
from jax.stages import Wrapped

from jaxnnts._devices import Device, from_host
from jaxnnts._execution import blocks, fusion, padding, threads
from jaxnnts._execution.compiling import program
from jaxnnts._execution.sharing import Groups
from jaxnnts._execution.task import Plan, Shape, Task, Tree, Work

T = TypeVar("T")

_UNFUSABLE: set[tuple[Task, int]] = set()


def run_one(task: Task, device: Device, work: Work) -> Tree:
    """The result of one item."""
    size, n = task.size, work.length
    small = padding.is_small(size, 1, n)
    length = padding.coarse_length(size, n) if small else padding.fine(n)
    work = _with_length(work, length)
    with from_host():
        return _for_one(lambda f, plan: f(task, plan, (), work), task, device, length)


def run_batch(
    task: Task,
    device: Device,
    batch: Shape,
    work: Work,
    lengths: np.ndarray | None,
    progress: bool,
) -> Tree:
    """The results, on the default device. Slots past ``lengths`` are padding."""
    rows, n = math.prod(batch), work.length
    small = padding.is_small(task.size, rows, n)
    coarse = functools.partial(padding.coarse_length, task.size)
    # Small work shares programs instead, with the batches that share nothing.
    places = np.arange(rows)[:, None] if small else Groups.of(batch, work).places
    if lengths is None or (small and rows <= padding.FEW):
        slots = np.full(len(places), coarse(n) if small else n)
    else:
        each = np.broadcast_to(np.vectorize(coarse, [int])(lengths), batch)
        slots = each.ravel()[places[:, 0]]
    work = work.map(lambda a: np.broadcast_to(a, batch + a.shape[len(batch) :]))

    jobs: dict[Callable[[], Tree], int] = {}
    for length in np.unique(slots).tolist():
        jobs |= _jobs(task, device, batch, work, places[slots == length], length)
    done, parts = zip(*threads.run_all(jobs, device, progress), strict=True)
    order = np.concatenate(done).argsort()

    def joined(*arrays: np.ndarray) -> np.ndarray:
        return np.concatenate(arrays)[order].reshape(batch + arrays[0].shape[1:])

    return jax.device_put(jax.tree.map(joined, *parts))


def _jobs(
    task: Task,
    device: Device,
    batch: Shape,
    work: Work,
    places: np.ndarray,
    length: int,
) -> dict[Callable[[], Tree], int]:
    """Calls that each give some of the ``places`` and their results; and how many."""
    groups, members = places.shape
    across, width = padding.job_shape(task.size, device, groups, members, length)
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

    def build(jitted: Wrapped, plan: Plan) -> Callable[[Work], Tree]:
        """Compiled here, once and under the caller's configuration."""
        with jax.disable_jit(False):
            return jitted.lower(task, plan, shape, take(places)).compile()

    if shape:
        compiled = build(_program(device, True), Plan(device))
    else:
        compiled = _for_one(build, task, device, length)

    def job(some: np.ndarray) -> Tree:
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


def _for_one(
    use: Callable[[Wrapped, Plan], T], task: Task, device: Device, length: int
) -> T:
    """``use`` of the jitted function for one item, and of the plan to give it."""
    fusable = fusion.AVAILABLE and device.is_cpu and length <= task.size.longest_fused
    if fusable and (task, length) not in _UNFUSABLE:
        try:
            jitted = _program(device, length > task.size.shortest)
            return use(jitted, Plan(device, fused=True))
        except jax.errors.JaxRuntimeError:  # Which calls XLA inlines varies by CPU.
            _UNFUSABLE.add((task, length))
    return use(_program(device, True), Plan(device))


def _program(device: Device, optimise: bool) -> Wrapped:
    return program(blocks.run, (0, 1, 2), device, optimise)


def _with_length(work: Work, length: int) -> Work:
    slots = tuple(padding.resized(a, length) for a in work.slots)
    return Work(slots, work.own, work.shared)
