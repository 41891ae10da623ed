"""The fit of one data set, from raw numbers to a certified, differentiable result."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import epsilon, normalize, normalize_safely
from jaxnnts._fitting import symmetric
from jaxnnts._fitting.problem import Problem, Recipe, Settings, Solution
from jaxnnts._fitting.search import Found, evaluator, excess, proves_global, search
from jaxnnts._fitting.status import Status
from jaxnnts._models.distribution import wrap
from jaxnnts._models.fourier import TURN
from jaxnnts._models.likelihood import Sample
from jaxnnts.optim import Point
from jaxnnts.optim._implicit import at_minimum


class Cleaned(NamedTuple):
    """A data set that is safe to fit, with ``fault`` zero unless it was bad."""

    sample: Sample
    init: Array | None
    n: Array
    n_omitted: Array
    fault: Array


@functools.partial(jax.jit, static_argnums=0)
def solve(recipe: Recipe, problem: Problem, settings: Settings) -> Solution:
    """Fit one data set. Bad input gives a failing status and NaN, not an error."""
    data, init, n, n_omitted, fault = clean(recipe, problem, settings.period)
    settings = settings._replace(max_iter=jnp.where(fault > 0, 0, settings.max_iter))

    sample, axis, settled = data, None, jnp.array(True)
    if recipe.symmetric:
        if problem.axis is None:
            axis, settled = symmetric.best_axis(recipe, data, settings)
        else:
            axis = jnp.nan_to_num(problem.axis, posinf=0, neginf=0)
            axis *= TURN / settings.period[0]
        sample = symmetric.mirrored(data, axis)
        init = None if init is None else symmetric.rotated(init, -axis)

    found, starts = search(recipe, *lax.stop_gradient((sample, init)), settings)
    c = normalize(jnp.where(sample.mask, found.c, 0))
    c = sample.basis.canonical(c, sample.orders)
    if recipe.symmetric:
        c = jnp.where(sample.mask, symmetric.real_coefficients(c), 0)
    status = jnp.where(fault > 0, fault, _status(recipe, found, settled, settings.tol))
    c, value = at_minimum(_cost, sample, c, found.value, status <= Status.BEST_FOUND)

    bound = found.excess
    if axis is not None:
        c = symmetric.rotated(c, axis)
        axis = wrap(axis, TURN) / TURN * settings.period[0]
        if problem.axis is None:  # Only the bound over all densities covers every axis.
            bound = excess(_cost(*lax.stop_gradient((data, c)), False).aux)
            local = (status == Status.CONVERGED) & ~proves_global(bound, settings.tol)
            status = jnp.where(local, int(Status.BEST_FOUND), status)

    # Adding NaN, unlike selecting it, lets derivatives through to become NaN too.
    spoil = jnp.where(fault > 0, jnp.nan, jnp.zeros_like(n))
    offset = data.log_measure(settings.period) + spoil
    fixed_n, fixed_offset = lax.stop_gradient((n, offset))
    history = found.history
    if history is not None:
        history = history._replace(value=fixed_n * (fixed_offset - history.value))
    return Solution(
        c=c + lax.complex(spoil, spoil),
        loglik=n * (offset - value),
        gap=fixed_n * bound + spoil,
        status=status,
        iterations=found.iterations,
        n=n + spoil,
        n_omitted=n_omitted,
        starts=None if starts is None else fixed_n * (fixed_offset - starts),
        history=history,
        axis=None if axis is None else axis + spoil,
    )


def clean(recipe: Recipe, problem: Problem, period: Array) -> Cleaned:
    """Go to radians and unit total weight, with harmless stand-ins for bad numbers."""
    basis, w = recipe.basis, problem.weights

    def anywhere(slots: Array) -> Array:
        return lax.psum(slots.any().astype(jnp.int32), recipe.devices) > 0

    x = problem.x * (TURN / period)[:, None]
    admitted = basis.admits(x)
    omitted = jnp.isnan(x).any(0) & (w != 0) & recipe.omit_nan
    bad_weights = anywhere(~((w >= 0) & (w < jnp.inf)))
    bad_data = anywhere(~admitted & ~omitted & (w != 0))
    if problem.axis is not None:
        bad_data |= ~jnp.isfinite(problem.axis)
    x = jnp.where(admitted[None, :], x, 1)
    w = jnp.where(admitted & jnp.isfinite(w), w, 0)
    n = lax.psum(w.sum(), recipe.devices)

    init, bad_init = problem.init, jnp.array(False)
    if init is not None:
        init = normalize_safely(init)
        bad_init = ~jnp.isfinite(init).all()
        init = jnp.where(bad_init, normalize(jnp.ones_like(init)), init)

    fault = jnp.int32(0)
    for status, applies in [
        (Status.BAD_INIT, bad_init),
        (Status.NO_DATA, n == 0),
        (Status.BAD_DATA, bad_data),
        (Status.BAD_WEIGHTS, bad_weights),
    ]:
        fault = jnp.where(applies, int(status), fault)
    w += lax.stop_gradient(jnp.where(fault > 0, 1 - w, 0))
    n += lax.stop_gradient(jnp.where(fault > 0, w.size - n, 0))
    sample = Sample(x, w / n, problem.orders, basis, recipe.devices)
    n_omitted = lax.psum(omitted.sum(dtype=jnp.int32), recipe.devices)
    return Cleaned(sample, init, n, n_omitted, fault)


def _cost(sample: Sample, c: Array, curvature: bool) -> Point:
    return evaluator(sample.summation())(c, curvature)


def _status(recipe: Recipe, found: Found, settled: Array, tol: Array) -> Array:
    if recipe.concave:
        # Where the maximum is flat the bound lags the gradient, hence the root.
        proven = found.excess <= jnp.sqrt(jnp.maximum(tol, epsilon(tol)))
        local = jnp.array(False)
    else:
        proven, local = proves_global(found.excess, tol), found.converged
    status = jnp.where(local, int(Status.BEST_FOUND), int(Status.STALLED))
    status = jnp.where(proven, int(Status.CONVERGED), status)
    stopped = (found.converged | found.stalled) & settled
    return jnp.where(stopped, status, int(Status.MAX_ITER)).astype(jnp.int32)
