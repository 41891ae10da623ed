"""What is true of a vector, found from it and the data and from nothing else."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon, norm
from jaxnnts._likelihood.cost import by_autodiff, derivatives, excess
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._models.densities.base import Density
from jaxnnts._status import Status
from jaxnnts.optim._sphere import project


class Certificate(NamedTuple):
    """Per unit of weight.

    Attributes:
        value: The cost.
        slope: The norm of its gradient, among the densities that were searched.
        shortfall: A bound on how much better one of those can be.
        gap: The same for any density of the family.
    """

    value: Array
    slope: Array
    shortfall: Array
    gap: Array

    def within(self, searched: "Certificate", is_all: bool) -> "Certificate":
        """This, after a search of a subset; ``is_all`` if that is the family."""
        gap = searched.gap if is_all else self.gap
        return Certificate(self.value, searched.slope, searched.gap, gap)


def certify(sample: Sample, total: Summation, c: Array) -> Certificate:
    if not sample.basis.quadratic:  # There is no bound.
        point = by_autodiff(total, c, False)
        none = jnp.full_like(point.value, jnp.inf)
        return Certificate(point.value, norm(point.gradient), none, none)
    value, gradient, _, r = derivatives(total, c, False)
    assert r is not None
    bound = excess(r, c, sample.penalty)
    return Certificate(value, norm(project(c, gradient)), bound, bound)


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
