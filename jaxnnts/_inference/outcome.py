"""The result of a test, and the tail of χ²."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Self

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.exporting import exportable
from jaxnnts._fitting.batch import Batch, Tabular
from jaxnnts._inputs.keys import Keys

USUAL_RESAMPLES = 999


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class TestResult(Tabular):
    """The outcome of a test, like SciPy's; it unpacks as ``statistic, pvalue``.

    ``result[key]`` picks from a batch, and a data set with no data has NaN.

    Attributes:
        statistic: One for each data set.
        pvalue: One for each data set. From ``R`` resamples it is ``(1 + k)/(1 + R)``,
            where ``k`` of them reach the statistic.
        null_distribution: The resampled statistics, ``(..., R)``; None for χ². Where
            several nulls have grown with the batch, it keeps the first 999 of each.
        df: The degrees of freedom of χ²; None for resampling.
    """

    __test__ = False  # For pytest, which collects names that begin with Test.

    statistic: np.ndarray
    pvalue: np.ndarray
    null_distribution: np.ndarray | None
    df: int | None = dataclasses.field(metadata={"static": True})
    _keys: Keys | None = dataclasses.field(default=None, metadata={"static": True})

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
        text = functools.partial(np.array2string, precision=4)
        parts = (f"{name}={text(fetch(a))}" for name, a in shown.items())
        return f"TestResult({', '.join(parts)}, {how})"

    @property
    def _batch(self) -> tuple[int, ...]:
        return np.shape(self.pvalue)

    def _columns(self) -> dict[str, np.ndarray]:
        names = "statistic", "pvalue", "log_pvalue"
        return {name: fetch(getattr(self, name)) for name in names}

    def _take(self, index: object) -> Self:
        return Batch._take(jax.tree.map(np.asarray, self), index)

    @classmethod
    def _joined(cls, parts: Sequence[Self], axis: int) -> Self:
        if len({part.df for part in parts}) > 1:
            raise ValueError("the tests differ in their calibration or order")
        statistic, pvalue = (np.concatenate(a, axis) for a in zip(*parts, strict=True))
        nulls = [p.null_distribution for p in parts if p.null_distribution is not None]
        null = _joined_nulls(nulls, pvalue.shape, axis) if nulls else None
        return cls(statistic, pvalue, null, parts[0].df)


exportable(
    TestResult,
    lambda static: (static[0], static[1] and static[1].record()),
    lambda stored: (stored[0], stored[1] and Keys.restored(stored[1])),
)


def is_shared(null: np.ndarray) -> bool:
    """Whether several data sets have a view of the same resamples."""
    return null.size > null.shape[-1] and not any(null.strides[:-1])


def _joined_nulls(
    nulls: list[np.ndarray], batch: tuple[int, ...], axis: int
) -> np.ndarray:
    """A null that all data sets share may be long, so it is not repeated."""
    shared = [a[(0,) * len(batch)] for a in nulls if is_shared(a)]
    if len(shared) == len(nulls) and all(np.array_equal(a, shared[0]) for a in shared):
        return np.broadcast_to(shared[0], batch + shared[0].shape)
    count = min(a.shape[-1] for a in nulls)
    count = min(count, USUAL_RESAMPLES) if shared else count
    return np.concatenate([a[..., :count] for a in nulls], axis)


def _underflows(pvalue: np.ndarray) -> np.ndarray:
    """Whether it is zero, or so small that it has lost digits."""
    xp = checks.namespace(pvalue)
    pvalue = xp.asarray(pvalue) * 1.0
    return pvalue < xp.finfo(pvalue.dtype).tiny


def chi2_tail(statistic: AnyArray, dof: np.ndarray | int) -> AnyArray:
    """``P(χ² ≥ statistic)``; 1 with no degree of freedom."""
    xp = checks.namespace(statistic)
    dof = np.broadcast_to(dof, statistic.shape).astype(statistic.dtype)
    tail = _special(xp).gammaincc
    certain = (dof <= 0) & ~xp.isnan(statistic)
    return xp.where(certain, 1, tail(np.maximum(dof, 1) / 2, statistic / 2))


def log_chi2_tail(statistic: AnyArray, dof: int) -> AnyArray:
    """The logarithm of `chi2_tail`, which does not underflow.

    With ``x`` half the statistic, the tail is the sum of ``exp(-x) xᵏ/k!`` over
    ``k = dof/2 - 1, dof/2 - 2, … ≥ 0``, plus a normal tail if ``dof`` is odd.
    """
    xp = checks.namespace(statistic)
    special, x = _special(xp), statistic[..., None] / 2
    k = np.arange(dof % 2 / 2, dof / 2).astype(x.dtype)
    k = k.reshape((1,) * statistic.ndim + (-1,))
    finite = xp.minimum(x, xp.finfo(x.dtype).max)
    terms = [special.xlogy(k, finite) - x - special.gammaln(k + 1)]
    if dof % 2:
        terms.append(math.log(2) + special.log_ndtr(-xp.sqrt(2 * x)))
    return special.logsumexp(xp.concatenate(terms, -1), -1)


def _special(xp: ModuleType) -> ModuleType:
    import jax.scipy.special  # Slow to load, and seldom needed.
    import scipy.special

    return scipy.special if xp is np else jax.scipy.special
