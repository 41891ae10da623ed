"""Squares with no constraint: one, which is the published model, or a sum of them.

In a sum, ``c`` is a matrix of unit norm, with a vector for each square. With its
frequencies counted from the middle, each square is the sum of two real ones, and any
rotation of those ``2·rank`` real amplitudes leaves the density as it is.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import (
    AnyArray,
    abs2,
    fix_phase,
    matmul,
    normalize,
    scale,
    to_real,
)
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._bases.base import Basis
from jaxnnts._models.sample import Sample, binned
from jaxnnts._series.roots import minimum_phase
from jaxnnts.core._search import (
    STARTS_FOR_ONE,
    STARTS_FOR_SEVERAL,
    Found,
    Search,
    find_maximum,
)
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

    return sample.posed(canonical, bound_closes=True)._replace(guess=guess)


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


def pose_sum(sample: Sample) -> Posed:
    closes = sample.rank >= sufficient_rank(sample.basis)
    return sample.posed(functools.partial(_canonical, sample), closes)


def parameters_of_sum(basis: Basis, orders: AnyArray, rank: int | None) -> AnyArray:
    """The real amplitudes less their rotations, up to all of the density's."""
    size, every = map(basis.dimension, (orders, 2 * orders))
    if rank is None:
        return every - 1
    real = size.clip(0, 2 * rank)
    return (real * size - real * (real - 1) // 2).clip(0, every) - 1


def starts_of_sum(basis: Basis, rank: int) -> int:
    return 1 if rank >= sufficient_rank(basis) else STARTS_FOR_SEVERAL


def sufficient_rank(basis: Basis) -> int:
    """A rank at which, but for chance, no local maximum is a false one.

    The Gram matrix of the real amplitudes then has more entries than the density has
    coefficients. Boumal, Voroninski and Bandeira (2016) prove such a rule for linear
    costs. Here it only sets the rank, and the certificate is the proof.
    """
    size, every = (int(basis.dimension(k * np.array(basis.order))) for k in (1, 2))
    return (min(math.isqrt(2 * every) + 1, size) + 1) // 2


def _canonical(sample: Sample, z: Array) -> Array:
    """The real amplitudes made orthogonal, and paired from the heaviest down."""
    c = z.reshape(sample.rank, -1)
    images = jax.vmap(lambda v: conjugate(sample, v))(c)
    real = scale(jnp.concatenate([c + images, 1j * (c - images)]), 0.5)
    rotation = eigenvectors(matmul(to_real(real), to_real(real).T)).T[::-1]
    real = matmul(rotation.astype(c.dtype), real)
    paired = real[::2] + 1j * real[1::2]
    alone = jax.vmap(lambda v: oriented(sample, v))(paired)  # NaN if zero.
    return fix_phase(normalize(jnp.where(jnp.isfinite(alone), alone, 0).ravel()))
