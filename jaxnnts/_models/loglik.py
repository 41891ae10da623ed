"""The log-likelihoods of the circle, as functions of ``c``."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import spoiled
from jaxnnts._base.checks import AnyArray
from jaxnnts._bases.base import Observed
from jaxnnts._inputs.data import Data, Dim, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._models.catalogue import Request
from jaxnnts._models.exposure.gram import Gram, gram_of
from jaxnnts._series.fourier import TURN
from jaxnnts._series.univariate import arc_probability
from jaxnnts.core import _api as core


@takes_labels
def loglik(
    c: ArrayLike,
    theta: Data,
    weights: Data | None = None,
    *,
    dim: Dim | None = None,
    exposure: Exposure | None = None,
    period: float = TURN,
) -> Array:
    """``Σ w_j log f(θ_j)``: pure, compiled, and differentiable in all three arrays.

    Leading axes are data sets and broadcast. Bad input is an error where it is
    concrete, and NaN under a JAX transformation.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        theta: Angles, ``(..., n)``, or a list of data sets of unequal length.
        weights: ``(..., n)``, not negative. A slot of weight zero may hold anything.
        exposure: As for `fit`. The result is then the `Fit.loglik` of a rate.
        period: One full turn in the unit of ``theta``; the density is per that unit.
        dim: As for `fit`.

    Examples:
        >>> print(nnts.loglik([1], nnts.datasets.turtles()).round(2))  # Uniform.
        -139.68
    """
    return _evaluate("circle", period, c, theta, weights, exposure=exposure)


@takes_labels
def loglik_grouped(
    c: ArrayLike,
    counts: ArrayLike,
    edges: ArrayLike,
    *,
    dim: Dim | None = None,
    exposure: Exposure | Data | None = None,
    period: float = TURN,
) -> Array:
    """``Σ N_j log P(arc_j)``, without the multinomial coefficient; see `loglik`.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        counts: ``(..., Q)``, not negative.
        edges: ``(..., Q + 1)``, rising through one full turn from any start.
        exposure: As for `fit_grouped`.
        period: One full turn in the unit of ``edges``.
        dim: As for `fit`.

    Examples:
        >>> value = nnts.loglik_grouped([1], [3, 1], [-90, 90, 270], period=360)
        >>> print(f"{value:.3f}")  # 4 log ½
        -2.773
    """
    return _evaluate("grouped", period, c, counts, None, edges=edges, exposure=exposure)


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


def _mass(c: AnyArray, gram: Gram) -> Array:
    """``cᴴGc``, or NaN for a bad exposure. It takes a singular ``G`` too."""
    mass = jnp.einsum(
        "...k,...kl,...l->...",
        c.conj(),
        gram.matrix.astype(c.dtype),
        c,
        precision="highest",
    ).real
    return spoiled(mass, jnp.isnan(gram.total))


def _evaluate(
    family: str, period: float, c: object, data: object, w: object, **extras: object
) -> Array:
    """`core.loglik` of the forms that a fit maximises, in the caller's unit."""
    vectors = checks.coefficients("c", c)
    model = Request(family, 0, period).model().at((vectors.shape[-1] - 1,))
    seen = model.read(data, w, "raise", **extras)
    checks.broadcast(c=vectors.shape[:-1], data=seen.batch)
    dtype, (period,) = checks.float_dtype(vectors, seen.x), model.space.period
    x = seen.x.astype(dtype, copy=False).swapaxes(-1, -2) * (TURN / period)
    kind = _Arcs if model.observation.arcs else Observed
    value = core.loglik(vectors[..., None, :], kind(x, model.basis), seen.weights)
    if seen.exposure is not None:
        value = jnp.broadcast_to(value, np.broadcast_shapes(value.shape, seen.batch))
        total = jnp.broadcast_to(seen.weights.sum(-1), value.shape).astype(dtype)
        mass = _mass(
            checks.unit_vectors(vectors, 1, dtype), gram_of(model.space, seen.exposure)
        )
        value -= total * jnp.broadcast_to(jnp.log(mass), value.shape)

    xp = checks.namespace(x, seen.weights)
    measure = xp.full(x.shape[-2], 1 / period, dtype)
    if model.observation.arcs:
        measure = xp.where(x[..., 1] > 0, x[..., 1] / TURN, 1)
    w, logs = xp.broadcast_arrays(seen.weights.astype(dtype), xp.log(measure))
    offset = (w * logs).sum(-1)
    return value + jnp.broadcast_to(offset, value.shape)
