"""Regression of an angle on covariates, and the choice of its order."""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal, Unpack, cast

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._advice import passes
from jaxnnts._advice.weights import require_counts
from jaxnnts._base import checks
from jaxnnts._fitting.result import Regression, warn_unless_converged
from jaxnnts._fitting.run import FitKeywords, Options, run
from jaxnnts._inference.validation import cross_validated
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.design import Design
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_COEFFICIENTS

_ORDERS = (1, 2, 4, 8, 16, 32, 64)


@takes_labels
def regress(
    theta: Data | str,
    x: object,
    order: int | Literal["auto"] = 4,
    *,
    dim: Dim | None = None,
    rank: int | None = None,
    penalty: ArrayLike | None = None,
    weights: Data | None = None,
    clusters: Labels | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **options: Unpack[FitKeywords],
) -> Regression:
    """Fit the density of an angle given covariates, of any shape and number of modes.

    It is a sum of ``rank`` squares whose coefficients are linear in the covariates.
    There is no certificate: the status is at best ``BEST_FOUND``, and ``gap`` is
    infinite. The units of the columns do not change the answer.

    Args:
        theta: Angles ``(..., n)``, or a list or dict of data sets. Or a formula, such
            as ``"wind ~ C(site) + periodic(hour, 24) + bs(speed, df=4)"``, which needs
            the ``formula`` extra.
        x: The design matrix ``(..., n, p)``, intercept included, or a list or dict of
            them. For a formula, a DataFrame.
        order: The highest frequency ``M``; ``p·(M + 1)`` is at most 1025. ``"auto"``
            tries 1, 2, 4, 8, … by five-fold cross-validation, until one does worse.
        rank: The number of squares. At the default, ``M + 1``, local maxima are slight.
        penalty: For too few rows: positive, and ``(...)`` for each data set. It is
            charged on each row, for the variance of the coefficients over the rows, and
            so shrinks towards one density for all. Try 0.01 to 1 on held-out rows.
        weights: ``(..., n)``.
        clusters: For ``order="auto"``: labels, the name of a column, or ``"rows"``; see
            `bootstrap`.
        period: One full turn in the unit of the angles; by default 2π.
        resolution: The step that the angles were rounded to.
        dim: As for `fit`.
        **options: As for `fit`. There is one random start by default. ``tol`` and
            ``max_iter`` apply to the final fit, and not to the folds of ``"auto"``.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> speed = rng.uniform(-1, 1, 400)
        >>> x = np.stack([np.ones(400), speed], 1)
        >>> fit = nnts.regress(rng.vonmises(2 + speed, 4), x, order=4)
        >>> print(fit.predict([[1, -0.8], [1, 0.8]]).mean_direction().round())
        [1. 3.]
    """
    if isinstance(theta, str):
        design, data = Design.of_formula(theta, x, weights), x
    else:
        design, data = Design.of_matrix(x), (theta, x)
    chosen, auto = Options.of(options), isinstance(order, str)
    if auto:
        checks.choice("order, if not a number,", order, ["auto"])
    request = Request(
        "circle", 1 if auto else order, period, "regression", resolution, rank, design
    )
    model, seen = request.read(
        data, weights, chosen.nan_policy, clusters=clusters, penalty=penalty
    )
    if auto:
        require_counts(seen, "the order", "a number as order=")
        model = _best(lambda m: request._replace(order=m).model(), seen, chosen)
    if seen.is_concrete:
        model = model.with_design(_with_reach(design, seen.usable()))
    fit = run(model, seen, chosen)
    passes.of_regression(model, seen, fit.c, auto)
    warn_unless_converged(fit, chosen.expected)
    return cast(Regression, fit)


def _best(model_at: Callable[[int], Model], data: DataSets, options: Options) -> Model:
    """The order of best held-out likelihood, of all the data sets together."""
    if options.init is not None:
        raise TypeError('order="auto" fits many orders, so it takes no init')
    batch = np.broadcast_shapes(data.batch, np.shape(data.extras.get("penalty", 0)))
    rows = data._replace(batch=batch).usable().rows(np.arange(math.prod(batch)))
    # Near enough to rank the orders.
    options = dataclasses.replace(options, tol=1e-4, max_iter=60, history=False)
    # Fewer failed data sets come first, so one that always fails decides nothing.
    scores: list[tuple[int, float]] = []
    for order in _ORDERS:
        too_large = rows.extras["transform"].shape[-1] * (order + 1) > MAX_COEFFICIENTS
        if too_large or (len(scores) > 2 and scores[-1] < max(scores)):
            break
        orders = np.full((*rows.batch, 1, 1), order, np.int32)
        found, _ = cross_validated(model_at(order), rows, options, orders)
        sound = found[np.isfinite(found)]
        scores.append((sound.size, sound.sum()))
    return model_at(_ORDERS[scores.index(max(scores))])


def _with_reach(design: Design, data: DataSets) -> Design:
    """A design that knows how far its rows reach, for `Regression.predict`."""
    lengths = np.linalg.norm(np.asarray(data.covariates), axis=-2)
    reach = float(np.where(data.weights > 0, lengths, 0).max())
    return dataclasses.replace(design, reach=reach or None)
