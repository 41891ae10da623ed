"""From a statistic to its p-value."""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.exporting import exportable
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._distributions.circle import touches_zero
from jaxnnts._fitting.result import AnyFit, model_of, warn_unless_converged
from jaxnnts._inference.host import chi2_tail, log_chi2_tail
from jaxnnts._inputs.data import DataSets


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TestResult:
    """The outcome of a test, like SciPy's; it unpacks as ``statistic, pvalue``.

    Attributes:
        statistic: One for each data set.
        pvalue: One for each data set. From ``R`` resamples it is ``(1 + k)/(1 + R)``,
            where ``k`` of them reach the statistic.
        null_distribution: The resampled statistics, ``(..., R)``; None for χ².
        df: The degrees of freedom of χ²; None for resampling.
    """

    __test__ = False  # For pytest, which collects names that begin with Test.

    statistic: np.ndarray
    pvalue: np.ndarray
    null_distribution: np.ndarray | None
    df: int | None = dataclasses.field(metadata={"static": True})

    @property
    def log_pvalue(self) -> np.ndarray:
        """The natural logarithm of ``pvalue``, in its shape.

        With χ² it stays accurate where ``pvalue`` underflows to zero. From ``R``
        resamples it is never below ``-log(1 + R)``.

        Examples:
            >>> theta = np.random.default_rng(0).vonmises(0, 1, 5000)
            >>> result = nnts.uniformity_test(theta, 2, calibration="chi2")
            >>> print(result.pvalue, -1100 < result.log_pvalue < -900)
            0.0 True
        """
        xp, lost = checks.namespace(self.pvalue), _underflows(self.pvalue)
        if self.df is None:
            return xp.log(self.pvalue)
        tail = log_chi2_tail(xp.asarray(self.statistic), self.df)
        return xp.where(lost, tail, xp.log(xp.where(lost, 1, self.pvalue)))[()]

    def __iter__(self) -> Iterator[np.ndarray]:
        return iter((self.statistic, self.pvalue))

    def __repr__(self) -> str:
        null = self.null_distribution
        how = f"df={self.df}" if null is None else f"n_resamples={np.shape(null)[-1]}"
        shown = {"statistic": self.statistic, "pvalue": self.pvalue}
        if _underflows(self.pvalue).any():
            shown["log_pvalue"] = self.log_pvalue
        parts = (
            f"{name}={np.array2string(np.asarray(a), precision=4)}"
            for name, a in shown.items()
        )
        return f"TestResult({', '.join(parts)}, {how})"


def _underflows(pvalue: np.ndarray) -> np.ndarray:
    """Whether it is zero, or so small that it has lost digits."""
    xp = checks.namespace(pvalue)
    pvalue = xp.asarray(pvalue) * 1.0
    return pvalue < xp.finfo(pvalue.dtype).tiny


def loglik(fit: AnyFit) -> np.ndarray:
    """A fit's log-likelihood for a statistic, with a warning if it is unsound."""
    warn_unless_converged(fit)
    return np.asarray(fit.loglik, float)


def likelihoods_of(fit: AnyFit, data: DataSets) -> np.ndarray:
    """Of each row under its own fit, with a warning if that is unsound."""
    warn_unless_converged(fit)
    return model_of(fit).likelihoods(fit.c, data)


def ratio(alternative: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The likelihood-ratio statistic of two maximised log-likelihoods."""
    return np.maximum(2 * (alternative - null), 0)


def by_chi2(statistic: np.ndarray, df: int, null: AnyFit | None) -> TestResult:
    """Wilks's approximation, which needs the fit under the ``null`` to be interior."""
    if null is not None and np.any(np.asarray(touches_zero(null.c))):
        warn(
            InferenceWarning,
            "the density under the null touches zero, where χ² does not hold: "
            'use calibration="resample"',
        )
    return TestResult(statistic[()], np.asarray(chi2_tail(statistic, df))[()], None, df)


def by_resampling(
    statistic: np.ndarray, null: np.ndarray, noise: np.ndarray | float
) -> TestResult:
    """Rank among the ``null`` statistics ``(R, ...)``; ties within ``noise`` count."""
    pvalue = (1 + (null >= statistic - noise).sum(0)) / (1 + len(null))
    pvalue = np.where(np.isnan(statistic + null.sum(0)), np.nan, pvalue)
    return TestResult(statistic[()], pvalue[()], np.moveaxis(null, 0, -1), None)


def rounding(fit: AnyFit) -> np.ndarray:
    """How much of a difference of such log-likelihoods may be rounding."""
    loglik = np.asarray(fit.loglik)
    return 16 * np.finfo(loglik.dtype).eps * (abs(loglik) + np.asarray(fit.n))
