"""Whether the angles of a point on the torus are independent."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import Options, RefitKeywords, run
from jaxnnts._inference.hypotheses import (
    Hypothesis,
    Pair,
    Rank,
    Resampled,
    likelihoods_of,
    loglik,
    ratio,
    rounding,
    run_test,
)
from jaxnnts._inference.outcome import TestResult
from jaxnnts._inference.resampling import policy_of
from jaxnnts._inference.units import permutations
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model


@takes_labels
def independence_test(
    angles: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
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
        dim: As for `fit`.
        **options: As for `fit`. Unless ``rank`` is ``"auto"``, every joint fit has 8
            starts by default, the first of them ``init`` or else the product of the
            marginal fits. Those are certified, and take no options.

    Examples:
        >>> angles = nnts.TorusNNTS([[1, 0], [0, 1]]).sample(jax.random.key(0), 100)
        >>> nnts.independence_test(angles, (1, 1), n_resamples=99).pvalue.item()
        0.01
    """
    request = Request("torus", order, period, rank=rank)
    model, data = request.read(angles, weights, policy_of(options), clusters=clusters)
    if len(model.space.order) < 2:
        raise ValueError("independence needs at least two angles")
    return run_test(Independence(model, data, options), "resample", n_resamples, key)


class Independence(Hypothesis):
    """The model is the alternative, and the null is the product of the margins."""

    def resampled(self, count: int, key: Array | None) -> Resampled:
        data = self.data.repeated()
        product, separate = _product(self.model, data)
        used = np.broadcast_to(data.weights[..., None, :] > 0, data.x.shape)
        x = np.asarray(data.x)[None]
        shuffled = np.take_along_axis(x, permutations(used, count, key), -1)
        fits = self._joint(data.replaced(np.concatenate([x, shuffled])), product)
        statistics = ratio(loglik(fits), separate)
        return statistics[0], statistics[1:], rounding(fits)[0]

    def likelihoods(self, many: DataSets) -> Pair:
        product, _ = _product(self.model, many)
        joint = likelihoods_of(self._joint(many, product), many)
        return joint, self.model.likelihoods(product, many)

    def _joint(self, data: DataSets, product: np.ndarray) -> AnyFit:
        """From ``product``, unless the caller gave a start or any will do."""
        if self.options.init is not None or self.model.bound_closes:
            return self.fit(data)
        return run(self.model, data, dataclasses.replace(self.options, init=product))


def _product(model: Model, data: DataSets) -> tuple[np.ndarray, np.ndarray]:
    """The ``c`` of the product of the marginal fits, and its log-likelihood."""
    space, total = model.space, np.zeros(data.batch)
    product = np.eye(1, model.rank, dtype=data.x.dtype)[0]
    for k, (m, turn) in enumerate(zip(space.order, space.period, strict=True)):
        margin = data.replaced(data.x[..., k : k + 1, :])
        one = run(Request("circle", m, turn).model(), margin, Options())
        product = product[..., None] * np.asarray(one.c)[..., None, :]
        product, total = product.reshape(*data.batch, -1), total + loglik(one)
    return product.reshape(data.batch + model.shape), total
