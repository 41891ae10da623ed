"""Matrices that may be given by their real diagonal: penalties and changes of basis."""

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact

from jaxnnts._base.arrays import Scalar, matmul, scale
from jaxnnts._base.linalg import inverse_cholesky
from jaxnnts._series.fourier import real_operator

Operator = Float[Array, " N"] | Inexact[Array, "N N"]


def times(operator: Operator, c: Complex[Array, " size"]) -> Complex[Array, " size"]:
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


def whitening(
    gram: Inexact[Array, "N N"],
) -> tuple[Inexact[Array, "N N"], Scalar]:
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
