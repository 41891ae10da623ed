"""Making one data set safe to fit, whatever numbers it holds."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import normalize, normalize_safely
from jaxnnts._checks import AnyArray
from jaxnnts._execution.task import Plan, Work
from jaxnnts._fitting.problem import Problem
from jaxnnts._likelihood.sample import Sample
from jaxnnts._series.fourier import TURN
from jaxnnts._status import Status


class Cleaned(NamedTuple):
    """A data set in radians, with ``fault`` zero unless it was bad."""

    sample: Sample
    init: Array | None
    n: Array
    n_omitted: Array
    fault: Array


def clean(problem: Problem, work: Work, plan: Plan) -> Cleaned:
    """Go to radians and unit total weight, with harmless stand-ins for bad numbers."""
    (x, w, *_), (orders, init, given), period = work.slots, work.own, work.shared.period
    basis, density = problem.basis, problem.density

    def anywhere(slots: AnyArray) -> Array:
        return lax.psum(slots.any().astype(jnp.int32), plan.mesh_axes) > 0

    x = x * (TURN / period)[:, None]
    valid, missing = basis.is_valid(x), jnp.isnan(x).any(0) & problem.omit_nan
    omitted = (missing | basis.is_uninformative(x)) & (w != 0)
    bad_weights = anywhere(~((w >= 0) & (w < jnp.inf)))
    bad_data = anywhere(~valid & ~omitted & (w != 0))
    x = jnp.where(valid[None, :], x, 1)
    w = jnp.where(valid & jnp.isfinite(w), w, 0)
    n = lax.psum(w.sum(), plan.mesh_axes)

    extras = dict(given)
    if (penalty := extras.pop("penalty", None)) is not None:
        good = (penalty > 0) & (penalty < jnp.inf)
        bad_weights |= ~good
        penalty = jnp.where(good, penalty, 1) * density.roughness(orders).astype(
            x.dtype
        )
    for name, value in extras.items():
        bad_data |= ~jnp.isfinite(value)
        extras[name] = jnp.where(jnp.isfinite(value), value, 0)
    bad_init = jnp.array(False)
    if init is not None:
        init = normalize_safely(init)
        bad_init = ~jnp.isfinite(init).all()
        init = jnp.where(bad_init, normalize(jnp.ones_like(init)), init)

    fault = jnp.int32(0)
    for status, applies in [
        (Status.BAD_INIT, bad_init),
        (Status.NO_DATA, n == 0),
        (Status.BAD_DATA, bad_data),
        (Status.BAD_WEIGHTS, bad_weights | (n == jnp.inf)),
    ]:
        fault = jnp.where(applies, int(status), fault)
    w += lax.stop_gradient(jnp.where(fault > 0, 1 - w, 0))
    n += lax.stop_gradient(jnp.where(fault > 0, w.size - n, 0))
    where = plan.device, plan.mesh_axes
    sample = Sample(
        x, w / n, orders, period, basis, *where, penalty, density.rank, extras
    )
    n_omitted = lax.psum(omitted.sum(dtype=jnp.int32), plan.mesh_axes)
    return Cleaned(sample, init, n, n_omitted, fault)
