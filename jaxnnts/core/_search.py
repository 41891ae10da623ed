"""The search for the maximum of one clean problem: its options, and its starts."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex

from jaxnnts._base import checks, loops
from jaxnnts._base.arrays import AnyArray, epsilon, normalize, scale, zeros_of
from jaxnnts.core._certificate import certify, proves_global
from jaxnnts.core._coordinates import Vector
from jaxnnts.core._problem import Problem, Smoothing
from jaxnnts.optim._loop import History, Step, default_tolerance, iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

MethodName = Literal["auto", "newton", "scoring"]
# Random starts where local maxima are real: for one square, and for several.
STARTS_FOR_ONE, STARTS_FOR_SEVERAL = 64, 16
_STEPS = {"auto": newton(), "newton": newton(), "scoring": scoring()}

# Where local maxima are real, starts run this many at a time until one is certified.
ROUND = 8
_SMOOTHED_TOL = 1e-3
_WARM_STEPS = 7
# Scoring contracts errors by factors between −1 and 1, in opposite pairs. Chebyshev's
# method speeds that up by leaning away from the last point but one.
_MOMENTUM = 1 / 3


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Method:
    """The static options. A new one is a new compilation.

    Attributes:
        step: The optimizer's step.
        automatic: Whether the caller left the route to us, so that shortcuts are fair.
        n_starts: How many starts there are, or 0 for one that is not random.
        history: How many entries of history to record.
    """

    step: Step
    automatic: bool
    n_starts: int
    history: int


class Search(NamedTuple):
    """All the options. Those after the first can change with no new compilation."""

    method: Method
    tol: AnyArray
    max_iter: AnyArray
    key: Array | None = None
    init: Array | None = None

    @property
    def takes_shortcuts(self) -> bool:
        return self.method.automatic and self.init is None


def configure(
    dtype: np.dtype,
    default_starts: int,
    method: MethodName | Step,
    n_starts: int | None,
    key: Array | None,
    tol: float | None,
    max_iter: int | None,
    history: bool,
) -> Search:
    """Check a caller's options, which `maximize` describes."""
    step = method
    if not isinstance(step, Step):
        step = _STEPS[checks.choice("method", method, _STEPS)]
    limit = step.max_iter if max_iter is None else checks.integer("max_iter", max_iter)
    automatic = method == "auto" and n_starts is None and not history
    starts = default_starts
    if n_starts is not None:
        starts = checks.integer("n_starts", n_starts, 1)
    if starts or key is not None:
        key = checks.random_key(key)
    usual = default_tolerance(np.zeros((), dtype))
    tolerance = np.array(usual if tol is None else checks.tolerance(tol), dtype)
    chosen = Method(step, automatic, starts, limit + 1 if history else 0)
    return Search(chosen, tolerance, np.array(limit, np.int32), key if starts else None)


class Found(NamedTuple):
    """Where a search ended. ``starts`` holds the cost that each start reached."""

    z: Array
    value: Array
    converged: Array
    stalled: Array
    iterations: Array
    history: History | None = None
    starts: Array | None = None


def find_maximum(problem: Problem, search: Search) -> Found:
    """The best point that any of the starts leads to."""
    if not search.method.n_starts:
        steps, start = _WARM_STEPS if search.method.automatic else 1, search.init
        start = scoring_start(problem, steps) if start is None else start
        return descend(problem, search, start)
    starts = _random_starts(problem, search)
    if problem.bound_closes and problem.rank == 1:
        runs = jax.vmap(functools.partial(descend, problem, search))(starts)
        return _best(runs)._replace(starts=runs.value)
    if len(starts) == 1:
        found = descend(problem, search, starts[0])
        return found._replace(starts=found.value[None])
    return _in_rounds(problem, search, starts)


def starts_at_once(n_starts: int, any_start_will_do: bool) -> int:
    return max(n_starts if any_start_will_do else min(n_starts, ROUND), 1)


def descend(
    problem: Problem, search: Search, start: Vector, smoothing: Smoothing = None
) -> Found:
    """Run the method's step from one start."""
    step, tol = search.method.step, search.tol
    if smoothing is not None:
        tol = jnp.where(smoothing > 0, jnp.maximum(tol, _SMOOTHED_TOL), tol)
    # Our own Newton step needs only products with the Hessian.
    by_products = step == newton() and not problem.has_hessian
    curvature = step.curvature and not by_products
    evaluate = functools.partial(
        problem.evaluate, curvature=curvature, smoothing=smoothing
    )
    product = functools.partial(problem.hessian_product, smoothing=smoothing)
    limits = jnp.asarray(tol), jnp.asarray(search.max_iter), search.method.history
    run = iterate(evaluate, step, start, *limits, product if by_products else None)
    outcome = run.converged, run.stalled, run.iterations, run.history
    return Found(run.point.c, run.point.value, *outcome)


def scoring_start(
    problem: Problem, steps: int, confine: Callable[[Array], Array] = lambda z: z
) -> Vector:
    """The point after some scoring steps within a subspace.

    A step is a third of the work of Newton's. The first leads to the moment start.
    """

    def score(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        z, before = state
        ahead = -normalize(confine(problem.by_autodiff(z, False).gradient))
        new = normalize(ahead + scale(ahead - before, jnp.where(k > 0, _MOMENTUM, 0)))
        new = jnp.where(jnp.isfinite(new).all(), new, z)
        return new, jnp.where(k > 0, z, new)

    weights = problem.rows.weights
    first = jnp.eye(1, problem.rank * problem.size, dtype=weights.dtype)[0]
    # Inside `jax.shard_map`, a gradient at a constant would be summed over the devices.
    first, _ = loops.varying_together(first, weights)
    uniform = lax.complex(first, jnp.zeros_like(first))
    return loops.fori_loop(0, steps, score, (uniform, uniform))[0]


def _random_starts(problem: Problem, search: Search) -> Complex[Array, "starts size"]:
    assert search.key is not None
    mask, real = problem.mask, problem.rows.weights.dtype
    parts = jax.random.normal(search.key, (2, search.method.n_starts, mask.size), real)
    starts = normalize(jnp.where(mask[None, :], lax.complex(*parts), 0))
    return starts if search.init is None else starts.at[0].set(search.init)


def _best(runs: Found) -> Found:
    # Among runs that rounding cannot tell apart, prefer one that converged.
    handicap = jnp.where(runs.converged, 0, 100 * epsilon(runs.value))
    best = jnp.nanargmin(runs.value + handicap)
    return jax.tree.map(lambda x: x[best], runs)


class _Rounds(NamedTuple):
    best: Found
    values: Array
    first: Array  # The next start to run.
    proven: Array


def _in_rounds(
    problem: Problem, search: Search, starts: Complex[Array, "starts size"]
) -> Found:
    """Run starts in rounds, until one is certified. Those not run have a cost of −∞."""
    count, width, real = len(starts), min(len(starts), ROUND), starts.real.dtype
    # Traced once, for its shapes and for the loop.
    smoothed = jax.jit(functools.partial(descend, problem, search))
    zeros = zeros_of(jax.eval_shape(smoothed, starts[0], jnp.zeros((), real)))
    nothing = zeros._replace(z=starts[0], value=zeros.value + jnp.inf)

    def stage(last: Found, level: Array) -> tuple[Found, None]:
        found = smoothed(last.z, level)
        return found._replace(iterations=last.iterations + found.iterations), None

    def anneal(index: Array) -> Found:
        # Smoothing can lead every start to one wrong maximum, so a quarter skip it.
        stages = jnp.where(index % 4 == 0, 0, jnp.array(problem.smoothing, real))
        return loops.scan(stage, nothing._replace(z=starts[index]), stages)[0]

    def advance(state: _Rounds) -> _Rounds:
        index = jnp.minimum(state.first + jnp.arange(width, dtype=jnp.int32), count - 1)
        runs = jax.vmap(anneal)(index)
        both = jax.tree.map(lambda a, b: jnp.append(b, a[None], 0), state.best, runs)
        best = _best(both)
        gap = certify(problem, best.z).gap
        proven = best.converged & proves_global(gap, search.tol)
        values = state.values.at[index].set(runs.value)
        return _Rounds(best, values, state.first + width, proven)

    values = jnp.full(count, -jnp.inf, real)
    start = _Rounds(nothing, values, jnp.int32(0), jnp.array(False))
    start = loops.varying(advance, start)
    end = lax.while_loop(lambda s: (s.first < count) & ~s.proven, advance, start)
    return end.best._replace(starts=end.values)
