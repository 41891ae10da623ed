"""A short stand-in for a long data set."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts._likelihood.bases import Fourier
from jaxnnts._likelihood.sample import Sample
from jaxnnts._series.fourier import TURN

_BINS_PER_COEFFICIENT = 512


def binned(sample: Sample) -> Sample | None:
    """For very many angles, two points a bin that keep its weight, mean and variance.

    The error is of third order in the width, so the fit of those is usually
    within tolerance on the exact data too.
    """
    basis, bins = sample.basis, _BINS_PER_COEFFICIENT * sample.basis.size
    on_circle = isinstance(basis, Fourier) and len(basis.order) == 1
    if not on_circle or sample.weights.size <= 8 * bins:
        return None

    def moments(x: Array, w: Array) -> list[Array]:
        turns = x[0] / TURN
        position = (turns - jnp.floor(turns)) * bins
        index = jnp.minimum(position.astype(jnp.int32), bins - 1)
        offset = position - index.astype(w.dtype)
        return [jax.ops.segment_sum(w * offset**k, index, bins) for k in range(3)]

    mass, first, second = sample.sum_by_parts(
        moments, max(4 * bins, sample.device.block // 8)
    )
    divisor = jnp.where(mass > 0, mass, 1)
    mean = first / divisor
    spread = jnp.sqrt(jnp.maximum(second / divisor - mean**2, 0))
    centre = jnp.arange(bins, dtype=mean.dtype) + mean
    x = jnp.concatenate([centre - spread, centre + spread]) * (TURN / bins)
    weights = jnp.tile(mass / (2 * mass.sum()), 2)
    return dataclasses.replace(sample, x=x[None], weights=weights, mesh_axes=())
