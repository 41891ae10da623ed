"""Where a search begins."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import normalize
from jaxnnts._models.bases import Fourier
from jaxnnts._models.fourier import TURN
from jaxnnts._models.likelihood import Sample, Summation

_BINS_PER_COEFFICIENT = 512


def moment_start(total: Summation) -> Array:
    """The paper's start: the mean of the basis functions, normalised."""
    return normalize(total(lambda block: block.combine(block.weights))[:, 0])


def random_starts(key: Any, count: int, sample: Sample) -> Array:
    """``count`` vectors, uniform on the sphere."""
    parts = jax.random.normal(key, (2, count, sample.basis.size), sample.x.dtype)
    return normalize(jnp.where(sample.mask[None, :], lax.complex(*parts), 0))


def warmed(total: Summation, c: Array) -> Array:
    """Three damped scoring steps, which cost less than the Newton step they save."""

    def score(_: Array, c: Array) -> Array:
        gradient = total(lambda block: block.derivatives(c, False).gradient)
        new = normalize(0.15 * c - normalize(gradient))
        return jnp.where(jnp.isfinite(new).all(), new, c)

    return lax.fori_loop(0, 3, score, c)


def summary(sample: Sample) -> Sample | None:
    """For very many angles, two points a bin that keep its weight, mean and variance.

    The error is of third order in the width, so the fit of the summary is usually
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

    mass, first, second = sample.sum_by_parts(moments, 4 * bins)
    divisor = jnp.where(mass > 0, mass, 1)
    mean = first / divisor
    spread = jnp.sqrt(jnp.maximum(second / divisor - mean**2, 0))
    centre = jnp.arange(bins, dtype=mean.dtype) + mean
    x = jnp.concatenate([centre - spread, centre + spread]) * (TURN / bins)
    weights = jnp.tile(mass / (2 * mass.sum()), 2)
    return dataclasses.replace(sample, x=x[None], weights=weights, devices=())
