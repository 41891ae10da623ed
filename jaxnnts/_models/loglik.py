"""The log-likelihoods of the circle, as functions of ``c``."""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, spoiled
from jaxnnts._base.devices import home
from jaxnnts._bases.base import Observed
from jaxnnts._batch.device import program
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request
from jaxnnts._models.exposure.gram import Gram, gram_of
from jaxnnts._models.model import Model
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
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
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
        nan_policy: As for `fit`. A data set with nothing left gives NaN.
        dim: As for `fit`.

    Examples:
        >>> print(nnts.loglik([1], nnts.datasets.turtles()).round(2))  # Uniform.
        -139.68
    """
    return _evaluate("circle", period, c, theta, weights, nan_policy, exposure=exposure)


@takes_labels
def loglik_grouped(
    c: ArrayLike,
    counts: ArrayLike,
    edges: ArrayLike,
    *,
    dim: Dim | None = None,
    exposure: Exposure | Data | None = None,
    period: float = TURN,
    nan_policy: Literal["raise", "omit", "propagate"] = "raise",
) -> Array:
    """``Σ N_j log P(arc_j)``, without the multinomial coefficient; see `loglik`.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        counts: ``(..., Q)``, not negative.
        edges: ``(..., Q + 1)``, rising through one full turn from any start.
        exposure: As for `fit_grouped`.
        period: One full turn in the unit of ``edges``.
        nan_policy: As for `fit`. A data set with nothing left gives NaN.
        dim: As for `fit`.

    Examples:
        >>> value = nnts.loglik_grouped([1], [3, 1], [-90, 90, 270], period=360)
        >>> print(f"{value:.3f}")  # 4 log ½
        -2.773
    """
    extras = {"edges": edges, "exposure": exposure}
    return _evaluate("grouped", period, c, counts, None, nan_policy, **extras)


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
    family: str,
    period: float,
    c: object,
    data: object,
    w: object,
    policy: str,
    **extras: object,
) -> Array:
    vectors = checks.coefficients("c", c)
    model = Request(family, 0, period).model().at((vectors.shape[-1] - 1,))
    seen = model.read(data, w, policy, **extras)
    checks.broadcast(c=vectors.shape[:-1], data=seen.batch)
    dtype = checks.float_dtype(vectors, seen.x)
    if isinstance(vectors, np.ndarray):  # Its scale may not fit the data's precision.
        vectors = checks.unit_vectors(vectors, 1, dtype)
    x, weights = (a.astype(dtype, copy=False) for a in (seen.x, seen.weights))
    gram = seen.exposure and gram_of(model.space, seen.exposure)
    with jax.default_device(seen.home or home(c)):
        return program(_total, (0, 1))(
            model, policy == "omit", vectors, x, weights, gram
        )


def _total(
    model: Model, omit: bool, c: Array, x: Array, w: Array, gram: Gram | None
) -> Array:
    """`core.loglik` of the forms that a fit maximises, in the caller's unit."""
    (period,), arcs = model.space.period, model.observation.arcs
    if omit:
        missing, w = jnp.broadcast_arrays(jnp.isnan(x).any(-2), w)
        w = jnp.where(missing, 0, w)
    x = x.swapaxes(-1, -2) * (TURN / period)
    forms = (_Arcs if arcs else Observed)(x, model.basis)
    measure = jnp.where(x[..., -1] > 0, x[..., -1] / TURN, 1) if arcs else 1 / period
    each, logs = jnp.broadcast_arrays(w, jnp.log(measure).astype(w.dtype))
    terms = [core.loglik(c[..., None, :], forms, w), (each * logs).sum(-1)]
    if gram is not None:  # Unlike the core, this takes a singular matrix too.
        c = jnp.asarray(checks.unit_vectors(c, 1, w.dtype))
        parts = c.conj(), gram.matrix.astype(c.dtype), c
        mass = jnp.einsum("...k,...kl,...l", *parts, precision="highest").real
        total, mass = jnp.broadcast_arrays(
            w.sum(-1), spoiled(mass, jnp.isnan(gram.total))
        )
        terms.append(-total * jnp.log(mass))
    return functools.reduce(jnp.add, jnp.broadcast_arrays(*terms))
