"""One square with no constraint: the published model."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import abs2, fix_phase
from jaxnnts._bases.base import Basis
from jaxnnts._models.binning import binned
from jaxnnts._models.densities.base import Density, Description, Effort, Estimates
from jaxnnts._models.sample import Sample
from jaxnnts._series.roots import minimum_phase
from jaxnnts.core._options import STARTS_FOR_ONE, Search
from jaxnnts.core._search import find_maximum
from jaxnnts.core._solve import Outcome

PADDED_ORDERS = 4, 10, 16, 24, 64


class Free(Density):
    description = Description("free", spaces=("circle", "torus", "sphere"))

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        if len(self.space.order) > 1:
            canonical = functools.partial(oriented, sample)
            outcome = sample.solve(sample.problem(), search, canonical)
        else:
            outcome = on_circle(sample, search, minimum_phase)
        return outcome, outcome.z, {}

    def effort(self, basis: Basis) -> Effort:
        if len(self.space.order) > 1:
            return Effort(basis.footprint, STARTS_FOR_ONE)
        return Effort(basis.footprint, 0, True, PADDED_ORDERS, has_kernel=True)


def on_circle(
    sample: Sample, search: Search, canonical: Callable[[Array], Array]
) -> Outcome:
    """Any start reaches the maximum (Fejér and Riesz). Long data are first binned."""
    guess = None
    if search.takes_shortcuts and (bins := binned(sample)):
        # Steps on the bins only make a start, so they are not counted.
        guess = find_maximum(bins.problem(), search)._replace(iterations=jnp.int32(0))
    return sample.solve(sample.problem(bound_closes=True), search, canonical, guess)


def oriented(sample: Sample, c: Array) -> Array:
    """Of a vector and its conjugate, the one with more weight on low indices."""
    other = conjugate(sample, c)
    index = jnp.arange(c.size, dtype=c.real.dtype)
    lower = (index * abs2(other)).sum() < (index * abs2(c)).sum()
    return fix_phase(jnp.where(lower, other, c))


def conjugate(sample: Sample, c: Array) -> Array:
    """Coefficients of the conjugate amplitude, at the orders in use."""
    basis, orders = sample.basis, sample.orders
    return jnp.where(basis.mask(orders), basis.conjugate(c, orders), 0)
