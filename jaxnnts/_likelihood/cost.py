"""The cost of a data set as the optimizer takes it, and the bound on its minimum."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import epsilon, scale
from jaxnnts._likelihood import products
from jaxnnts._likelihood.bases import Smoothing
from jaxnnts._likelihood.sample import Block, Derivatives, Sample, Summation, penalty_of
from jaxnnts._linalg import largest_eigenvalue, largest_eigenvalue_near_one
from jaxnnts.optim._sphere import (
    Point,
    Product,
    differentiate,
    restrict,
    restrict_product,
)

_LARGEST_DENSE = 130  # Coefficients.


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


def best_form(sample: Sample, curvature: bool) -> Callable[..., Point]:
    """`closed_form` where there is one, and else `by_autodiff`."""
    known = sample.has_hessian if curvature else sample.basis.quadratic
    return closed_form if known else by_autodiff


def wants_products(sample: Sample) -> bool:
    """Whether products with the Hessian are a better way than its matrix."""
    large = sample.basis.size > _LARGEST_DENSE and products.has_grid(sample)
    return large or not sample.has_hessian


def hessian_product(
    sample: Sample,
    total: Summation,
    c: Array,
    smoothing: Smoothing = None,
    autodiff: bool = False,
) -> Product:
    """The Riemannian Hessian at ``c``, as a function."""
    if products.has_grid(sample) and not autodiff:
        gradient, times = products.through_grid(sample, total, c, smoothing)
    elif products.has_moments(sample) and not autodiff:
        gradient, times = products.through_moments(sample, total, c)
    else:
        gradient, times = products.through_data(total, c, smoothing)
    return restrict_product(c, gradient, times)


def evaluate(sample: Sample, c: Array, curvature: bool) -> Point:
    """The cost, with its Hessian as a matrix if there is a closed form for that."""
    total = sample.summation()
    if sample.has_hessian:
        return closed_form(total, c, curvature)
    point = best_form(sample, False)(total, c, False)
    times = hessian_product(sample, total, c) if curvature else None
    return point._replace(hessian=times)


def excess(r: Array, c: Array, penalty: Array | None) -> Array:
    """How far the cost can still fall, to rounding: ``log λ_max(R)`` if unpenalised.

    A penalty scales ``R`` by ``(μ + K)^(−½)`` on both sides. Subtracting ``K`` would
    serve too, but its large entries would cost the eigenvalue its digits.
    """
    if penalty is None:
        return jnp.maximum(jnp.log(largest_eigenvalue(r)), epsilon(r))
    mu = jnp.maximum(1 - penalty_of(c, penalty), 1e-3)  # At the maximum, Rc = (μ + K)c.
    root = (mu + penalty) ** -0.5
    bound = jnp.log(largest_eigenvalue_near_one(scale(r, jnp.outer(root, root))))
    return jnp.maximum(bound + mu - 1 + penalty_of(c, penalty), epsilon(r))
