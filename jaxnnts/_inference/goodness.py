"""Goodness of fit."""

import dataclasses
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import RefitKeywords
from jaxnnts._fitting.result import AnyFit, model_of, orders_of
from jaxnnts._inference import sign_flips
from jaxnnts._inference.calibration import (
    Calibration,
    TestResult,
    by_chi2,
    by_resampling,
    loglik,
    ratio,
    rounding,
    uses_chi2,
)
from jaxnnts._inference.dependence import ranks
from jaxnnts._inference.resampling import data_of, refit, resampling_options
from jaxnnts._inputs.data import Data, DataSets, Labels

_TIED = 1e-6  # Values of a CDF that differ by rounding alone.


def goodness_of_fit(
    fit: AnyFit,
    data: Data,
    *,
    weights: Data | None = None,
    clusters: Labels | None = None,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that the data come from a density of the family and order of ``fit``.

    For angles, and for the middles of intervals, the statistic is Watson's ``U²``.
    For counts it is the likelihood ratio against the saturated table, and on the torus
    and in space against one order more on each axis.

    Args:
        fit: A fit of any family, or a batch.
        data: The angles or counts that were fitted.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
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
    seen = data_of(fit, data, weights, clusters, calibration != "chi2")
    model = model_of(fit)
    if not model.density.counted:
        raise TypeError(
            "this test is not for a penalised fit or a regression: use bootstrap, or "
            "held-out data"
        )
    count = checks.integer("n_resamples", n_resamples, 1)
    chosen, tabulated = resampling_options(model, options), model.observation.tabulated
    by_ratio = tabulated or model.space.vectors

    def discrepancy(fit: AnyFit, data: DataSets) -> np.ndarray:
        fitted = loglik(fit)
        if not by_ratio:
            return _watson(fit, data)
        if tabulated:
            return ratio(_saturated_loglik(np.asarray(data.weights, float)), fitted)
        return ratio(loglik(higher(fit, data)), fitted)

    def higher(fit: AnyFit, data: DataSets) -> AnyFit:
        return refit(fit, data, dataclasses.replace(chosen, init=None), lambda m: m + 1)

    def both(data: DataSets) -> tuple[np.ndarray, np.ndarray]:
        null = refit(fit, data, chosen)
        larger = sign_flips.likelihoods_of(higher(null, data), data)
        return larger, sign_flips.likelihoods_of(null, data)

    def cdf_gaps(data: DataSets) -> np.ndarray:
        return _cdf_gaps(refit(fit, data, chosen), data, np.asarray(seen.weights))

    if uses_chi2(calibration, seen):
        if not tabulated or orders_of(fit) is not None:
            raise ValueError('calibration="chi2" is only for grouped fits of one order')
        df = checks.integer("Q − 1 − 2·order", seen.x.shape[-1] - 1 - model.n_params, 1)
        return by_chi2(discrepancy(fit, seen), df, fit)

    if seen.clusters is not None and by_ratio:
        return sign_flips.by_likelihoods(both, seen, count, key)
    if seen.clusters is not None:
        return sign_flips.by_differences(cdf_gaps, seen, count, key)
    simulated = model.simulate(fit.c, seen, count, key)
    null = discrepancy(refit(fit, simulated, chosen), simulated)
    return by_resampling(discrepancy(fit, seen), null, rounding(fit) if by_ratio else 0)


def _saturated_loglik(counts: np.ndarray) -> np.ndarray:
    shares = np.where(counts > 0, counts / counts.sum(-1, keepdims=True), 1)
    return (counts * np.log(shares)).sum(-1)


def _cdf_gaps(fit: AnyFit, data: DataSets, weights: np.ndarray) -> np.ndarray:
    """The sample's CDF less the fit's at each row, less their mean under ``weights``.

    Their weighted squares sum to Watson's ``U²``, with ties judged at their middle.
    """
    x = np.nan_to_num(data.x[..., 0, :], nan=0, posinf=0, neginf=0) % fit.period
    u = fit.dist.cdf(np.moveaxis(x, -1, 0)[:, None])
    p = data.weights / data.weights.sum(-1, keepdims=True, dtype=float)
    order = x.argsort(-1)
    passed = np.pad(
        np.take_along_axis(p, order[None], -1).cumsum(-1), [(0, 0)] * x.ndim + [(1, 0)]
    )
    below, up_to = ranks(x), x.shape[-1] - ranks(-x)
    middle = sum(np.take_along_axis(passed, k[None], -1) for k in (below, up_to)) / 2
    gaps = middle - np.moveaxis(np.asarray(u, float), 0, -1)
    return gaps - np.average(
        gaps, -1, np.broadcast_to(weights, gaps.shape), keepdims=True
    )


def _watson(fit: AnyFit, data: DataSets) -> np.ndarray:
    """Watson's ``U²``: that of the weighted values of the CDF, against uniform ones.

    On a coarse lattice, ties are one step, judged at its middle. Otherwise the height
    of the steps would swamp the lack of fit.
    """
    x, w = np.broadcast_arrays(np.nan_to_num(data.x[..., 0, :]), data.weights)
    u = np.moveaxis(np.asarray(fit.dist.cdf(np.moveaxis(x, -1, 0)), float), 0, -1)
    found = model_of(fit).lattice_of(data)
    grouped = found is not None and (found.size > 0) & (found.size < 360)
    u = (u + np.where(grouped, _TIED, 0)) % 1
    order = u.argsort(-1)
    u, w = np.take_along_axis(u, order, -1), np.take_along_axis(w, order, -1)
    n = w.sum(-1, keepdims=True, dtype=float)
    p = w / n
    after = p.cumsum(-1)
    before = after - p
    if np.any(grouped):
        first = (np.diff(u, prepend=-1) > _TIED) | ~np.asarray(grouped)
        before = np.maximum.accumulate(np.where(first, before, 0), -1)
        ends = np.where(np.roll(first, -1, -1), after, 1)
        after = np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]
    # The variance of the gap between the two CDFs, which is linear between the jumps.
    gap, within = u - (before + after) / 2, np.where(grouped, 0, p**3 / 12)
    variance = (p * gap**2 + within).sum(-1) - (p * gap).sum(-1) ** 2
    return n[..., 0] * variance
