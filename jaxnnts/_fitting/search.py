"""Finding the maximum of one clean data set: starts, smoothing and warm starts."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import choose, epsilon, norm, normalize
from jaxnnts._fitting.problem import Recipe, Settings
from jaxnnts._models.bases import Fourier
from jaxnnts._models.fourier import TURN
from jaxnnts._models.likelihood import Block, Derivatives, Sample
from jaxnnts.optim import History, Point
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._sphere import differentiate, restrict

# Adding this much uniform density, less at each stage, fills in the zeros that
# separate local maxima.
_SMOOTHING = (1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0)
_SMOOTHED_TOL = 1e-3
# Off the circle, starts run this many at a time until the certificate holds.
ROUND = 8
_BINS_PER_ORDER = 512


class Found(NamedTuple):
    """Where a search ended. ``excess`` is the certificate, per unit of weight."""

    c: Array
    value: Array
    excess: Array
    converged: Array
    stalled: Array
    iterations: Array
    history: History | None


def evaluator(sample: Sample, autodiff: bool = False) -> Callable[..., Point]:
    """The cost of ``sample`` as the optimizer takes it, with ``R`` as ``aux``."""
    total = sample.summation()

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
    """``log λ_max(R)``: how far the mean log-likelihood can still rise."""
    return jnp.maximum(jnp.log(jnp.linalg.eigvalsh(r, symmetrize_input=False)[-1]), 0)


def proves_global(excess: Array, tol: Array) -> Array:
    """Whether a certificate is as small as the tolerance can make it."""
    return excess <= 30 * jnp.maximum(tol, 10 * epsilon(excess))


def moment_start(sample: Sample) -> Array:
    """The paper's start: the mean of the basis functions, normalised."""
    return normalize(sample.summation()(lambda b: b.combine(b.weights))[:, 0])


def search(
    recipe: Recipe, sample: Sample, init: Array | None, settings: Settings
) -> tuple[Found, Array | None]:
    """The best of all starts, and the cost that each reached if there are several."""
    if init is None and not recipe.n_starts:
        init = _default_start(recipe, sample, settings)
    evaluate = evaluator(sample, recipe.autodiff)

    def climb(c: Array, smoothing: Array | None = None) -> Found:
        tol = settings.tol
        if smoothing is not None:
            tol = jnp.where(smoothing > 0, jnp.maximum(tol, _SMOOTHED_TOL), tol)
        run = iterate(
            lambda c: evaluate(c, recipe.step.curvature, smoothing),
            recipe.step,
            c,
            tol,
            settings.max_iter,
            recipe.history,
        )
        point, outcome = run.point, (run.converged, run.stalled, run.iterations)
        return Found(point.c, point.value, excess(point.aux), *outcome, run.history)

    if init is not None and not recipe.n_starts:
        return climb(init), None

    starts = _random_starts(settings.key, recipe.n_starts, sample)
    if init is not None:
        starts = starts.at[0].set(init)
    if recipe.concave:
        runs = jax.vmap(climb)(starts)
        return _best(runs), runs.value
    return _rounds(climb, starts, settings.tol)


def _random_starts(key: Any, count: int, sample: Sample) -> Array:
    parts = jax.random.normal(key, (2, count, sample.basis.size), sample.x.dtype)
    return normalize(jnp.where(sample.mask[None, :], lax.complex(*parts), 0))


def _best(runs: Found) -> Found:
    # Among runs that rounding cannot tell apart, prefer one that converged.
    handicap = jnp.where(runs.converged, 0, 100 * epsilon(runs.value))
    best = jnp.nanargmin(runs.value + handicap)
    return jax.tree.map(lambda x: x[best], runs)


def _rounds(climb: Callable[..., Found], starts: Array, tol: Array) -> tuple[Found, Array]:
    """Run starts in rounds, until one is certified. Those not run have cost NaN."""
    count, width = len(starts), min(len(starts), ROUND)

    def run_round(first: Array) -> tuple[Found, Array]:
        index = jnp.minimum(first + jnp.arange(width, dtype=first.dtype), count - 1)
        # Smoothing can lead every start to one wrong maximum, so a quarter skip it.
        smoothed = jnp.where(index % 4 == 0, 0, 1).astype(tol.dtype)
        return jax.vmap(lambda c, on: _anneal(climb, c, on))(starts[index], smoothed), index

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


def _default_start(recipe: Recipe, sample: Sample, settings: Settings) -> Array:
    """The moment start or, for very many angles, the fit of a summary of them."""
    bins = _BINS_PER_ORDER * sample.basis.size
    tuned = recipe.step.curvature and not recipe.autodiff and not recipe.history
    on_circle = isinstance(sample.basis, Fourier) and recipe.concave
    if not (tuned and on_circle and sample.weights.size > 8 * bins):
        return moment_start(sample)
    summary = _summarise(sample, bins)
    return search(recipe, summary, moment_start(summary), settings)[0].c


def _summarise(sample: Sample, bins: int) -> Sample:
    """Two points a bin that keep its weight, mean and variance.

    The error is of third order in the width, so the fit of the summary is usually
    within tolerance on the exact data too.
    """
    position, w = sample.x[0] * (bins / TURN), sample.weights
    whole = jnp.floor(position)
    index, offset = (whole % bins).astype(jnp.int32), position - whole
    sums = [jax.ops.segment_sum(w * offset**k, index, bins) for k in range(3)]
    mass, first, second = lax.psum(sums, sample.devices)
    divisor = jnp.where(mass > 0, mass, 1)
    mean = first / divisor
    spread = jnp.sqrt(jnp.maximum(second / divisor - mean**2, 0))
    centre = jnp.arange(bins, dtype=w.dtype) + mean
    x = jnp.concatenate([centre - spread, centre + spread]) * (TURN / bins)
    weights = jnp.tile(mass / (2 * mass.sum()), 2)
    return dataclasses.replace(sample, x=x[None], weights=weights, devices=())
