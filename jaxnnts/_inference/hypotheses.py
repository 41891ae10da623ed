"""Likelihood-ratio tests. Each fits all of its resamples as one batch."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._checks import generator
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families.base import D, Family, ratio
from jaxnnts._families.catalogue import prepare
from jaxnnts._families.circle import Circle
from jaxnnts._families.grouped import Grouped
from jaxnnts._families.intervals import Intervals
from jaxnnts._families.observations import NOTHING_GIVEN, Data, Given, Observations
from jaxnnts._families.symmetric import Symmetric
from jaxnnts._families.torus import Torus
from jaxnnts._fitting.options import Options, RefitKeywords
from jaxnnts._fitting.run import run
from jaxnnts._inference.calibration import (
    Calibration,
    TestResult,
    by_chi2,
    by_resampling,
    loglik,
    rounding,
    uses_chi2,
)
from jaxnnts._inference.resampling import resampling_options, usable, warn_if_too_wide
from jaxnnts._inputs import frames
from jaxnnts._inputs.lattice import Lattice

Observed = Literal["circle", "intervals"]
_PAIRED = {"circle": False, "intervals": True}


def uniformity_test(
    theta: Data,
    order: int = 2,
    *,
    period: float | None = None,
    resolution: float | None = None,
    family: Observed = "circle",
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test the uniform density against NNTS densities of ``order``.

    Args:
        theta: Angles ``(..., n)``, or a list of data sets.
        order: The order of the alternative, at least 1.
        period: One full turn in the unit of ``theta``; by default 2π.
        resolution: The step that the angles were rounded to.
        family: ``"intervals"`` for data ``(start, end)``, as in `fit_intervals`.
        calibration: ``"resample"`` simulates uniform data, and is exact. ``"chi2"``
            uses ``2·order`` degrees of freedom; it needs a few dozen angles for each.
        n_resamples: How many data sets to simulate.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> nnts.uniformity_test(nnts.datasets.turtles(), order=2).pvalue.item()
        0.001
    """
    given = _observed(resolution, family)
    model, data, chosen = _begin(
        Circle, theta, order, period, n_resamples, options, given
    )
    fit = run(model, data, chosen)
    statistic = ratio(loglik(fit), _uniform_loglik(model, data))
    if uses_chi2(calibration):
        return by_chi2(statistic, model.n_params)
    if given == NOTHING_GIVEN:
        null = _shared_null(model, data, n_resamples, key, chosen)
    else:
        uniform = NNTS(np.ones((*data.batch, 1), data.x.dtype), model.unit)
        draws = model.simulate(uniform, data, n_resamples, key)
        null = ratio(loglik(run(model, draws, chosen)), _uniform_loglik(model, draws))
    return by_resampling(statistic, null, rounding(fit))


def _uniform_loglik(family: Family[Any], data: Observations) -> np.ndarray:
    w, widths = data.weights[..., None, :], family.arcs(data)[1]
    each = np.where((w > 0) & (widths > 0), widths, 1 / family.unit)
    return (w * np.log(each, dtype=float)).sum((-2, -1))


def _shared_null(
    family: Family[Any], data: Observations, n_resamples: int, key: Any, chosen: Options
) -> np.ndarray:
    """For points it depends only on their number and lattice, so data sets share it."""
    turn, sizes = family.unit, data.sizes()
    found = family.lattice_of(data)
    points = np.zeros_like(sizes) if found is None else found.size[..., 0]
    kinds = np.stack([sizes.ravel(), points.ravel()])
    (n, k), which = np.unique(kinds, axis=1, return_inverse=True)
    x = generator(key).uniform(0, turn, (n_resamples, 1, 1, n[-1]))
    if found is not None:
        x = Lattice(k[:, None], np.zeros(1)).nearest(x / turn) * turn
    fits = run(family, data.replaced(x, np.arange(n[-1]) < n[:, None]), chosen)
    return ratio(loglik(fits), -n * np.log(turn))[:, which.reshape(sizes.shape)]


def uniformity_test_grouped(
    counts: Data,
    edges: ArrayLike,
    order: int = 2,
    *,
    period: float | None = None,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """`uniformity_test` for counts ``(..., Q)`` in arcs: a test of seasonality.

    Examples:
        >>> women = nnts.datasets.suicides()["female"]
        >>> test = nnts.uniformity_test_grouped(women, nnts.month_edges(), order=2)
        >>> print(f"{test.statistic:.0f} {test.pvalue}")
        31 0.001
    """
    family, data, chosen = _begin(
        Grouped, counts, order, period, n_resamples, options, Given(edges)
    )
    shares = data.x[..., 1, :].astype(float)
    shares /= shares.sum(-1, keepdims=True)

    def compare(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fit = run(family, data.replaced(weights=counts), chosen)
        return ratio(loglik(fit), (counts * np.log(shares)).sum(-1)), rounding(fit)

    statistic, noise = compare(data.weights)
    if uses_chi2(calibration):
        return by_chi2(statistic, min(family.n_params, shares.shape[-1] - 1))
    shape = (n_resamples, *data.batch)
    null, _ = compare(generator(key).multinomial(data.sizes(), shares, shape))
    return by_resampling(statistic, null, noise)


def homogeneity_test(
    *samples: ArrayLike,
    order: int = 2,
    period: float | None = None,
    resolution: float | None = None,
    family: Observed = "circle",
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that two or more samples share one density.

    Args:
        *samples: Angles, each ``(..., n_i)``.
        order: The order of every density, at least 1.
        period: One full turn; by default 2π.
        resolution: The step that the angles were rounded to.
        family: ``"intervals"`` if each sample is a pair ``(start, end)``.
        calibration: ``"resample"`` permutes the angles between samples, and is exact.
            ``"chi2"`` uses ``2·order·(samples − 1)`` degrees of freedom, and warns if
            the pooled density touches zero.
        n_resamples: How many permutations.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> nnts.homogeneity_test(theta, theta + 1, order=2).pvalue.item()
        0.001
    """
    if len(samples) < 2:
        raise ValueError("give two or more samples, and the order as order=...")
    given = _observed(resolution, family)
    pooled: Any
    pooled, sizes = _pool(samples)  # Of pairs, with starts and ends on a first axis.
    pooled = tuple(pooled) if given.paired else pooled
    model, data, chosen = _begin(
        Circle, pooled, order, period, n_resamples, options, given
    )

    sizes, slots = sizes[:, None], np.arange(sizes.max())
    index = (sizes.cumsum(0) - sizes) + slots % sizes
    together = run(model, data, chosen)
    shared = loglik(together)

    def compare(x: np.ndarray) -> np.ndarray:
        apart = data.replaced(x[..., index].swapaxes(-2, -3), slots < sizes)
        return ratio(loglik(run(model, apart, chosen)).sum(-1), shared)

    if uses_chi2(calibration):
        return by_chi2(compare(data.x), model.n_params * (len(sizes) - 1), together)
    places = np.broadcast_to(np.arange(sizes.sum()), data.weights.shape)
    places = generator(key).permuted(_repeat(places, n_resamples), axis=-1)
    shuffled = np.take_along_axis(data.x[None], places[..., None, :], -1)
    return by_resampling(compare(data.x), compare(shuffled), rounding(together))


def symmetry_test(
    theta: Data,
    order: int = 2,
    *,
    axis: ArrayLike | None = None,
    period: float | None = None,
    resolution: float | None = None,
    family: Observed = "circle",
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test reflective symmetry, about a known axis or about any.

    Args:
        theta: Angles ``(..., n)``, or a list of data sets.
        order: At least 2 without an axis, since every density of order 1 is symmetric.
        axis: The known axis, ``(...)``, in the unit of ``theta``.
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
    given = _observed(resolution, family)._replace(axis=axis)
    model, data, chosen = _begin(
        Symmetric, theta, order, period, n_resamples, options, given
    )
    arcs = given.paired or resolution is not None
    general = (Intervals if arcs else Circle)(model.order, model.period)

    def compare(data: Observations) -> tuple[np.ndarray, Any]:
        null, free = run(model, data, chosen), data._replace(axis=None)
        return ratio(loglik(run(general, free, chosen)), loglik(null)), null

    statistic, fit = compare(data)
    if uses_chi2(calibration):
        return by_chi2(statistic, general.n_params - model.n_params, fit)
    if axis is None or _moves_the_lattice(model, data):
        resamples = model.simulate(fit.dist, data, n_resamples, key)
    else:
        images = np.array(data.x)
        images[..., 0, :] = 2 * np.asarray(fit.axis)[..., None] - images[..., 0, :]
        flips = generator(key).random((n_resamples, *data.weights.shape)) < 0.5
        resamples = data.replaced(np.where(flips[..., None, :], images, data.x))
    return by_resampling(statistic, compare(resamples)[0], rounding(fit))


def _moves_the_lattice(family: Family[Any], data: Observations) -> bool:
    """Whether rounded angles would leave their lattice if reflected in the axis."""
    if (found := family.lattice_of(data)) is None:
        return False
    axis = np.asarray(data.axis)[..., None] / family.unit
    steps = 2 * (axis - found.offset) * found.size
    return bool(((abs(steps - steps.round()) > 0.01) & (found.size < 360)).any())


def independence_test(
    angles: ArrayLike,
    order: Sequence[int],
    *,
    period: float | Sequence[float] | None = None,
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that the ``d`` angles of a point on the torus are mutually independent.

    It is calibrated by permuting each angle, which is exact. χ² is not offered: many
    separate ``c`` give each product density, so Wilks's theorem does not apply.

    Args:
        angles: ``(..., n, d)``.
        order: The order on each axis, at least 1.
        period: One full turn, for all angles or for each; by default 2π.
        n_resamples: How many permutations.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`. Every joint fit has 8 starts by default, the first of
            them the product of the marginal fits.

    Examples:
        >>> angles = nnts.TorusNNTS([[1, 0], [0, 1]]).sample(jax.random.key(0), 100)
        >>> nnts.independence_test(angles, (1, 1), n_resamples=99).pvalue.item()
        0.01
    """
    angles = checks.as_array("angles", angles)
    family, data, chosen = _begin(Torus, angles, order, period, n_resamples, options)
    if len(family.order) < 2:
        raise ValueError("independence needs at least two angles")
    product, separate = np.ones((*data.batch, 1)), np.zeros(data.batch)
    for k, (m, turn) in enumerate(zip(family.order, family.period, strict=True)):
        margin = data.replaced(data.x[..., k : k + 1, :])
        one = run(Circle((m,), (turn,)), margin, Options())
        product = product[..., None] * np.asarray(one.c)[..., None, :]
        product, separate = product.reshape(*data.batch, -1), separate + loglik(one)
    chosen = dataclasses.replace(
        chosen, init=product.reshape(data.batch + family.basis.shape)
    )

    shuffled = generator(key).permuted(_repeat(data.x, n_resamples), axis=-1)
    fits = run(family, data.replaced(np.concatenate([data.x[None], shuffled])), chosen)
    statistics = ratio(loglik(fits), separate)
    return by_resampling(statistics[0], statistics[1:], rounding(fits)[0])


def _begin(
    kind: type[Family[D]],
    data: Any,
    order: Any,
    period: Any,
    n_resamples: int,
    options: Mapping[str, Any],
    given: Given = NOTHING_GIVEN,
) -> tuple[Family[D], Observations, Options]:
    family, seen = prepare(kind, data, order, None, period, given=given)
    checks.integer("order", min(family.order), 1)
    seen = usable(seen)
    checks.size(
        "the resamples",
        checks.integer("n_resamples", n_resamples, 1) * seen.x.shape[-1],
    )
    family.warn_if_unidentified(seen)
    warn_if_too_wide(family, seen)
    return family, seen, resampling_options(family, options)


def _observed(resolution: float | None, family: str) -> Given:
    paired = checks.choice("family", family, _PAIRED)
    return Given(resolution=resolution, paired=_PAIRED[paired])


def _pool(samples: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """The samples end to end, and the size of each."""
    parts = [
        checks.as_array(f"samples[{i}]", frames.column(s))
        for i, s in enumerate(samples)
    ]
    for i, part in enumerate(parts):
        if part.ndim == 0 or part.size == 0:
            raise ValueError(f"samples[{i}] has no data; give the order as order=...")
        checks.require(abs(part) < np.inf, f"samples[{i}]", part, "is {value}")
    batch = checks.broadcast(
        **{f"samples[{i}]": s.shape[:-1] for i, s in enumerate(parts)}
    )
    whole = [np.broadcast_to(s, batch + s.shape[-1:]) for s in parts]
    return np.concatenate(whole, -1), np.array([s.shape[-1] for s in parts])


def _repeat(array: np.ndarray, count: int) -> np.ndarray:
    checks.size("the resamples", count * array.size)
    return np.broadcast_to(array, (count, *array.shape))
