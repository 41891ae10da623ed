"""Whether the density is uniform."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._advice.order import warn_of_test
from jaxnnts._base import checks
from jaxnnts._base.arrays import in_parts
from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import RefitKeywords
from jaxnnts._inference.hypotheses import (
    Calibration,
    Family,
    Hypothesis,
    Pair,
    Rank,
    family_for,
    likelihoods_of,
    loglik,
    ratio,
    rounding,
    run_test,
)
from jaxnnts._inference.outcome import USUAL_RESAMPLES, TestResult
from jaxnnts._inference.resampling import AT_ONCE, key_for, policy_of
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._inputs.labelled import WHOLE_OVER_BLOCK
from jaxnnts._inputs.lattice import Lattice
from jaxnnts._models.catalogue import Request


@takes_labels
def uniformity_test(
    theta: Data,
    order: int | Sequence[int] = 2,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    resolution: float | None = None,
    family: Family | None = None,
    axial: bool = False,
    rank: Rank = 1,
    calibration: Calibration = "resample",
    n_resamples: int | None = None,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test the uniform density against NNTS densities of ``order``.

    Args:
        theta: Data as the family's fitting function takes them, one set or a batch.
        order: The order of the alternative, at least 1.
        weights: ``(..., n)``; to resample, whole numbers, as they count repeats.
        exposure: As for `fit`. The null is then a constant rate, under which events
            fall in proportion to the exposure.
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
        period: One full turn in the unit of ``theta``; by default 2π.
        resolution: The step that the angles were rounded to.
        family: ``"circle"``, ``"intervals"`` (for data ``(start, end)``), ``"torus"``,
            ``"directions"`` or ``"sphere"``. By default the circle, or the torus for
            several orders.
        axial: As for `fit_directions`.
        rank: As for `fit_torus`.
        calibration: ``"resample"`` simulates uniform data, and is exact. ``"chi2"``,
            on the circle, uses ``2·order`` degrees of freedom; it needs a few dozen
            angles for each.
        n_resamples: How many data sets to simulate. Data sets of one size share them,
            so the default is 999, or as many as those data sets if that is more.
        key: Makes the draws; without one they are the same on every call.
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> nnts.uniformity_test(nnts.datasets.turtles(), order=2).pvalue.item()
        0.001
    """
    name = family_for(family, order, axial)
    request = Request(name, order, period, resolution=resolution, rank=rank)
    model, data = request.read(
        theta, weights, policy_of(options), clusters=clusters, exposure=exposure
    )
    test = Uniformity(model, data, options, grows=n_resamples is None)
    count = USUAL_RESAMPLES if n_resamples is None else n_resamples
    return _run(test, calibration, count, key)


@takes_labels
def uniformity_test_grouped(
    counts: Data,
    edges: ArrayLike,
    order: int = 2,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    period: float | None = None,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """`uniformity_test` for counts ``(..., Q)`` in arcs: a test of seasonality.

    Its ``exposure`` is as for `fit_grouped`.

    Examples:
        >>> women = nnts.datasets.suicides()["female"]
        >>> test = nnts.uniformity_test_grouped(women, nnts.month_edges(), order=2)
        >>> print(f"{test.statistic:.0f} {test.pvalue}")
        31 0.001
    """
    model, data = Request("grouped", order, period).read(
        counts, weights, policy_of(options), edges=edges, exposure=exposure
    )
    return _run(Uniformity(model, data, options), calibration, n_resamples, key)


def _run(
    test: Hypothesis, calibration: str, n_resamples: int, key: Array | None
) -> TestResult:
    result = run_test(test, calibration, n_resamples, key)
    level = max(0.05, 1.5 / (n_resamples + 1))  # Few resamples give no lower p-value.
    warn_of_test(test.model, test.data, np.asarray(result.pvalue) > level)
    return result


@dataclasses.dataclass(kw_only=True)
class Uniformity(Hypothesis):
    """The model is the alternative, and the null needs no fit.

    For exact points, the null depends only on their number, their lattice and the
    exposure. Data sets that agree in those share it, and it ``grows`` to their number.
    """

    grows: bool = False

    model_is_null = False

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        null = (data.weights * np.log(self._uniform(data), dtype=float)).sum(-1)
        return ratio(loglik(fit), null)

    def size(self, count: int) -> float:
        return 0 if self._shares_nulls else super().size(count)

    def null(self, count: int, key: Array | None) -> np.ndarray:
        many = self._simulated(self.data, count, key)
        return self.statistic(self.fit(many), many)

    def calibrated(self, count: int, key: Array | None) -> TestResult:
        if not self._shares_nulls:
            return super().calibrated(count, key)
        data, batch = self.data, self.data.batch
        statistic = self.statistic(self.fitted, data)
        least = np.ravel(statistic - rounding(self.fitted))
        found, d = self.model.lattice_of(data), data.x.shape[-2]
        points = np.zeros((*batch, d), int) if found is None else found.size
        kinds = np.column_stack([data.sizes().ravel(), points.reshape(-1, d)])
        kinds, which = np.unique(kinds, axis=0, return_inverse=True)
        pvalue, nulls, rng = np.empty(least.size), [], checks.generator(key)
        keys = itertools.chain([key], (key_for(key, k) for k in itertools.count()))
        for k, kind in enumerate(kinds):
            rows = np.flatnonzero(which == k)
            total = max(count, self.grows * round(rows.size * WHOLE_OVER_BLOCK.get()))
            null = self._shared_null(data.rows(rows[:1]), kind, total, rng, keys)
            reached = total - np.searchsorted(np.sort(null), least[rows])
            known = ~np.isnan(least[rows] + null.sum())
            pvalue[rows] = np.where(known, (1 + reached) / (1 + total), np.nan)
            nulls.append(null if len(kinds) == 1 else null[:count])
        each = np.array(nulls)[which.reshape(batch)] if nulls[1:] else nulls[0]
        each = np.broadcast_to(each, batch + each.shape[-1:]) if batch else each
        return TestResult(statistic[()], pvalue.reshape(batch)[()], each, None)

    @property
    def _shares_nulls(self) -> bool:
        exposure, exact = self.data.exposure, not self.model.observation.arcs
        alike = self.data.clusters is None and not (exposure and exposure.batch)
        return exact and alike

    def _shared_null(
        self,
        one: DataSets,
        kind: np.ndarray,
        count: int,
        rng: np.random.Generator,
        keys: Iterator[Array | None],
    ) -> np.ndarray:
        """For data like ``one``, whose ``kind`` is their number and their lattice."""
        space, n, lattice, each = self.model.space, int(kind[0]), kind[1:], []
        period = np.array(space.period)[:, None]
        checks.size("the resamples", count * n // max(count // USUAL_RESAMPLES, 1))
        for part in in_parts(np.arange(count), n, AT_ONCE):
            if one.exposure is None:
                x = space.from_uniforms(rng.random((part.size, 1, lattice.size, n)))
                if lattice.any():
                    x = Lattice(lattice, np.zeros(1)).nearest(x / period) * period
                many = one.replaced(x, np.ones(n))
            else:
                many = self._simulated(one, part.size, next(keys))
            each.append(self.statistic(self.fit(many), many)[:, 0])
        return np.concatenate(each)

    def _simulated(self, data: DataSets, count: int, key: Array | None) -> DataSets:
        """From the uniform density, which is the model's at order zero."""
        level = self.model.at((0,) * len(self.model.space.order))
        ones = np.ones((*data.batch, *level.shape), data.x.dtype)
        uniform = checks.unit_vectors(ones, len(level.shape))
        return level.simulate(uniform, data, count, key)

    def likelihoods(self, many: DataSets) -> Pair:
        found = likelihoods_of(self.fit(many), many)
        return found, np.broadcast_to(self._uniform(many), found.shape)

    def _uniform(self, data: DataSets) -> np.ndarray:
        """The likelihood of each slot under the null."""
        widths, volume = self.model.widths(data)[..., 0, :], self.model.space.volume
        return np.where(np.isfinite(widths) & (widths > 0), widths, 1 / volume)
