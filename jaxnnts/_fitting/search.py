"""Finding the maximum of one clean data set: from one start or from many."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts import _loops as loops
from jaxnnts._arrays import epsilon, zeros_for
from jaxnnts._execution import stragglers
from jaxnnts._execution.task import Plan
from jaxnnts._fitting.problem import Problem, Settings
from jaxnnts._fitting.verdict import proves_global
from jaxnnts._likelihood.bases import Smoothing
from jaxnnts._likelihood.cost import (
    best_form,
    by_autodiff,
    hessian_product,
    wants_products,
)
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.starts import moment_start, random_starts, scoring_start
from jaxnnts.optim._loop import History, iterate
from jaxnnts.optim._newton import for_device

# Adding this much uniform density, less at each stage, fills in the zeros that
# separate local maxima.
_SMOOTHING = (1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
_SMOOTHED_TOL = 1e-3
# Off the circle, starts run this many at a time until the certificate holds.
ROUND = 8
_WARM_STEPS = 7


class Maximum(NamedTuple):
    """Where a search ended."""

    c: Array
    value: Array
    converged: Array
    stalled: Array
    iterations: Array
    history: History | None


def starts_at_once(problem: Problem) -> int:
    count = problem.n_starts
    return max(count if problem.density.search.concave else min(count, ROUND), 1)


def first_order(
    problem: Problem, sample: Sample, total: Summation, settings: Settings
) -> Maximum:
    """The density's own warm start, whose cost is not known."""
    limits = settings.tol, settings.max_iter
    c, converged, iterations = problem.density.warm_start(sample, total, *limits)
    unknown = jnp.full_like(settings.tol, jnp.inf)
    return Maximum(c, unknown, converged, jnp.array(False), iterations, None)


def search(
    problem: Problem,
    sample: Sample,
    total: Summation,
    init: Array | None,
    settings: Settings,
    plan: Plan,
) -> tuple[Maximum, Array | None]:
    """The best of all starts, and the cost that each reached if there are several."""
    step = for_device(problem.step, sample.device)
    by_products = problem.is_newton and wants_products(sample)
    matrix = step.curvature and not by_products
    form = by_autodiff if problem.autodiff else best_form(sample, matrix)

    loop = stragglers.while_loop if plan.stragglers else loops.while_loop

    def optimise(c: Array, smoothing: Smoothing = None) -> Maximum:
        tol = settings.tol
        if smoothing is not None:
            tol = jnp.where(smoothing > 0, jnp.maximum(tol, _SMOOTHED_TOL), tol)
        cost = functools.partial(form, total, curvature=matrix, smoothing=smoothing)
        hessian_at = functools.partial(
            hessian_product,
            sample,
            total,
            smoothing=smoothing,
            autodiff=problem.autodiff,
        )
        limits = tol, settings.max_iter, problem.history
        run = iterate(cost, step, c, *limits, hessian_at if by_products else None, loop)
        outcome = run.converged, run.stalled, run.iterations, run.history
        return Maximum(run.point.c, run.point.value, *outcome)

    def is_global(found: Maximum) -> Array:
        bound = problem.density.certify(sample, total, found.c).gap
        return found.converged & proves_global(bound, settings.tol)

    if not problem.n_starts:
        if init is None and problem.density.search.first_order:
            init = first_order(problem, sample, total, settings).c
        if init is None and problem.may_warm_up:
            init, _ = scoring_start(total, sample, _WARM_STEPS)
        return optimise(moment_start(total) if init is None else init), None

    starts = random_starts(settings.key, problem.n_starts, sample)
    if init is not None:
        starts = starts.at[0].set(init)
    if problem.n_starts == 1 and not sample.has_hessian:
        found = optimise(starts[0])
        return found, found.value[None]
    if problem.density.search.concave:
        runs = jax.vmap(optimise)(starts)
        return _best(runs), runs.value
    # Several squares fill in each other's zeros, and need no smoothing.
    return _rounds(
        optimise, is_global, starts, _SMOOTHING if sample.has_hessian else (0.0,)
    )


def _best(runs: Maximum) -> Maximum:
    # Among runs that rounding cannot tell apart, prefer one that converged.
    handicap = jnp.where(runs.converged, 0, 100 * epsilon(runs.value))
    best = jnp.nanargmin(runs.value + handicap)
    return jax.tree.map(lambda x: x[best], runs)


class _Rounds(NamedTuple):
    best: Maximum
    values: Array
    first: Array  # The next start to run.
    proven: Array


def _rounds(
    optimise: Callable[..., Maximum],
    is_global: Callable[[Maximum], Array],
    starts: Array,
    smoothing: tuple[float, ...],
) -> tuple[Maximum, Array]:
    """Run starts in rounds, until one is certified. Those not run have cost −∞."""
    count, width, real = len(starts), min(len(starts), ROUND), starts.real.dtype
    optimise = jax.jit(optimise)  # Traced once, for its shapes and for the loop.
    zeros = zeros_for(optimise, starts[0], jnp.zeros((), real))
    nothing = zeros._replace(c=starts[0], value=zeros.value + jnp.inf)

    def stage(last: Maximum, level: Array) -> tuple[Maximum, None]:
        found = optimise(last.c, level)
        return found._replace(iterations=last.iterations + found.iterations), None

    def anneal(index: Array) -> Maximum:
        # Smoothing can lead every start to one wrong maximum, so a quarter skip it.
        stages = jnp.where(index % 4 == 0, 0, jnp.array(smoothing, real))
        return loops.scan(stage, nothing._replace(c=starts[index]), stages)[0]

    def advance(state: _Rounds) -> _Rounds:
        index = jnp.minimum(state.first + jnp.arange(width, dtype=jnp.int32), count - 1)
        runs = jax.vmap(anneal)(index)
        both = jax.tree.map(
            lambda a, b: jnp.concatenate([b, a[None]]), state.best, runs
        )
        best, values = _best(both), state.values.at[index].set(runs.value)
        return _Rounds(best, values, state.first + width, is_global(best))

    values = jnp.full(count, -jnp.inf, real)
    start = _Rounds(nothing, values, jnp.int32(0), jnp.array(False))
    end = loops.while_loop(lambda s: (s.first < count) & ~s.proven, advance, start)
    return end.best, end.values
