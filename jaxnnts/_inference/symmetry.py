"""Whether the density is symmetric."""

import dataclasses
from typing import Literal, Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import RefitKeywords, run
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
from jaxnnts._inference.resampling import policy_of
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request, symmetric
from jaxnnts._models.model import Model
from jaxnnts._series import fourier


@takes_labels
def symmetry_test(
    theta: Data,
    order: int = 2,
    *,
    dim: Dim | None = None,
    axis: ArrayLike | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | None = None,
    resolution: float | None = None,
    family: Literal["circle", "intervals"] = "circle",
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test reflective symmetry, about a known axis or about any.

    Args:
        theta: Angles, as for `fit`.
        order: At least 2 without an axis, since every density of order 1 is symmetric.
        axis: The known axis, ``(...)``, in the unit of ``theta``.
        weights: ``(..., n)``; to resample, whole numbers, as they count repeats.
        exposure: As for `fit`. It needs a known ``axis``.
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
        period: One full turn; by default 2π.
        resolution: The step that the angles were rounded to.
        family: ``"intervals"`` for data ``(start, end)``.
        calibration: ``"resample"`` reflects angles at random about a known axis, which
            is exact. Without one, under an exposure, or if it would move rounded angles
            off their lattice, it simulates from the symmetric fit. ``"chi2"`` uses
            ``order`` degrees of freedom, or one fewer without an axis, and warns if
            the symmetric density touches zero.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> print(nnts.symmetry_test(nnts.datasets.turtles(), order=2).pvalue > 0.5)
        True
    """
    checks.integer("order", order, 2 if axis is None else 1)
    checks.choice("family", family, ["circle", "intervals"])
    request = Request(family, order, period, symmetric(axis), resolution)
    extras = {"clusters": clusters, "axis": axis, "exposure": exposure}
    model, data = request.read(theta, weights, policy_of(options), **extras)
    test = Symmetry(model, data, options, request=request)
    return run_test(test, calibration, n_resamples, key)


@dataclasses.dataclass(kw_only=True)
class Symmetry(Hypothesis):
    """The alternative is the free density of the same ``request``."""

    request: Request

    def prepare(self, count: int, chi2: bool) -> None:
        super().prepare(count, chi2)
        axes = map(np.shape, self.data.extras.values())
        batch = np.broadcast_shapes(self.data.batch, *axes)
        self.data = self.data._replace(batch=batch).usable()

    def statistic(self, fit: AnyFit, data: DataSets) -> np.ndarray:
        return ratio(loglik(self._free(data)), loglik(fit))

    def null(self, count: int, key: Array | None) -> np.ndarray:
        axis = np.asarray(self.fitted.axis)
        reflects = "axis" in self.data.extras and self.data.exposure is None
        if not reflects or _moves_the_lattice(self.model, self.data, axis):
            return super().null(count, key)
        units = self.data.repeated()
        images = np.array(units.x)
        images[..., 0, :] = 2 * axis[..., None] - images[..., 0, :]
        flips = checks.generator(key).random((count, *units.weights.shape)) < 0.5
        many = units.replaced(np.where(flips[..., None, :], images, units.x))
        return self.statistic(self.fit(many), many)

    def likelihoods(self, many: DataSets) -> Pair:
        free = self._free(many)
        if "axis" not in many.extras:
            many = many.with_extras(axis=_axes_near(self.fitted, free))
        null = run(self._with(symmetric(0.0)), many, self.options)
        return likelihoods_of(free, many), likelihoods_of(null, many)

    def degrees_of_freedom(self) -> int:
        return self._with("free").n_params - self.model.n_params

    def _with(self, density: str) -> Model:
        return self.request._replace(density=density).model()

    def _free(self, data: DataSets) -> AnyFit:
        return run(self._with("free"), data._replace(extras={}), self.options)


def _axes_near(best: AnyFit, free: AnyFit) -> np.ndarray:
    """An axis for each of ``free``, the first of which has the data of ``best``.

    It is one Gauss-Newton step on the sine moments, and so moves smoothly with the
    weights. The best axis does not: for skewed data it jumps between distant ones.
    """
    axis, k = np.asarray(best.axis), np.arange(np.shape(free.c)[-1])
    radians = 2 * np.pi / best.period
    moments = np.asarray(fourier.autocorrelation(free.c)).conj()
    moments = moments * np.exp(-1j * k * radians * axis[..., None])
    slope = k * moments[0].real
    step = (slope * moments.imag).sum(-1) / (slope**2).sum(-1).clip(1e-12)
    return (axis + step / radians).astype(axis.dtype)


def _moves_the_lattice(model: Model, data: DataSets, axis: np.ndarray) -> bool:
    """Whether rounded angles would leave their lattice if reflected in the axis."""
    if (found := model.lattice_of(data)) is None:
        return False
    steps = 2 * (axis[..., None] / model.space.period[0] - found.offset) * found.size
    return bool(((abs(steps - steps.round()) > 0.01) & (found.size < 360)).any())
