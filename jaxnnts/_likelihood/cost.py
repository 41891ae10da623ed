"""The cost of a data set as the optimizer takes it, and the bound on its minimum."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon
from jaxnnts._likelihood.bases import Smoothing
from jaxnnts._likelihood.sample import Block, Derivatives, Summation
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


def excess(r: Array) -> Array:
    """``log λ_max(R)``: how far the mean log-likelihood can still rise, to rounding."""
    return jnp.maximum(jnp.log(largest_eigenvalue(r)), epsilon(r))
