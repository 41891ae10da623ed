"""The log-likelihoods of the circle, as functions of ``c``."""

import functools

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._inputs.data import Data
from jaxnnts._masking import masked_log, spoiled, with_stand_in
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model
from jaxnnts._series.fourier import TURN


def loglik(
    c: ArrayLike, theta: Data, weights: Data | None = None, *, period: float = TURN
) -> Array:
    """``Σ w_j log f(θ_j)``: pure, compiled, and differentiable in all three arrays.

    Leading axes are data sets and broadcast. Bad input is an error where it is
    concrete, and NaN under a JAX transformation.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        theta: Angles, ``(..., n)``, or a list of data sets of unequal length.
        weights: ``(..., n)``, not negative. A slot of weight zero may hold anything.
        period: One full turn in the unit of ``theta``; the density is per that unit.

    Examples:
        >>> print(nnts.loglik([1], nnts.datasets.turtles()).round(2))  # Uniform.
        -139.68
    """
    return _evaluate(Request("circle", 0, period).model(), c, theta, weights)


def loglik_grouped(
    c: ArrayLike, counts: ArrayLike, edges: ArrayLike, *, period: float = TURN
) -> Array:
    """``Σ N_j log P(arc_j)``, without the multinomial coefficient; see `loglik`.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        counts: ``(..., Q)``, not negative.
        edges: ``(..., Q + 1)``, rising through one full turn from any start.
        period: One full turn in the unit of ``edges``.

    Examples:
        >>> value = nnts.loglik_grouped([1], [3, 1], [-90, 90, 270], period=360)
        >>> print(f"{value:.3f}")  # 4 log ½
        -2.773
    """
    return _evaluate(
        Request("grouped", 0, period).model(), c, counts, None, edges=edges
    )


def _evaluate(
    model: Model, c: ArrayLike, data: object, weights: object, **extras: object
) -> Array:
    seen = model.read(data, weights, "raise", **extras)
    vectors = checks.coefficients("c", c)
    batch = checks.broadcast(c=vectors.shape[:-1], data=seen.batch)
    dtype = checks.float_dtype(vectors, seen.x)
    unit = checks.unit_vectors(vectors, real=dtype)
    x, w = seen.x.astype(dtype, copy=False), seen.weights.astype(dtype, copy=False)
    return _weighted_log(model, batch, unit, x, w)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _weighted_log(
    model: Model, batch: tuple[int, ...], c: Array, x: Array, w: Array
) -> Array:
    x = jnp.broadcast_to(x, batch + x.shape[-2:]).swapaxes(-1, -2)
    w = jnp.broadcast_to(w, batch + w.shape[-1:])
    absent = (w == 0) & ~jnp.isfinite(x).all(-1)
    dist = model.density.distribution(c[..., None, :])
    q = model.observation.likelihoods(
        model.space, dist, jnp.where(absent[..., None], 1, x)
    )
    q = jnp.where(absent | ((w == 0) & (q == 0)), 1, q)
    valid = (w >= 0) & (w < jnp.inf)
    bad = ~(valid.all(-1) & (w > 0).any(-1)) | jnp.isnan(q).any(-1)
    terms = with_stand_in(w, ~valid) * masked_log(with_stand_in(q, bad[..., None]))
    return spoiled(terms.sum(-1), bad)
