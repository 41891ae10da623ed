"""Coordinates in which a problem with a Gram matrix ``G`` is well conditioned.

The vectors are ``c = Tz``, where ``T`` whitens ``G + K``. Whitening ``G`` alone would
make a penalty ``K`` huge in just those directions where ``G`` is nearly singular.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Complex

from jaxnnts._base.arrays import Scalar, epsilon, matmul, normalize, scale
from jaxnnts._base.linalg import is_positive_definite
from jaxnnts.core._operators import Operator, as_matrix, congruent, times, whitening

Matrix = Complex[Array, "N N"]
Vector = Complex[Array, " size"]

ROUNDINGS = 4  # Machine epsilons of error in each entry of a matrix that was summed.


class Coordinates(NamedTuple):
    """The unit vectors ``z`` that a search is over, and the matrices in their terms.

    Attributes:
        transform: ``T``. Without a Gram matrix it may be a mask of the coefficients in
            use, so that one compiled program serves several orders.
        penalty: ``K``.
        inverse: ``T⁻¹``, if ``T`` is a matrix.
        gram: ``G``, unless it is the identity, as it is when there is no penalty.
        rounding: How far the rounding of ``G`` may have moved the cost.
    """

    transform: Operator | None = None
    penalty: Operator | None = None
    inverse: Matrix | None = None
    gram: Matrix | None = None
    rounding: Scalar | float = 0.0

    def coefficients(self, z: Vector) -> Vector:
        return z if self.transform is None else times(self.transform, z)

    def point(self, c: Vector) -> Vector:
        """The unit vector whose coefficients are a multiple of ``c``."""
        return normalize(c if self.inverse is None else times(self.inverse, c))


def whitened(
    gram: Matrix, penalty: Operator | None, mask: Bool[Array, " N"] | None = None
) -> Coordinates:
    """For all the coefficients, or for those in a ``mask``.

    With a mask, a matrix that is singular to within rounding gets a small ridge. The
    search then still has a maximum to find, but ``rounding`` is infinite.
    """
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    if penalty is not None:
        penalty = as_matrix(penalty).astype(gram.dtype)
    total, singular = gram if penalty is None else gram + penalty, jnp.array(False)
    if mask is not None:
        total = jnp.where(jnp.outer(mask, mask), total, identity)
        ridge = identity * epsilon(gram) ** 0.7
        singular = ~is_positive_definite(total - ridge)
        total = jnp.where(singular, total + ridge, total)
    transform, condition = whitening(total)
    if mask is not None:
        transform = scale(transform, mask[None, :].astype(gram.real.dtype))
    rounding = jnp.where(singular, jnp.inf, ROUNDINGS * epsilon(gram) * condition)
    inverse = matmul(transform.conj().T, total)
    if penalty is None:
        return Coordinates(transform, None, inverse, None, rounding)
    penalty = congruent(transform, penalty)
    return Coordinates(transform, penalty, inverse, identity - penalty, rounding)
