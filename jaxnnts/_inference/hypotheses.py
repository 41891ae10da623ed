"""The one procedure of every test, from its statistic to its p-value."""

import copy
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Literal, Self, get_args

import jax
import numpy as np
from jax import Array

from jaxnnts._advice import passes
from jaxnnts._base import checks
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._distributions.circle import touches_zero
from jaxnnts._fitting.result import AnyFit, warn_unless_converged
from jaxnnts._fitting.run import run
from jaxnnts._inference.outcome import TestResult, chi2_tail, is_shared
from jaxnnts._inference.resampling import (
    key_for,
    parts_in_use,
    policy_of,
    resampling_options,
    spread,
)
from jaxnnts._inference.units import cluster_signs, with_mean_one
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.catalogue import with_axial
from jaxnnts._models.model import Model

_CHANGE = 0.5  # Of a cluster's weight. More would be far from linear, and conservative.
Calibration = Literal["resample", "chi2"]
Family = Literal["circle", "intervals", "torus", "sphere", "directions"]
Rank = int | Literal["auto"]
Pair = tuple[np.ndarray, np.ndarray]
# A statistic, those of its resamples, and how far apart two may be by rounding alone.
Resampled = tuple[np.ndarray, np.ndarray, np.ndarray | float]


def loglik(fit: AnyFit) -> np.ndarray:
    """A fit's log-likelihood for a statistic, with a warning if it is unsound."""
    warn_unless_converged(fit)
    return fetch(fit.loglik).astype(float)


def likelihoods_of(fit: AnyFit, data: DataSets) -> np.ndarray:
    """Of each row under its own fit, with a warning if that is unsound."""
    warn_unless_converged(fit)
    return fit._model.likelihoods(fit.c, data)


def ratio(alternative: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The likelihood-ratio statistic of two maximised log-likelihoods."""
    return np.maximum(2 * (alternative - null), 0)


def by_chi2(statistic: np.ndarray, df: int, null: AnyFit | None) -> TestResult:
    """Wilks's approximation, which needs the fit under the ``null`` to be interior."""
    if null is not None and np.any(fetch(touches_zero(null.c))):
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
    loglik = fetch(fit.loglik)
    return 16 * np.finfo(loglik.dtype).eps * (abs(loglik) + fetch(fit.n))


def family_for(family: str | None, order: object, axial: bool, *others: str) -> str:
    """A caller's ``family``: by default the circle, or the torus for several orders."""
    if family is None:
        family = "torus" if np.ndim(order) else "circle"  # type: ignore[arg-type]
    checks.choice("family", family, (*get_args(Family), *others))
    return with_axial(family, axial)


def usable(data: DataSets, policy: str) -> DataSets:
    return data.without_bad_sets() if policy == "propagate" else data.usable()


@dataclasses.dataclass
class Hypothesis:
    """What `run_test` needs of a test, which overrides only the parts that differ.

    By default the ``model`` is the null, and resamples are simulated from its fit.
    """

    model: Model
    data: DataSets
    keywords: Mapping[str, object]  # The caller's options.
    samples: Sequence[DataSets] = ()  # If the data pool several.

    model_is_null = True
    by_likelihood = True  # So that the rounding of a log-likelihood can break a tie.

    def __post_init__(self) -> None:
        self.options = resampling_options(self.model, self.keywords)

    def prepare(self, count: int, chi2: bool) -> None:
        """Make the data usable, and warn of whatever the test would misread."""
        checks.integer("order", min(self.model.space.order), 1)
        as_read, policy = self.samples or [self.data], policy_of(self.keywords)
        self.data = usable(self.data, policy)
        checks.size("the resamples", count * self.data.x.shape[-1])
        self.samples = [usable(sample, policy) for sample in self.samples]
        samples = self.samples or [self.data]
        passes.of_test(self.model, self.data, as_read, samples, chi2)

    def of_rows(self, rows: np.ndarray) -> Self:
        """The same test of some data sets, by their places in the flattened batch."""
        own, batch = copy.copy(self), self.data.batch
        own.data = self.data.rows(rows)
        own.options = self.options.for_rows(rows, batch, self.model)
        own.samples = [s._replace(batch=batch).rows(rows) for s in self.samples]
        if "fitted" in vars(self):
            own.fitted = self.fitted._rows(rows)
        return own

    def size(self, count: int) -> float:
        """The numbers in the resamples of one data set."""
        w = np.asarray(self.data.weights)
        repeats = self.data.clusters is None and not self.model.observation.tabulated
        slots = max(w.shape[-1], repeats * float(w.sum(-1).max()))
        return count * slots * max(len(self.samples), 1)

    def calibrated(self, count: int, key: Array | None) -> TestResult:
        """By resamples, or by the signs of any clusters."""
        if self.data.clusters is None:
            return by_resampling(*self.resampled(count, key))
        return by_resampling(*self.flipped(cluster_signs(self.data, count, key)), 0)

    def fit(self, data: DataSets) -> AnyFit:
        return run(self.model, data, self.options)

    @functools.cached_property
    def fitted(self) -> AnyFit:
        return self.fit(self.data)

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        """Of the data or of resamples, given their `fit`."""
        raise NotImplementedError

    def null(self, count: int, key: Array | None) -> np.ndarray:
        """The statistics ``(count, ...)`` of resamples."""
        many = self.model.simulate(self.fitted.c, self.data, count, key)
        return self.statistic(self.fit(many), many)

    def resampled(self, count: int, key: Array | None) -> Resampled:
        """A test that fits its data in one batch with the resamples replaces this."""
        null, fit = self.null(count, key), self.fitted
        noise = rounding(fit) if self.by_likelihood else 0
        return self.statistic(fit, self.data), null, noise

    def likelihoods(self, many: DataSets) -> Pair:
        """Of each row under other weights: by the alternative, and by the null."""
        raise NotImplementedError

    def differences(self, many: DataSets) -> np.ndarray:
        """Numbers for the rows under other weights, which are zero under the null."""
        alternative, null = map(np.sqrt, self.likelihoods(many))
        scale = np.sqrt((alternative[0] ** 2 + null[0] ** 2) / 8).clip(1e-150)
        return (alternative - null) / scale

    def flipped(self, signs: np.ndarray) -> Pair:
        """The statistic for clusters, and those with random ``signs``.

        The `differences` are, to first order, a sum of one term for each cluster, and
        under the null each term is as likely as its negative. So their size is ranked
        among those of the sums with random signs (the wild cluster bootstrap). The
        terms need not be known: a sum with signs is the change when the clusters marked
        plus gain weight and the rest lose it, which refits the same angles.
        """
        many = self.data.replaced(weights=(1 + _CHANGE * signs) * self.data.weights)
        w = np.asarray(self.data.weights, float)
        found = np.where(w > 0, self.differences(many), 0)
        # A fit divides by its total weight, which this undoes.
        total = np.asarray(many.weights, float).sum(-1) / w.sum(-1)
        signed = (total[1:, ..., None] * found[1:] - found[0]) / _CHANGE
        w = with_mean_one(w)
        # Terms about a fitted null vary too little, as residuals about a mean do.
        kept = (1 - 1 / Clusters.of(self.data).effective_count(w)).clip(1e-9)
        return (w * found[0] ** 2).sum(-1), (w * signed**2).sum(-1) / kept

    def degrees_of_freedom(self) -> int:
        """The parameters that the data identify, if Wilks's theorem holds."""
        if not self.model.is_concave:
            raise ValueError(
                'calibration="chi2" is only for the circle: elsewhere many separate c '
                "give one density, and Wilks's theorem does not apply"
            )
        if self.model.observation.tabulated:
            return min(self.model.n_params, self.cells() - 1)
        return self.model.n_params

    def cells(self) -> int:
        """Those of a table that count towards the degrees of freedom of χ²."""
        count, exposure = self.data.n_cells, self.data.exposure
        if exposure is not None and ((exposure.weights > 0).sum(-1) < count).any():
            raise ValueError(
                "the data sets differ in how many cells were observed, so no one χ² "
                'suits them all: use calibration="resample"'
            )
        return count


def run_test(
    test: Hypothesis, calibration: str, n_resamples: int, key: Array | None
) -> TestResult:
    """Check a test, and calibrate it by χ², by resamples or by clusters' signs."""
    count = checks.integer("n_resamples", n_resamples, 1)
    chi2 = checks.choice("calibration", calibration, get_args(Calibration)) == "chi2"
    if chi2 and test.data.clusters is not None:
        raise ValueError('χ² cannot honour clusters: use calibration="resample"')
    test.prepare(count, chi2)

    def result_of(test: Hypothesis, key: Array | None) -> TestResult:
        if not chi2:
            return test.calibrated(count, key)
        df, fit = test.degrees_of_freedom(), test.fitted
        null = fit if test.model_is_null else None
        return by_chi2(test.statistic(fit, test.data), df, null)

    used = np.ones(test.data.batch, bool)
    for sample in test.samples or [test.data]:
        used &= np.asarray(sample.weights).any(-1)
    if (parts := parts_in_use(used, 0 if chi2 else test.size(count))) is None:
        return result_of(test, key)
    each = [result_of(test.of_rows(p), key_for(key, k)) for k, p in enumerate(parts)]
    if not each:
        none, df = np.zeros(0), test.degrees_of_freedom() if chi2 else None
        each = [TestResult(none, none, None if chi2 else np.zeros((0, count)), df)]
    flat = TestResult._joined(each, 0) if each[1:] else each[0]

    def in_batch(a: np.ndarray) -> np.ndarray:
        shape = used.shape + a.shape[1:]
        return np.broadcast_to(a[0], shape) if is_shared(a) else spread(a, used)[()]

    return jax.tree.map(in_batch, flat)
