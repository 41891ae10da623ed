"""Making one data set safe to fit, whatever numbers it holds."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import normalize, normalize_safely
from jaxnnts._execution.task import Work
from jaxnnts._fitting.problem import Recipe
from jaxnnts._likelihood.sample import Sample
from jaxnnts._series.fourier import TURN
from jaxnnts._status import Status


class Cleaned(NamedTuple):
    """A data set in radians, with ``fault`` zero unless it was bad."""

    sample: Sample
    init: Array | None
    axis: Array | None
    n: Array
    n_omitted: Array
    fault: Array


def clean(recipe: Recipe, work: Work) -> Cleaned:
    """Go to radians and unit total weight, with harmless stand-ins for bad numbers."""
    (x, w), own, period = work.slots, work.own, work.shared.period
    basis, devices = recipe.family.basis, recipe.tactics.devices

    def anywhere(slots: Array) -> Array:
        return lax.psum(slots.any().astype(jnp.int32), devices) > 0

    x = x * (TURN / period)[:, None]
    admitted = basis.admits(x)
    omitted = ((jnp.isnan(x).any(0) & recipe.omit_nan) | basis.is_void(x)) & (w != 0)
    bad_weights = anywhere(~((w >= 0) & (w < jnp.inf)))
    bad_data = anywhere(~admitted & ~omitted & (w != 0))
    x = jnp.where(admitted[None, :], x, 1)
    w = jnp.where(admitted & jnp.isfinite(w), w, 0)
    n = lax.psum(w.sum(), devices)

    axis = own.axis
    if axis is not None:
        bad_data |= ~jnp.isfinite(axis)
        axis = jnp.where(jnp.isfinite(axis), axis, 0) * (TURN / period[0])
    penalty = own.penalty
    if penalty is not None:
        good = (penalty > 0) & (penalty < jnp.inf)
        bad_weights |= ~good
        roughness = recipe.family.roughness(own.orders).astype(x.dtype)
        penalty = jnp.where(good, penalty, 1) * roughness
    init, bad_init = own.init, jnp.array(False)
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
    sample = Sample(x, w / n, own.orders, basis, devices, penalty, recipe.family.rank)
    n_omitted = lax.psum(omitted.sum(dtype=jnp.int32), devices)
    return Cleaned(sample, init, axis, n, n_omitted, fault)
