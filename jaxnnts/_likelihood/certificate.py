"""What is true of a vector, found from it and the data and from nothing else."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import norm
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
