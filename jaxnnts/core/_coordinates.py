"""Coordinates in which a problem with a Gram matrix ``G`` is well conditioned.

The vectors are ``c = Tz``, where ``T`` whitens ``G + K``. Whitening ``G`` alone would
make a penalty ``K`` huge in just those directions where ``G`` is nearly singular. An
*operator* is a matrix that may be given by its real diagonal.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Inexact

from jaxnnts._base.arrays import Scalar, epsilon, matmul, normalize, scale
from jaxnnts._base.linalg import inverse_cholesky, is_positive_definite
from jaxnnts._series.fourier import real_operator
from jaxnnts.optim._sphere import inner

Operator = Float[Array, " N"] | Inexact[Array, "N N"]

Matrix = Complex[Array, "N N"]
Vector = Complex[Array, " size"]

ROUNDINGS = 4  # Machine epsilons of error in each entry of a matrix that was summed.


def times(operator: Operator, c: Inexact[Array, " size"]) -> Inexact[Array, " size"]:
    """The product with each of the vectors that lie end to end in ``c``."""
    if operator.ndim == 1:
        return scale(c, jnp.tile(operator, c.size // operator.size))
    return matmul(c.reshape(-1, len(operator)), operator.T).ravel()


def congruent(operator: Operator, matrix: Inexact[Array, "N N"]) -> Array:
    """``operatorᴴ · matrix · operator``."""
    if operator.ndim == 1:
        return scale(matrix, jnp.outer(operator, operator))
    return matmul(operator.conj().T, matmul(matrix, operator))


def as_matrix(operator: Operator) -> Inexact[Array, "N N"]:
    return jnp.diag(operator) if operator.ndim == 1 else operator


def as_real(operator: Operator) -> Array:
    """The same map on ``[Re c, Im c]``."""
    if operator.ndim == 1:
        return jnp.tile(operator, 2)
    return real_operator(operator, jnp.zeros_like(operator))


def whitening(gram: Inexact[Array, "N N"]) -> tuple[Inexact[Array, "N N"], Scalar]:
    """``T`` with ``Tᴴ · gram · T = I``, and a bound on the condition number.

    The bound is NaN unless ``gram`` is positive definite. It ignores the scale of each
    function of the basis, as the rounding errors do.
    """
    scales = lax.stop_gradient(gram.diagonal().real) ** -0.5
    unit = lax.stop_gradient(congruent(scales, gram))
    inverse = inverse_cholesky(unit)
    rough = scale(inverse.conj().T, scales[:, None])
    # The factorisation has no derivative. This series for (I + E)^(−½) supplies two.
    identity = jnp.eye(len(gram), dtype=gram.dtype)
    error = congruent(rough, gram) - identity
    series = identity - error / 2 + 3 / 8 * matmul(error, error)
    norms = [abs(a).sum(1).max() for a in (unit, matmul(inverse.conj().T, inverse))]
    return matmul(rough, series), norms[0] * norms[1]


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

    def transposed(self, gradient: Vector) -> Vector:
        """A gradient in ``c``, as one in ``z``."""
        if self.transform is None:
            return gradient
        return times(self.transform.conj().T, gradient)

    def mass(self, z: Vector) -> Scalar | float:
        """``zᴴGz``, for a unit vector."""
        return 1.0 if self.gram is None else inner(z, times(self.gram, z))

    def charge(self, z: Vector) -> Scalar | float:
        """The penalty on ``z``, at unit `mass`."""
        if self.penalty is None:
            return 0.0
        return inner(z, times(self.penalty, z)) / self.mass(z)

    def overhead(self, z: Vector) -> Scalar | float:
        """The part of the cost that is no sum over the data."""
        if self.gram is None:
            return self.charge(z)
        return self.charge(z) + jnp.log(self.mass(z))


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
