"""A short stand-in for a long data set."""

import dataclasses

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._bases.waves import Fourier
from jaxnnts._batch.chunks import lanes
from jaxnnts._models.sample import Sample
from jaxnnts._series.fourier import TURN
from jaxnnts.core._problem import sum_in_blocks

_BINS_PER_COEFFICIENT = 512


def binned(sample: Sample) -> Sample | None:
    """For very many angles, two points a bin that keep its weight, mean and variance.

    The error is of third order in the width, so the fit of those is usually
    within tolerance on the exact data too.
    """
    basis, bins = sample.basis, _BINS_PER_COEFFICIENT * sample.basis.size
    if type(basis) is not Fourier or sample.weights.size <= 8 * bins:
        return None

    def moments(theta: Array, w: Array) -> list[Array]:
        turns = theta / TURN
        position = (turns - jnp.floor(turns)) * bins
        index = jnp.minimum(position.astype(jnp.int32), bins - 1)
        offset = position - index.astype(w.dtype)
        return [jax.ops.segment_sum(w * offset**k, index, bins) for k in range(3)]

    block = max(4 * bins, lanes(24))
    sums = sum_in_blocks(moments, sample.x[0], sample.weights, block)
    mass, first, second = lax.psum(sums, sample.axes)
    divisor = jnp.where(mass > 0, mass, 1)
    mean = first / divisor
    spread = jnp.sqrt(jnp.maximum(second / divisor - mean**2, 0))
    centre = jnp.arange(bins, dtype=mean.dtype) + mean
    x = jnp.concatenate([centre - spread, centre + spread]) * (TURN / bins)
    weights = jnp.tile(mass / (2 * mass.sum()), 2)
    # Every device holds all of the bins.
    return dataclasses.replace(sample, x=x[None], weights=weights, axes=())
