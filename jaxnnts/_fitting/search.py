"""Finding the maximum of one clean data set: from one start or from many."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import epsilon
from jaxnnts._fitting.fusion import fused
from jaxnnts._fitting.problem import Recipe, Settings
from jaxnnts._fitting.starts import moment_start, random_starts, summary, warmed
from jaxnnts._linalg import largest_eigenvalue
from jaxnnts._models.likelihood import Block, Derivatives, Sample, Summation
from jaxnnts.optim import History, Point
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._sphere import differentiate, restrict

# Adding this much uniform density, less at each stage, fills in the zeros that
# separate local maxima.
_SMOOTHING = (1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
_SMOOTHED_TOL = 1e-3
# Off the circle, starts run this many at a time until the certificate holds.
ROUND = 8


class Found(NamedTuple):
    """Where a search ended. ``excess`` is the certificate, per unit of weight."""

    c: Array
    value: Array
    excess: Array
    converged: Array
    stalled: Array
    iterations: Array
    history: History | None


def evaluator(total: Summation, autodiff: bool = False) -> Callable[..., Point]:
    """The cost of a data set as the optimizer takes it, with ``R`` as ``aux``."""

    def evaluate(c: Array, curvature: bool, smoothing: Array | None = None) -> Point:
        def of_block(block: Block) -> Derivatives:
            closed = block.derivatives(c, curvature and not autodiff, smoothing)
            if not autodiff:
                return closed
            taken = differentiate(lambda c: block.cost(c, smoothing), c, curvature)
            return Derivatives(*taken, closed.r)

        return restrict(c, *total(of_block), phase_free=True)

    return evaluate


def excess(r: Array) -> Array:
    """``log λ_max(R)``: how far the mean log-likelihood can still rise, to rounding."""
    return jnp.maximum(jnp.log(largest_eigenvalue(r)), epsilon(r))


def proves_global(excess: Array, tol: Array) -> Array:
    """Whether a certificate is as small as the tolerance can make it."""
    return excess <= 30 * jnp.maximum(tol, 10 * epsilon(excess))


def search(
    recipe: Recipe, sample: Sample, init: Array | None, settings: Settings
) -> tuple[Found, Array | None]:
    """The best of all starts, and the cost that each reached if there are several."""
    total = sample.summation()
    evaluate = evaluator(total, recipe.autodiff)

    def climb(c: Array, smoothing: Array | None = None) -> Found:
        tol = settings.tol
        if smoothing is not None:
            tol = jnp.where(smoothing > 0, jnp.maximum(tol, _SMOOTHED_TOL), tol)
        cost = functools.partial(
            evaluate, curvature=recipe.step.curvature, smoothing=smoothing
        )
        limits = tol, settings.max_iter, recipe.history
        run = fused(recipe, lambda c: iterate(cost, recipe.step, c, *limits), c)
        point, outcome = run.point, (run.converged, run.stalled, run.iterations)
        return Found(point.c, point.value, excess(point.aux), *outcome, run.history)

    if not recipe.n_starts:
        if init is None:
            init = _default_start(recipe, sample, total, settings)
        return climb(init), None

    starts = random_starts(settings.key, recipe.n_starts, sample)
    if init is not None:
        starts = starts.at[0].set(init)
    if recipe.concave:
        runs = jax.vmap(climb)(starts)
        return _best(runs), runs.value
    return _rounds(climb, starts, settings.tol)


def _default_start(
    recipe: Recipe, sample: Sample, total: Summation, settings: Settings
) -> Array:
    """The moment start, which the tuned path improves on as cheaply as it can."""
    if not recipe.tuned:
        return moment_start(total)
    if shorter := summary(sample):
        return search(recipe, shorter, moment_start(shorter.summation()), settings)[0].c
    return fused(recipe, lambda c: warmed(total, c), moment_start(total))


def _best(runs: Found) -> Found:
    # Among runs that rounding cannot tell apart, prefer one that converged.
    handicap = jnp.where(runs.converged, 0, 100 * epsilon(runs.value))
    best = jnp.nanargmin(runs.value + handicap)
    return jax.tree.map(lambda x: x[best], runs)


def _rounds(
    climb: Callable[..., Found], starts: Array, tol: Array
) -> tuple[Found, Array]:
    """Run starts in rounds, until one is certified. Those not run have cost NaN."""
    count, width = len(starts), min(len(starts), ROUND)

    def run_round(first: Array) -> tuple[Found, Array]:
        index = jnp.minimum(first + jnp.arange(width, dtype=first.dtype), count - 1)
        # Smoothing can lead every start to one wrong maximum, so a quarter skip it.
        smoothed = jnp.where(index % 4 == 0, 0, 1).astype(tol.dtype)
        runs = jax.vmap(functools.partial(_anneal, climb))(starts[index], smoothed)
        return runs, index

    def advance(state: tuple[Found, Array, Array]) -> tuple[Found, Array, Array]:
        best, values, first = state
        runs, index = run_round(first)
        both = jax.tree.map(lambda a, b: jnp.concatenate([b, a[None]]), best, runs)
        return _best(both), values.at[index].set(runs.value), first + width

    def unfinished(state: tuple[Found, Array, Array]) -> Array:
        best, _, first = state
        return (first < count) & ~(best.converged & proves_global(best.excess, tol))

    nothing = _blank(climb, starts[0], tol)
    start = nothing, jnp.full(count, jnp.nan, tol.dtype), jnp.int32(0)
    return lax.while_loop(unfinished, advance, start)[:2]


def _anneal(climb: Callable[..., Found], c: Array, smoothed: Array) -> Found:
    def stage(last: Found, smoothing: Array) -> tuple[Found, None]:
        found = climb(last.c, smoothing * smoothed)
        return found._replace(iterations=last.iterations + found.iterations), None

    stages = jnp.array(_SMOOTHING, smoothed.dtype)
    return lax.scan(stage, _blank(climb, c, smoothed), stages)[0]


def _blank(climb: Callable[..., Found], c: Array, smoothing: Array) -> Found:
    shapes = jax.eval_shape(climb, c, smoothing)
    zeros = jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)
    return zeros._replace(c=c, value=zeros.value + jnp.inf)
