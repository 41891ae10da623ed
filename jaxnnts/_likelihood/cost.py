"""The cost of a data set as the optimizer takes it, and the bound on its minimum."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon, scale
from jaxnnts._likelihood.bases import Smoothing
from jaxnnts._likelihood.sample import Block, Derivatives, Summation, penalty_of
from jaxnnts._linalg import largest_eigenvalue
from jaxnnts.optim._sphere import Point, differentiate, restrict


def derivatives(
    total: Summation, c: Array, curvature: bool, smoothing: Smoothing = None
) -> Derivatives:
    """Euclidean derivatives over the whole data set, in closed form."""
    take = Block.curvature if curvature else Block.slope
    return total(lambda block: take(block, c, smoothing))


def closed_form(
    total: Summation, c: Array, curvature: bool, smoothing: Smoothing = None
) -> Point:
    """The cost at ``c``, with its Riemannian derivatives."""
    return restrict(c, *derivatives(total, c, curvature, smoothing), phase_free=True)


def by_autodiff(
    total: Summation, c: Array, curvature: bool, smoothing: Smoothing = None
) -> Point:
    """`closed_form`, but from the cost alone."""

    def of_block(block: Block) -> tuple[Array, Array, Array | None]:
        return differentiate(lambda c: block.cost(c, smoothing), c, curvature)

    return restrict(c, *total(of_block), phase_free=True)


def excess(r: Array, c: Array, penalty: Array | None) -> Array:
    """How far the cost can still fall, to rounding: ``log λ_max(R)`` if unpenalised.

    A penalty scales ``R`` by ``(μ + K)^(−½)`` on both sides. Subtracting ``K`` would
    serve too, but its large entries would cost the eigenvalue its digits.
    """
    if penalty is None:
        return jnp.maximum(jnp.log(largest_eigenvalue(r)), epsilon(r))
    mu = multiplier(c, penalty)
    root = (mu + penalty) ** -0.5
    bound = jnp.log(largest_eigenvalue(scale(r, jnp.outer(root, root))))
    return jnp.maximum(bound + mu - 1 + penalty_of(c, penalty), epsilon(r))


def multiplier(c: Array, penalty: Array) -> Array:
    """``μ = 1 − cᴴKc``, kept positive. At the maximum, ``Rc = (μ + K)c``."""
    return jnp.maximum(1 - penalty_of(c, penalty), 1e-3)
