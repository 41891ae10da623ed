"""Goodness of fit."""

import dataclasses
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import unsorted
from jaxnnts._base.devices import gathered
from jaxnnts._fitting.result import AnyFit, warn_unless_converged
from jaxnnts._fitting.run import RefitKeywords
from jaxnnts._inference.hypotheses import (
    Calibration,
    Hypothesis,
    Pair,
    likelihoods_of,
    loglik,
    ratio,
    run_test,
)
from jaxnnts._inference.outcome import TestResult
from jaxnnts._inference.resampling import data_of, policy_of, refit
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data

_TIED = 1e-6  # Values of a CDF that differ by rounding alone.


@takes_labels
def goodness_of_fit(
    fit: AnyFit,
    data: Data,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    clusters: Labels | None = None,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that the data come from a density of the family and order of ``fit``.

    For angles, and for the middles of intervals, the statistic is Watson's ``U²``.
    For counts it is the likelihood ratio against the saturated table, and on the torus,
    in space and under an exposure, against one order more on each axis.

    Args:
        fit: One fit or a batch. It cannot be a smooth fit or a regression.
        data: The angles or counts that were fitted.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        exposure: By default that of the fit.
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
        calibration: ``"resample"`` simulates from ``fit`` and refits. ``"chi2"`` is for
            counts only, with ``Q − 1 − 2·order`` degrees of freedom.
        n_resamples: How many data sets to simulate.
        key: Makes the draws; without one they are the same on every call.
        dim: As for `fit`.
        **options: As for `fit`. ``init`` starts the refits at the order of ``fit``.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> print(nnts.goodness_of_fit(nnts.fit(theta, order=1), theta).pvalue < 0.01)
        True
    """
    policy, resamples = policy_of(options), calibration != "chi2"
    seen = data_of(fit, data, weights, clusters, exposure, policy, resamples)
    model = fit._model
    if not model.is_counted:
        raise TypeError(
            "this test is not for a penalised fit or a regression: use bootstrap, or "
            "held-out data"
        )
    plain = not (model.observation.tabulated or model.space.notation.vectors)
    kind = Watson if plain and seen.exposure is None else Goodness
    test = kind(model, seen, options)
    test.fitted = gathered(fit)
    return run_test(test, calibration, n_resamples, key)._with_keys(fit._keys)


class Goodness(Hypothesis):
    """The likelihood ratio against the saturated table, or against one order more."""

    def prepare(self, count: int, chi2: bool) -> None:
        """`data_of` has checked the data against their fit."""

    def fit(self, data: DataSets) -> AnyFit:
        return refit(self.fitted, data, self.options)

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        fitted = loglik(fit)
        if not self.model.observation.tabulated:
            return ratio(loglik(self._higher(fit, data)), fitted)
        counts = np.asarray(data.weights, float)
        shares = np.where(counts > 0, counts / counts.sum(-1, keepdims=True), 1)
        if data.exposure is not None:  # The fit's loglik leaves out these factors.
            amounts = np.asarray(data.exposure.weights, float)
            widths = self.model.widths(data.exposure)[..., 0, :]
            heights = amounts / amounts.sum(-1, keepdims=True) / widths
            shares /= np.where(counts > 0, heights, 1)
        return ratio((counts * np.log(shares)).sum(-1), fitted)

    def likelihoods(self, many: DataSets) -> Pair:
        fit = self.fit(many)
        return likelihoods_of(self._higher(fit, many), many), likelihoods_of(fit, many)

    def degrees_of_freedom(self) -> int:
        if not self.model.observation.tabulated or self.fitted._orders is not None:
            raise ValueError('calibration="chi2" is only for grouped fits of one order')
        left = self.cells() - 1 - self.model.n_params
        return checks.integer("Q − 1 − 2·order", left, 1)

    def _higher(self, fit: AnyFit, data: DataSets) -> AnyFit:
        """From ``fit``, since a caller's ``init`` is of the lower order."""
        options = dataclasses.replace(self.options, init=None)
        return refit(fit, data, options, lambda m: m + 1)


class Watson(Goodness):
    """Watson's ``U²``: that of the weighted values of the CDF, against uniform ones."""

    by_likelihood = False

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        """On a coarse lattice, ties are one step, lest its height swamp the misfit."""
        warn_unless_converged(fit)
        x, w = np.broadcast_arrays(np.nan_to_num(data.x[..., 0, :]), data.weights)
        found = self.model.lattice_of(data)
        grouped = found is not None and (found.size > 0) & (found.size < 360)
        u = (_cdf(fit, x) + np.where(grouped, _TIED, 0)) % 1
        n = w.sum(-1, keepdims=True, dtype=float)
        p = w / n
        gaps = _sample_cdf(u, p, np.where(grouped, _TIED, -1)) - u
        # The variance of the gap between the two CDFs, which is linear between jumps.
        within = np.where(grouped, 0, p**3 / 12)
        return n[..., 0] * ((p * gaps**2 + within).sum(-1) - (p * gaps).sum(-1) ** 2)

    def differences(self, many: DataSets) -> np.ndarray:
        """The gaps between the CDFs, less their mean; ``U²`` sums their squares."""
        x = np.nan_to_num(many.x[None, ..., 0, :], nan=0, posinf=0, neginf=0)
        x = x % self.fitted.period
        p = many.weights / many.weights.sum(-1, keepdims=True, dtype=float)
        gaps = _sample_cdf(x, np.asarray(p), 0) - _cdf(self.fit(many), x)
        weights = np.broadcast_to(self.data.weights, gaps.shape)
        return gaps - np.average(gaps, -1, weights, keepdims=True)


def _cdf(fit: AnyFit, x: np.ndarray) -> np.ndarray:
    return np.moveaxis(np.asarray(fit.dist.cdf(np.moveaxis(x, -1, 0)), float), 0, -1)


def _sample_cdf(x: np.ndarray, p: np.ndarray, tied: np.ndarray | float) -> np.ndarray:
    """At the middle of each row's step; rows within ``tied`` of the last share one."""
    order = x.argsort(-1)
    p = np.take_along_axis(p, order, -1)
    after = p.cumsum(-1)
    before = after - p
    if np.any(tied >= 0):
        first = np.diff(np.take_along_axis(x, order, -1), prepend=-1) > tied
        before = np.maximum.accumulate(np.where(first, before, 0), -1)
        ends = np.where(np.roll(first, -1, -1), after, 1)
        after = np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]
    return unsorted((before + after) / 2, order)
