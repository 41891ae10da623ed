"""Likelihood-ratio tests. Each fits all of its resamples as one batch."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._checks import generator
from jaxnnts._families import frames
from jaxnnts._families.base import D, Family, ratio
from jaxnnts._families.catalogue import prepare
from jaxnnts._families.circle import Circle
from jaxnnts._families.grouped import Grouped
from jaxnnts._families.lattice import Lattice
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
from jaxnnts._inference.resampling import concrete, resampling_options


def uniformity_test(
    theta: Data,
    order: int = 2,
    *,
    period: float | None = None,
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
        calibration: ``"resample"`` simulates uniform data, and is exact. ``"chi2"``
            uses ``2·order`` degrees of freedom; it needs a few dozen angles for each.
        n_resamples: How many data sets to simulate.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> nnts.uniformity_test(nnts.datasets.turtles(), order=2).pvalue.item()
        0.001
    """
    family, data, chosen = _begin(Circle, theta, order, period, n_resamples, options)
    (turn,), sizes = family.period, data.sizes()
    fit = run(family, data, chosen)
    statistic = ratio(loglik(fit), -sizes * np.log(turn))
    if uses_chi2(calibration):
        return by_chi2(statistic, family.n_params)

    # The null depends only on the size and on any lattice, so data sets can share it.
    found = family.lattice_of(data)
    points = np.zeros_like(sizes) if found is None else found.size[..., 0]
    kinds = np.stack([sizes.ravel(), points.ravel()])
    (n, k), which = np.unique(kinds, axis=1, return_inverse=True)
    x = generator(key).uniform(0, turn, (n_resamples, 1, 1, n[-1]))
    if found is not None:
        x = Lattice(k[:, None], np.zeros(1)).nearest(x / turn) * turn
    fits = run(family, data.replaced(x, np.arange(n[-1]) < n[:, None]), chosen)
    null = ratio(loglik(fits), -n * np.log(turn))
    return by_resampling(statistic, null[:, which.reshape(sizes.shape)], rounding(fit))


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
    pooled = np.concatenate(
        [np.broadcast_to(s, batch + s.shape[-1:]) for s in parts], -1
    )
    family, data, chosen = _begin(Circle, pooled, order, period, n_resamples, options)

    sizes = np.array([part.shape[-1] for part in parts])[:, None]
    slots = np.arange(sizes.max())
    index = (sizes.cumsum(0) - sizes) + slots % sizes
    together = run(family, data, chosen)
    shared = loglik(together)

    def compare(theta: np.ndarray) -> np.ndarray:
        apart = data.replaced(theta[..., index][..., None, :], slots < sizes)
        return ratio(loglik(run(family, apart, chosen)).sum(-1), shared)

    theta = data.x[..., 0, :]
    if uses_chi2(calibration):
        return by_chi2(compare(theta), family.n_params * (len(parts) - 1), together)
    shuffled = generator(key).permuted(_repeat(theta, n_resamples), axis=-1)
    return by_resampling(compare(theta), compare(shuffled), rounding(together))


def symmetry_test(
    theta: Data,
    order: int = 2,
    *,
    axis: ArrayLike | None = None,
    period: float | None = None,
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
        calibration: ``"resample"`` reflects angles at random about a known axis, which
            is exact, and otherwise simulates from the symmetric fit. ``"chi2"`` uses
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
    family, data, chosen = _begin(
        Symmetric, theta, order, period, n_resamples, options, Given(axis=axis)
    )
    general = Circle(family.order, family.period)

    def compare(data: Observations) -> tuple[np.ndarray, Any]:
        null, free = run(family, data, chosen), data._replace(axis=None)
        return ratio(loglik(run(general, free, chosen)), loglik(null)), null

    statistic, fit = compare(data)
    if uses_chi2(calibration):
        return by_chi2(statistic, general.n_params - family.n_params, fit)
    if axis is None:
        resamples = family.simulate(fit.dist, data, n_resamples, key)
    else:
        images = 2 * np.asarray(fit.axis)[..., None, None] - data.x
        flips = generator(key).random((n_resamples, *images.shape)) < 0.5
        resamples = data.replaced(np.where(flips, images, data.x))
    return by_resampling(statistic, compare(resamples)[0], rounding(fit))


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
    seen = concrete(seen)
    checks.size(
        "the resamples",
        checks.integer("n_resamples", n_resamples, 1) * seen.x.shape[-1],
    )
    family.warn_if_unidentified(seen)
    return family, seen, resampling_options(family, options)


def _repeat(array: np.ndarray, count: int) -> np.ndarray:
    checks.size("the resamples", count * array.size)
    return np.broadcast_to(array, (count, *array.shape))
