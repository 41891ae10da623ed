"""Regression of an angle on covariates."""

from typing import Unpack, cast

from numpy.typing import ArrayLike

from jaxnnts._fitting.api import fit_request
from jaxnnts._fitting.options import FitKeywords, Options
from jaxnnts._fitting.result import Regression
from jaxnnts._inputs.data import Data
from jaxnnts._inputs.design import Design
from jaxnnts._models.catalogue import Request


def regress(
    theta: Data | str,
    x: object,
    order: int = 4,
    *,
    rank: int | None = None,
    penalty: ArrayLike | None = None,
    weights: Data | None = None,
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
        order: The highest frequency ``M``; ``p·(M + 1)`` is at most 1025.
        rank: The number of squares. At the default, ``M + 1``, local maxima are slight.
        penalty: For too few rows: positive, and ``(...)`` for each data set. It is
            charged on each row, for the variance of the coefficients over the rows, and
            so shrinks towards one density for all. Try 0.01 to 1 on held-out rows.
        weights: ``(..., n)``.
        period: One full turn in the unit of the angles; by default 2π.
        resolution: The step that the angles were rounded to.
        **options: As for `fit`. There is one random start by default.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> speed = rng.uniform(-1, 1, 400)
        >>> x = np.stack([np.ones(400), speed], 1)
        >>> fit = nnts.regress(rng.vonmises(2 + speed, 4), x, order=3)
        >>> print(fit.predict([[1, -0.8], [1, 0.8]]).mean_direction().round())
        [1. 3.]
    """
    if isinstance(theta, str):
        design, data = Design.of_formula(theta, x, weights), x
    else:
        design, data = Design.of_matrix(x), (theta, x)
    request = Request("circle", order, period, "regression", resolution, rank, design)
    fit = fit_request(request, data, weights, Options.of(options), penalty=penalty)
    return cast(Regression, fit)
