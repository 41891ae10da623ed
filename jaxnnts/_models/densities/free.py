"""One square with no constraint: the published model."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import abs2, fix_phase
from jaxnnts._base.checks import AnyArray
from jaxnnts._bases.base import Basis
from jaxnnts._models.binning import binned
from jaxnnts._models.sample import Sample
from jaxnnts._series.roots import minimum_phase
from jaxnnts.core._options import STARTS_FOR_ONE, Search
from jaxnnts.core._search import Found, find_maximum
from jaxnnts.core._solve import Posed


def pose(sample: Sample) -> Posed:
    if len(sample.basis.order) == 1:
        return on_circle(sample, minimum_phase)
    return sample.posed(functools.partial(oriented, sample))


def parameters(basis: Basis, orders: AnyArray, rank: int | None) -> AnyArray:
    return 2 * (basis.dimension(orders) - 1)


def starts(basis: Basis, rank: int) -> int:
    return 0 if len(basis.order) == 1 else STARTS_FOR_ONE


def on_circle(sample: Sample, canonical: Callable[[Array], Array]) -> Posed:
    """Any start reaches the maximum (Fejér and Riesz). Long data are first binned."""

    def guess(search: Search) -> Found | None:
        if not (search.takes_shortcuts and (bins := binned(sample))):
            return None
        # Steps on the bins only make a start, so they are not counted.
        return find_maximum(bins.problem(), search)._replace(iterations=jnp.int32(0))

    return sample.posed(canonical, True, guess)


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
