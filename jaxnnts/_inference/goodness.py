"""Goodness of fit."""

import dataclasses
from typing import Any, Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._families.observations import Data, Observations
from jaxnnts._fitting.options import Options, RefitKeywords
from jaxnnts._fitting.result import Fit, family_of, orders_of
from jaxnnts._inference.calibration import (
    Calibration,
    TestResult,
    by_chi2,
    by_resampling,
    loglik,
    rounding,
    uses_chi2,
)
from jaxnnts._inference.resampling import data_of, refit, resampling_options


def goodness_of_fit(
    fit: Fit[Any],
    data: Data,
    *,
    weights: Data | None = None,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that the data come from a density of the family and order of ``fit``.

    For angles, and for the middles of intervals, the statistic is Watson's ``U²``.
    For counts it is the likelihood ratio against the saturated table, and on the torus
    and the sphere against one order more on each axis.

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
    seen, family = data_of(fit, data, weights), family_of(fit)
    if fit.penalty is not None or fit.transform is not None:
        raise TypeError(
            "this test is not for a penalised fit or a regression: use bootstrap, or "
            "held-out data"
        )
    count = checks.integer("n_resamples", n_resamples, 1)
    chosen = resampling_options(family, options)
    if uses_chi2(calibration):
        df = family.residual_df(seen) if orders_of(fit) is None else None
        if df is None:
            raise ValueError('calibration="chi2" is only for grouped fits of one order')
        return by_chi2(_discrepancy(fit, seen, chosen), df, fit)

    simulated = family.simulate(fit.dist, seen, count, key)
    null = _discrepancy(refit(fit, simulated, chosen), simulated, chosen)
    noise = rounding(fit) if family.tested_by_ratio else 0
    return by_resampling(_discrepancy(fit, seen, chosen), null, noise)


def _discrepancy(fit: Fit[Any], data: Observations, options: Options) -> np.ndarray:
    def maximum(more: int) -> np.ndarray:
        return loglik(refit(fit, data, dataclasses.replace(options, init=None), more))

    return family_of(fit).discrepancy(fit.dist, loglik(fit), data, maximum)
