"""What is true of a vector, found from it and the data and from nothing else."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import apply, epsilon, norm, scale
from jaxnnts._families.base import Family
from jaxnnts._likelihood.cost import by_autodiff, derivatives, excess
from jaxnnts._likelihood.sample import Sample, Summation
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


def certify(
    family: Family[Any], data: Sample, total: Summation, c: Array, axis: Any = None
) -> Certificate:
    if not data.basis.quadratic:  # There is no bound.
        point = by_autodiff(total, c, False)
        none = jnp.full_like(point.value, jnp.inf)
        return Certificate(point.value, norm(point.gradient), none, none)
    value, _, _, r = derivatives(total, c, False)
    assert r is not None
    rivals = family.rivals(r, axis)
    bounds = [excess(matrix, c, data.penalty) for matrix in rivals]
    pull = apply(rivals[0], c)
    if data.penalty is not None:
        pull -= scale(c, data.penalty)
    return Certificate(value, 2 * norm(project(c, pull)), bounds[0], bounds[-1])


def proves_global(bound: Array, tol: Array) -> Array:
    """Whether a bound is as small as the tolerance can make it."""
    return bound <= 30 * jnp.maximum(tol, 10 * epsilon(bound))


def is_small(bound: Array, tol: Array) -> Array:
    """The test for a bound that is sure to close. It lags where the maximum is flat."""
    return bound <= jnp.sqrt(jnp.maximum(tol, epsilon(tol)))
