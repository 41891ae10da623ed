"""The log-likelihoods of the circle, as functions of ``c``."""

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._bases.base import Observed
from jaxnnts._inputs.data import Data
from jaxnnts._models.catalogue import Request
from jaxnnts._series.fourier import TURN
from jaxnnts._series.univariate import arc_probability
from jaxnnts.core import _api as core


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
    return _evaluate("circle", period, c, theta, weights)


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
    return _evaluate("grouped", period, c, counts, None, edges=edges)


class _Arcs(Observed):
    """Values that keep their digits at a zero of the density, where a fit need not."""

    def tabulate(self) -> "_Arcs":
        return self

    def values(self, c: Array) -> Array:
        middle, width = jnp.transpose(self.x)
        each = jax.vmap(lambda c: arc_probability(c, middle - width / 2, width))(c)
        return each.sum(0) * TURN / width

    def combine(self, v: Array) -> Array:
        return super().tabulate().combine(v)


def _evaluate(
    family: str, period: float, c: object, data: object, w: object, **extras: object
) -> Array:
    """`core.loglik` of the forms that a fit maximises, in the caller's unit."""
    vectors = checks.coefficients("c", c)
    model = Request(family, 0, period).model()
    seen = model.read(data, w, "raise", **extras)
    checks.broadcast(c=vectors.shape[:-1], data=seen.batch)
    dtype, (period,) = checks.float_dtype(vectors, seen.x), model.space.period
    x = seen.x.astype(dtype, copy=False).swapaxes(-1, -2) * (TURN / period)
    kind = _Arcs if model.observation.arcs else Observed
    forms = kind(x, model.at((vectors.shape[-1] - 1,)).basis)
    value = core.loglik(vectors[..., None, :], forms, seen.weights)

    xp = checks.namespace(x, seen.weights)
    measure = xp.full(x.shape[-2], 1 / period, dtype)
    if model.observation.arcs:
        measure = xp.where(x[..., 1] > 0, x[..., 1] / TURN, 1)
    w, logs = xp.broadcast_arrays(seen.weights.astype(dtype), xp.log(measure))
    offset = (w * logs).sum(-1)
    return value + jnp.broadcast_to(offset, value.shape)
