"""Whether the density is uniform."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._advice.order import warn_of_test
from jaxnnts._base import checks
from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import RefitKeywords
from jaxnnts._inference.hypotheses import (
    Calibration,
    Family,
    Hypothesis,
    Pair,
    Rank,
    TestResult,
    family_for,
    likelihoods_of,
    loglik,
    ratio,
    run_test,
)
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.lattice import Lattice
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model


def uniformity_test(
    theta: Data,
    order: int | Sequence[int] = 2,
    *,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    resolution: float | None = None,
    family: Family | None = None,
    axial: bool = False,
    rank: Rank = 1,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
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
        n_resamples: How many data sets to simulate.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> nnts.uniformity_test(nnts.datasets.turtles(), order=2).pvalue.item()
        0.001
    """
    name = family_for(family, order, axial)
    request = Request(name, order, period, resolution=resolution, rank=rank)
    model, data = request.read(theta, weights, clusters=clusters, exposure=exposure)
    return _run(Uniformity(model, data, options), calibration, n_resamples, key)


def uniformity_test_grouped(
    counts: Data,
    edges: ArrayLike,
    order: int = 2,
    *,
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
        counts, weights, edges=edges, exposure=exposure
    )
    return _run(Uniformity(model, data, options), calibration, n_resamples, key)


def _run(
    test: Hypothesis, calibration: str, n_resamples: int, key: Array | None
) -> TestResult:
    result = run_test(test, calibration, n_resamples, key)
    level = max(0.05, 1.5 / (n_resamples + 1))  # Few resamples give no lower p-value.
    warn_of_test(test.model, test.data, np.asarray(result.pvalue) > level)
    return result


class Uniformity(Hypothesis):
    """The model is the alternative, and the null needs no fit."""

    model_is_null = False

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        null = (data.weights * np.log(self._uniform(data), dtype=float)).sum(-1)
        return ratio(loglik(fit), null)

    def null(self, count: int, key: Array | None) -> np.ndarray:
        model, data, exact = self.model, self.data, not self.model.observation.arcs
        if exact and data.exposure is None:
            many, which = _uniform_points(model, data, count, key)
        elif exact and data.exposure and not data.exposure.batch:
            # Data sets of one size share their null, as they share their exposure.
            sizes = data.sizes()
            _, first, which = np.unique(sizes, return_index=True, return_inverse=True)
            many = self._simulated(data.rows(first), count, key)
            which = which.reshape(data.batch)
        else:
            many = self._simulated(data, count, key)
            return self.statistic(self.fit(many), many)
        return self.statistic(self.fit(many), many)[:, which]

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


def _uniform_points(
    model: Model, data: DataSets, count: int, key: Array | None
) -> tuple[DataSets, np.ndarray]:
    """Draws ``(count, kinds)``, and the kind of each data set.

    For exact points the null depends only on their number and their lattice, so data
    sets that agree in those share it.
    """
    sizes, found, d = data.sizes(), model.lattice_of(data), data.x.shape[-2]
    points = np.zeros((*sizes.shape, d), int) if found is None else found.size
    kinds = np.column_stack([sizes.ravel(), points.reshape(-1, d)])
    kinds, which = np.unique(kinds, axis=0, return_inverse=True)
    n, period = kinds[:, :1], np.array(model.space.period)[:, None]
    checks.size("the resamples", count * len(n) * int(n.max()))
    x = model.space.from_uniforms(checks.generator(key).random((count, 1, d, n.max())))
    if found is not None:
        x = Lattice(kinds[:, 1:], np.zeros(1)).nearest(x / period) * period
    return data.replaced(x, np.arange(n.max()) < n), which.reshape(sizes.shape)
