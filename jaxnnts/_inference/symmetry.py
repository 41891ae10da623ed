"""Whether the density is symmetric."""

from typing import Literal, Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import RefitKeywords
from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import run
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
from jaxnnts._inference.hypotheses import prepared
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._models.catalogue import Request, symmetric
from jaxnnts._models.model import Model
from jaxnnts._series import fourier


def symmetry_test(
    theta: Data,
    order: int = 2,
    *,
    axis: ArrayLike | None = None,
    weights: Data | None = None,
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
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
        period: One full turn; by default 2π.
        resolution: The step that the angles were rounded to.
        family: ``"intervals"`` for data ``(start, end)``.
        calibration: ``"resample"`` reflects angles at random about a known axis, which
            is exact. Without one, or if it would move rounded angles off their
            lattice, it simulates from the symmetric fit. ``"chi2"`` uses
            ``order`` degrees of freedom, or one fewer without an axis, and warns if
            the symmetric density touches zero.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> print(nnts.symmetry_test(nnts.datasets.turtles(), order=2).pvalue > 0.5)
        True
    """
    checks.integer("order", order, 2 if axis is None else 1)
    checks.choice("family", family, ["circle", "intervals"])
    request = Request(family, order, period, resolution=resolution)
    general = request.model()
    request = request._replace(density=symmetric(axis))
    model, data = request.read(theta, weights, clusters=clusters, axis=axis)
    data, chosen = prepared(model, data, calibration, n_resamples, options)

    def compare(data: DataSets) -> tuple[np.ndarray, AnyFit]:
        null, free = run(model, data, chosen), data._replace(extras={})
        return ratio(loglik(run(general, free, chosen)), loglik(null)), null

    def both(many: DataSets) -> tuple[np.ndarray, np.ndarray]:
        free, about = run(general, many._replace(extras={}), chosen), model
        if axis is None:
            about = request._replace(density=symmetric(0.0)).model()
            many = many.with_extras(axis=_axes_near(run(model, data, chosen), free))
        null = run(about, many, chosen)
        found = sign_flips.likelihoods_of(free, many)
        return found, sign_flips.likelihoods_of(null, many)

    batch = np.broadcast_shapes(data.batch, *map(np.shape, data.extras.values()))
    data = data._replace(batch=batch).usable()
    if data.clusters is not None:
        return sign_flips.by_likelihoods(both, data, n_resamples, key)
    statistic, fit = compare(data)
    if uses_chi2(calibration, data):
        return by_chi2(statistic, general.n_params - model.n_params, fit)
    if axis is None or _moves_the_lattice(model, data, np.asarray(fit.axis)):
        resamples = model.simulate(fit.c, data, n_resamples, key)
    else:
        units = data.repeated()
        images = np.array(units.x)
        images[..., 0, :] = 2 * np.asarray(fit.axis)[..., None] - images[..., 0, :]
        flips = checks.generator(key).random((n_resamples, *units.weights.shape)) < 0.5
        resamples = units.replaced(np.where(flips[..., None, :], images, units.x))
    return by_resampling(statistic, compare(resamples)[0], rounding(fit))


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
