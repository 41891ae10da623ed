"""From a certificate to a status."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon
from jaxnnts._likelihood.certificate import Certificate
from jaxnnts._models.densities.base import Density
from jaxnnts._status import Status


def verdict(
    density: Density,
    certificate: Certificate,
    value: Array,
    converged: Array,
    tol: Array,
) -> Array:
    """The status of a search that came to rest at a cost of ``value``."""
    best, stalled = jnp.int32(Status.BEST_FOUND), jnp.int32(Status.STALLED)
    closed = _is_small(certificate.shortfall, tol)
    if density.search.bound_closes:
        return jnp.where(closed, int(Status.CONVERGED), stalled)
    if not density.search.concave:  # The search is then taken at its word.
        # With no bound at all, one that rounding has stalled is judged by its slope.
        flat = jnp.isinf(certificate.gap) & _is_small(certificate.slope, tol)
        closed = (converged | flat) & _is_small(certificate.value - value, tol)
    proven = proves_global(certificate.gap, tol)
    return jnp.where(proven, int(Status.CONVERGED), jnp.where(closed, best, stalled))


def proves_global(bound: Array, tol: Array) -> Array:
    """Whether a bound is as small as the tolerance can make it."""
    return bound <= 30 * jnp.maximum(tol, 10 * epsilon(bound))


def _is_small(bound: Array, tol: Array) -> Array:
    """The test for a bound that is sure to close. It lags where the maximum is flat."""
    return bound <= jnp.sqrt(jnp.maximum(tol, epsilon(tol)))
