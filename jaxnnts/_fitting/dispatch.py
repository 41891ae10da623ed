"""Data on the host: padding to a few shapes, and keeping every core busy.

A compilation costs as much as tens of thousands of small fits. So small work is
padded, with slots of weight zero and masked coefficients, to shapes that recur.
"""

import concurrent.futures
import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._fitting.batching import lanes, map_fields, on_cpu, own_shape, solve_batch
from jaxnnts._fitting.fusion import can_fuse
from jaxnnts._fitting.problem import Problem, Recipe, Settings, Solution
from jaxnnts._fitting.solve import solve
from jaxnnts._models.bases import Arcs
from jaxnnts.optim import newton, scoring

# Work on tables of fewer numbers than this takes milliseconds, even when padded.
_SMALL = 2**20
_PADDED_ORDERS = (4, 10, 24, 64)
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))
# Longer jobs spend less time in Python, which runs on one core at a time.
_BLOCKS_PER_JOB = 8


def solve_on_host(
    recipe: Recipe,
    batch: tuple[int, ...],
    problem: Problem,
    settings: Settings,
    lengths: np.ndarray | None,
    progress: bool,
) -> Solution:
    """`solve_batch` for NumPy input."""
    rows, n, size = math.prod(batch), problem.weights.shape[-1], recipe.basis.size
    if batch and is_traced(_anything()):
        return solve_batch(recipe, batch, problem, settings)
    small = rows * n * recipe.basis.rows <= _SMALL
    if small and recipe.concave:
        recipe, problem = _pad_order(recipe, problem)

    if not batch:
        padded = _coarse_length(recipe, n) if small else _fine_length(n)
        solved = _solve_alone(recipe, _with_length(problem, padded), settings)
        if recipe.basis.size > size:
            c = checks.as_array("c", solved.c, "c")  # NumPy slices without compiling.
            solved = solved._replace(c=jax.device_put(c[:size]))
        return solved

    if lengths is None:
        slots = np.full(rows, _coarse_length(recipe, n) if small else n)
    else:
        by_row = np.vectorize(functools.partial(_coarse_length, recipe), [int])(lengths)
        slots = np.broadcast_to(by_row, batch).ravel()
    problem = map_fields(
        lambda a, k: np.broadcast_to(a, batch + own_shape(a, k)), problem
    )
    jobs = list(_jobs(recipe, batch, problem, settings, slots))
    parts = _run([job for job, _ in jobs], [len(done) for _, done in jobs], progress)

    order = np.argsort(np.concatenate([done for _, done in jobs]))
    solved = jax.tree.map(
        lambda *a: np.concatenate(a)[order].reshape(batch + a[0].shape[1:]), *parts
    )
    return jax.device_put(solved._replace(c=solved.c[..., :size]))


def _solve_alone(recipe: Recipe, problem: Problem, settings: Settings) -> Solution:
    if fused := _fused(
        recipe, len(problem.weights), problem.x.dtype, problem.init is None
    ):
        solved = solve(fused, problem, settings)
        if not is_traced(solved.c):  # A caller's jit would compile it anew, untried.
            return solved
    return solve(recipe, problem, settings)


@functools.lru_cache(256)
def _fused(recipe: Recipe, n: int, dtype: np.dtype, no_init: bool) -> Recipe | None:
    """The fused recipe, if it compiles: which library calls XLA picks varies by CPU."""
    if on_cpu() and can_fuse(recipe, n):
        recipe, ones = dataclasses.replace(recipe, fused=True), np.ones((1, n), dtype)
        init = (
            None if no_init else np.ones(recipe.basis.size, checks.complex_dtype(dtype))
        )
        problem = Problem(ones, ones[0], np.zeros(1, np.int32), init, None)
        settings = Settings(
            ones[0, :1], np.array(1, dtype), np.array(0, np.int32), None
        )
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            solve.lower(recipe, problem, settings).compile()
            return recipe
    return None


@jax.jit
def _anything() -> int:
    """A tracer under `jax.jit`, where even constants must not be fitted eagerly."""
    return 0


def _jobs(
    recipe: Recipe,
    batch: tuple[int, ...],
    problem: Problem,
    settings: Settings,
    slots: np.ndarray,
) -> Iterator[tuple[Callable[[], Solution], np.ndarray]]:
    """Calls that each fit some rows of the batch, with the numbers of those rows."""
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def take(rows: np.ndarray, n: int, width: int) -> Problem:
        index = np.unravel_index(
            np.resize(rows, width) if width > 1 else rows[0], batch
        )
        shorter = problem._replace(
            x=problem.x[..., :n], weights=problem.weights[..., :n]
        )
        return _with_length(map_fields(lambda a, _: a[index], shorter), n)

    def job(compiled: Any, rows: np.ndarray, n: int, width: int) -> Solution:
        with jax.enable_x64(x64):  # The caller's setting may be local to its thread.
            solved = compiled(take(rows, n, width), settings)
        if width == 1:
            return jax.tree.map(lambda a: np.asarray(a)[None], solved)
        return jax.tree.map(lambda a: np.asarray(a)[: len(rows)], solved)

    for n in np.unique(slots).tolist():
        rows, width = np.flatnonzero(slots == n), lanes(recipe, n)
        if not on_cpu():
            width = min(width, 4 ** math.ceil(math.log(len(rows), 4)))
        elif len(rows) >= 2 * _cores() * _BLOCKS_PER_JOB * width:
            width *= _BLOCKS_PER_JOB
        # Compiled here, once and under the caller's configuration.
        example = take(rows, n, width)
        shape = example.weights.shape[:-1]
        compiled = solve_batch.lower(recipe, shape, example, settings).compile()
        for first in range(0, len(rows), width):
            some = rows[first : first + width]
            yield functools.partial(job, compiled, some, n, width), some


def _run(jobs: list[Callable[[], Solution]], sizes: list[int], progress: bool) -> list:
    """Run jobs on a thread for each core; XLA alone would leave all but one idle."""
    if len(jobs) == 1 and not progress:
        return [jobs[0]()]
    pool = concurrent.futures.ThreadPoolExecutor(_cores() if on_cpu() else 1)
    try:
        futures = {
            pool.submit(job): size for job, size in zip(jobs, sizes, strict=True)
        }
        if progress:
            from tqdm.auto import tqdm

            with tqdm(total=sum(sizes), unit="fit") as bar:
                for future in concurrent.futures.as_completed(futures):
                    bar.update(futures[future])
        else:
            concurrent.futures.wait(futures)
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)  # An interrupt need not wait for the rest.


def _cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _pad_order(recipe: Recipe, problem: Problem) -> tuple[Recipe, Problem]:
    (order,) = recipe.basis.order
    padded = next((m for m in _PADDED_ORDERS if m >= order), order)
    if padded == order or recipe.step not in _OUR_STEPS:
        return recipe, problem
    if problem.init is not None:
        problem = problem._replace(init=_resized(problem.init, padded + 1))
    return dataclasses.replace(recipe, basis=type(recipe.basis)((padded,))), problem


def _coarse_length(recipe: Recipe, n: int) -> int:
    """The next length in steps of four times; of at most a quarter, for long data."""
    length = 16 if isinstance(recipe.basis, Arcs) else 128
    while length < n:
        length *= 4
    return length if length * recipe.basis.rows <= 4 * _SMALL else _fine_length(int(n))


def _fine_length(n: int) -> int:
    unit = 2 ** max(n.bit_length() - 3, 0)
    return -(-n // unit) * unit


def _with_length(problem: Problem, n: int) -> Problem:
    return problem._replace(
        x=_resized(problem.x, n), weights=_resized(problem.weights, n)
    )


def _resized(array: np.ndarray, n: int) -> np.ndarray:
    if array.shape[-1] == n:
        return array
    padded = np.zeros((*array.shape[:-1], n), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded
