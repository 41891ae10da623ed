"""Goodness of fit."""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy.special
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.result import Fit
from jaxnnts._fitting.run import Options
from jaxnnts._inference import resampling
from jaxnnts._inference.calibration import (
    TestResult,
    by_chi2,
    by_resampling,
    loglik,
    ratio,
    rounding,
    uses_chi2,
)
from jaxnnts._models.observations import check_size


def goodness_of_fit(
    fit: Fit,
    data: Any,
    *,
    weights: Any = None,
    calibration: str = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Any,
) -> TestResult:
    """Test that the data come from a density of the family and order of ``fit``.

    For angles the statistic is Watson's ``U²``. For counts it is the likelihood
    ratio against the saturated table, and on the torus and the sphere against one
    order more on each axis.

    Args:
        fit: A fit of any family, or a batch.
        data: The angles or counts that were fitted.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        calibration: ``"resample"`` simulates from ``fit`` and refits. ``"chi2"`` is for
            counts only, with ``Q − 1 − 2·order`` degrees of freedom.
        n_resamples: How many data sets to simulate.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> print(nnts.goodness_of_fit(nnts.fit(theta, order=1), theta).pvalue < 0.01)
        True
    """
    seen = resampling.data_of(fit, data, weights)
    count = checks.integer("n_resamples", n_resamples, 1)
    chosen = resampling.resampling_options(fit._model, options)
    grouped, vectors = fit.family == "grouped", fit._model.vectors
    if uses_chi2(calibration):
        if not grouped or fit._orders is not None:
            raise ValueError('calibration="chi2" is only for grouped fits of one order')
        df = checks.integer("Q − 1 − 2·order", seen.x.shape[-1] - 1 - fit.n_params, 1)
        return by_chi2(_deviance(fit, seen.x, seen.weights, chosen), df, fit)

    sizes = resampling.whole_numbers(seen)
    if grouped:
        check_size("the resamples", count * seen.weights.size)
        shares = np.diff(_cdf(fit, np.asarray(fit.edges, float))).clip(0)
        shares /= shares.sum(-1, keepdims=True)
        draw = resampling.generator(key).multinomial
        x, w = seen.x, draw(sizes, shares, (count, *seen.batch))
    else:
        x, w = resampling.sample_like(fit, sizes, count, key)

    measure = _deviance if grouped else _next_order if vectors else _watson
    start = dataclasses.replace(chosen, init=fit.c) if vectors else chosen
    null = measure(resampling.refit(fit, x, w, start), x, w, chosen)
    noise = 0 if measure is _watson else rounding(fit)
    return by_resampling(measure(fit, seen.x, seen.weights, chosen), null, noise)


def _deviance(fit: Fit, x: np.ndarray, w: np.ndarray, options: Options) -> np.ndarray:
    w = w.astype(float)
    saturated = scipy.special.xlogy(w, w / w.sum(-1, keepdims=True)).sum(-1)
    return ratio(saturated, loglik(fit))


def _watson(fit: Fit, x: np.ndarray, w: np.ndarray, options: Options) -> np.ndarray:
    loglik(fit)
    u, w = np.broadcast_arrays(_cdf(fit, np.nan_to_num(x[..., 0, :])) % 1, w)
    order = u.argsort(-1)
    u, w = np.take_along_axis(u, order, -1), np.take_along_axis(w, order, -1)
    n = w.sum(-1, keepdims=True, dtype=float)
    p = w / n
    # The variance of the gap between the two CDFs, which is linear between the jumps.
    gap = u - (p.cumsum(-1) - p / 2)
    variance = (p * gap**2 + p**3 / 12).sum(-1) - (p * gap).sum(-1) ** 2
    return n[..., 0] * variance


def _next_order(fit: Fit, x: np.ndarray, w: np.ndarray, options: Options) -> np.ndarray:
    order = fit._model.order
    model = dataclasses.replace(fit._model, order=tuple(m + 1 for m in order))
    init = np.pad(fit.c, [(0, 0)] * len(fit.batch_shape) + [(0, 1)] * len(order))
    orders = None if fit._orders is None else np.asarray(fit._orders) + 1
    options = dataclasses.replace(options, init=init)
    larger = resampling.fit_quietly(model, x, w, options, orders=orders)
    return ratio(loglik(larger), loglik(fit))


def _cdf(fit: Fit, x: np.ndarray) -> np.ndarray:
    """Each fitted CDF along the last axis of ``x``."""
    return np.asarray(jax.tree.map(lambda c: c[..., None, :], fit.dist).cdf(x), float)
