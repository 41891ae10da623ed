"""Sums of squares: ``c`` is a matrix of unit norm, with a vector for each square.

With its frequencies counted from the middle, each square is the sum of two real ones,
and any rotation of those ``2·rank`` real amplitudes leaves the density as it is.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import fix_phase, matmul, normalize, scale, to_real
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.linalg import eigenvectors
from jaxnnts._bases.base import Basis
from jaxnnts._models.densities.free import conjugate, oriented
from jaxnnts._models.sample import Sample
from jaxnnts.core._options import STARTS_FOR_SEVERAL
from jaxnnts.core._solve import Posed


def pose(sample: Sample) -> Posed:
    closes = sample.rank >= sufficient_rank(sample.basis)
    return sample.posed(functools.partial(_canonical, sample), closes)


def parameters(basis: Basis, orders: AnyArray, rank: int | None) -> AnyArray:
    """The real amplitudes less their rotations, up to all of the density's."""
    size, every = map(basis.dimension, (orders, 2 * orders))
    if rank is None:
        return every - 1
    real = size.clip(0, 2 * rank)
    return (real * size - real * (real - 1) // 2).clip(0, every) - 1


def starts(basis: Basis, rank: int) -> int:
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
