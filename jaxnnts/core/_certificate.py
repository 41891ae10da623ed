"""What is true of a vector, found from it and the data and from nothing else."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import AnyArray, Flag, Scalar, epsilon, norm, scale
from jaxnnts._base.linalg import largest_eigenvalue, largest_eigenvalue_near_one
from jaxnnts.core._coordinates import Matrix, Operator, Vector, congruent, whitening
from jaxnnts.core._problem import Problem
from jaxnnts.optim._sphere import project


class Certificate(NamedTuple):
    """The facts about one vector, for each unit of weight.

    Attributes:
        value: The cost, with any penalty.
        loglik: The log-likelihood, without it.
        slope: The norm of the cost's gradient on the sphere.
        gap: A proven bound on how far the cost can still fall.
    """

    value: Array
    loglik: Array
    slope: Array
    gap: Array


def certify(problem: Problem, z: Vector) -> Certificate:
    """By Jensen's inequality, the gap is ``log λ_max(R)`` if there is no penalty."""
    value, gradient, _, r = problem.derivatives(z, False)
    own, charge = problem.coordinates, problem.coordinates.charge(z)
    if r is None:  # The likelihoods are not quadratic forms, and there is no bound.
        bound = jnp.full_like(value, jnp.inf)
    elif own.penalty is None:
        bound = jnp.log(largest_eigenvalue(r))
    else:
        r = scale(r, own.mass(z))
        bound = _penalised_bound(r, own.penalty, own.gram, jnp.asarray(charge))
    gap = jnp.maximum(bound, epsilon(z)) + own.rounding
    gap = jnp.where(jnp.isfinite(value), gap, jnp.inf)
    return Certificate(value, charge - value, norm(project(z, gradient)), gap)


def _penalised_bound(
    r: Matrix, penalty: Operator, gram: Matrix | None, charge: Scalar
) -> Scalar:
    """Whiten ``R`` by ``μG + K``; at the maximum, ``Rz = (μG + K)z``.

    Any ``μ`` that keeps that matrix positive gives a bound. Subtracting ``K`` would
    give one too, but its large entries would cost the eigenvalue its digits.
    """
    if gram is not None:
        mu = jnp.maximum(1 - charge, 1e-3)
        root, _ = whitening(scale(gram, mu) + penalty)
    elif penalty.ndim == 1:
        mu = jnp.maximum(1 - charge, 1e-3 - penalty.min())
        root = (mu + penalty) ** -0.5
    else:
        mu = jnp.maximum(1 - charge, 1e-3 + largest_eigenvalue(-penalty))
        root, _ = whitening(penalty + jnp.diag(jnp.full(len(r), mu, r.dtype)))
    return jnp.log(largest_eigenvalue_near_one(congruent(root, r))) + mu - 1 + charge


def proves_global(gap: Scalar, tol: AnyArray) -> Flag:
    """Whether a gap is as small as the tolerance can make it."""
    return gap <= 30 * jnp.maximum(tol, 10 * epsilon(gap))


def is_small(gap: Scalar, tol: AnyArray) -> Flag:
    """The test for a bound that is sure to close. It lags where the maximum is flat."""
    return gap <= jnp.sqrt(jnp.maximum(tol, epsilon(tol)))
