"""The log-likelihoods of the circle, as functions of ``c``."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, cis
from jaxnnts._checks import ArrayLike
from jaxnnts._models import fourier, observations, univariate
from jaxnnts._models.fourier import TURN


def loglik(
    c: ArrayLike, theta: Any, weights: Any = None, *, period: float = TURN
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
    period = checks.positive("period", period)
    data = observations.points("theta", theta, weights, (period,))
    return _evaluate(c, data, period)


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
    period = checks.positive("period", period)
    return _evaluate(c, observations.arcs(counts, edges, None, period), period)


def _evaluate(c: ArrayLike, data: observations.Observations, period: float) -> Array:
    given = checks.coefficients("c", c)
    batch = checks.broadcast(c=given.shape[:-1], data=data.batch)
    dtype = checks.float_dtype(given, data.x)
    unit = checks.unit_vectors(given, real=dtype)
    x, w = data.x.astype(dtype, copy=False), data.weights.astype(dtype, copy=False)
    return _weighted_log(unit, x, w, period, batch)


@functools.partial(jax.jit, static_argnums=(3, 4))
def _weighted_log(
    c: Array, x: Array, w: Array, period: float, batch: tuple[int, ...]
) -> Array:
    x = jnp.broadcast_to(x, batch + x.shape[-2:]) * (TURN / period)
    w = jnp.broadcast_to(w, batch + w.shape[-1:])
    absent = (w == 0) & ~jnp.isfinite(x).all(-2)
    theta, *width = jnp.moveaxis(jnp.where(absent[..., None, :], 1, x), -2, 0)
    c = c[..., None, :]
    if width:
        q = univariate.arc_probability(c, theta - width[0] / 2, width[0])
        q = jnp.where(width[0] > 0, q, jnp.nan)
    else:
        q = abs2(fourier.horner(c, cis(theta))) / period
    q = jnp.where(absent | ((w == 0) & (q == 0)), 1, q)
    valid = ((w >= 0) & (w < jnp.inf)).all(-1) & (w > 0).any(-1)
    return (w * jnp.log(q)).sum(-1) * jnp.where(valid, 1, jnp.nan)
