"""Where a search begins."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import normalize
from jaxnnts._likelihood.cost import derivatives
from jaxnnts._likelihood.sample import Sample, Summation


def random_starts(key: Array, count: int, sample: Sample) -> Array:
    """``count`` vectors, uniform on the sphere."""
    parts = jax.random.normal(key, (2, count, sample.basis.size), sample.x.dtype)
    return normalize(jnp.where(sample.mask[None, :], lax.complex(*parts), 0))


def warmed(total: Summation, c: Array) -> Array:
    """Three damped scoring steps, which cost less than the Newton step they save."""

    def score(_: Array, c: Array) -> Array:
        new = normalize(0.15 * c - normalize(derivatives(total, c, False).gradient))
        return jnp.where(jnp.isfinite(new).all(), new, c)

    return lax.fori_loop(0, 3, score, c)
