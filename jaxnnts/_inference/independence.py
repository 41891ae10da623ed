"""Whether the angles of a point on the torus are independent."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts._fitting.options import Options, RefitKeywords
from jaxnnts._fitting.run import run
from jaxnnts._inference import sign_flips
from jaxnnts._inference.calibration import (
    TestResult,
    by_resampling,
    loglik,
    ratio,
    rounding,
)
from jaxnnts._inference.hypotheses import Rank, prepared
from jaxnnts._inference.units import permutations
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model


def independence_test(
    angles: Data,
    order: Sequence[int],
    *,
    rank: Rank = 1,
    weights: Data | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that the ``d`` angles of a point on the torus are mutually independent.

    It is calibrated by permuting each angle, which is exact. χ² is not offered: many
    separate ``c`` give each product density, so Wilks's theorem does not apply.

    Args:
        angles: ``(..., n, d)``, or any other form that `fit_torus` takes.
        order: The order on each axis, at least 1.
        rank: Of the joint density, as for `fit_torus`.
        weights: ``(..., n)``; whole numbers, as they count repeats.
        clusters: Labels ``(..., n)`` of what is independent, or ``"rows"``; see
            `bootstrap`.
        period: One full turn, for all angles or for each; by default 2π.
        n_resamples: How many permutations.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`. Unless ``rank`` is ``"auto"``, every joint fit has 8
            starts by default, the first of them the product of the marginal fits.

    Examples:
        >>> angles = nnts.TorusNNTS([[1, 0], [0, 1]]).sample(jax.random.key(0), 100)
        >>> nnts.independence_test(angles, (1, 1), n_resamples=99).pvalue.item()
        0.01
    """
    request = Request("torus", order, period, rank=rank)
    model, data = request.read(angles, weights, clusters=clusters)
    data, chosen = prepared(model, data, "resample", n_resamples, options)
    if len(model.space.order) < 2:
        raise ValueError("independence needs at least two angles")

    def both(data: DataSets) -> tuple[np.ndarray, np.ndarray]:
        product, _ = _product(model, data)
        joint = run(model, data, _from(product, model, chosen))
        return sign_flips.likelihoods_of(joint, data), model.likelihoods(product, data)

    if data.clusters is not None:
        return sign_flips.by_likelihoods(both, data, n_resamples, key)
    data = data.repeated()
    product, separate = _product(model, data)
    used = np.broadcast_to(data.weights[..., None, :] > 0, data.x.shape)
    x = np.asarray(data.x)[None]
    shuffled = np.take_along_axis(x, permutations(used, n_resamples, key), -1)
    many = data.replaced(np.concatenate([x, shuffled]))
    fits = run(model, many, _from(product, model, chosen))
    statistics = ratio(loglik(fits), separate)
    return by_resampling(statistics[0], statistics[1:], rounding(fits)[0])


def _product(model: Model, data: DataSets) -> tuple[np.ndarray, np.ndarray]:
    """The ``c`` of the product of the marginal fits, and its log-likelihood."""
    space, total = model.space, np.zeros(data.batch)
    product = np.eye(1, model.density.rank, dtype=data.x.dtype)[0]
    for k, (m, turn) in enumerate(zip(space.order, space.period, strict=True)):
        margin = data.replaced(data.x[..., k : k + 1, :])
        one = run(Request("circle", m, turn).model(), margin, Options())
        product = product[..., None] * np.asarray(one.c)[..., None, :]
        product, total = product.reshape(*data.batch, -1), total + loglik(one)
    return product.reshape(data.batch + model.density.shape), total


def _from(start: np.ndarray, model: Model, options: Options) -> Options:
    """With ``start`` as the first, unless any start will do."""
    provable = model.density.search.bound_closes
    return options if provable else dataclasses.replace(options, init=start)
