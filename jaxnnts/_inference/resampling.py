"""What the bootstrap and the tests share: their data and their refits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._devices import fetch, home
from jaxnnts._families.base import D, Family
from jaxnnts._families.observations import Given, Observations
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.result import Fit, family_of, orders_of
from jaxnnts._fitting.run import run
from jaxnnts._fitting.search import ROUND


def concrete(data: Observations) -> Observations:
    """The data in NumPy, in the full shape of the batch."""
    if is_traced(data.x, data.weights):
        raise TypeError("resampling runs eagerly: call it outside JAX transformations")
    x, w = fetch(data.x), fetch(data.weights)
    x = np.broadcast_to(x, data.batch + x.shape[-2:])
    return data.replaced(x, np.broadcast_to(w, data.batch + w.shape[-1:]))


def data_of(fit: Fit[Any], data: Any, weights: Any) -> Observations:
    """The observations that ``fit`` was made from, with omitted ones at weight zero."""
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}")
    seen = family_of(fit).observe(data, weights, "omit", Given(fit.edges, fit.axis))
    batch = checks.broadcast(fit=fit.batch_shape, data=seen.batch)
    seen = concrete(seen._replace(batch=batch, device=seen.device or home(fit.c)))
    seen = seen.replaced(weights=np.where(np.isfinite(seen.x).all(-2), seen.weights, 0))
    if batch != fit.batch_shape or not _reproduces(fit, seen):
        raise ValueError(
            "data and weights must be those of the fit, in its unit, "
            "but they do not give its log-likelihood"
        )
    return seen


def _reproduces(fit: Fit[Any], data: Observations) -> bool:
    w, each = data.weights, family_of(fit).likelihoods_of(fit.dist, data)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (w * np.log(np.where(w > 0, each, 1))).sum(-1) - fetch(fit.loglik)
    return bool((abs(error) <= 1e-3 * w.sum(-1)).all())


def refit(fit: Fit[D], data: Observations, options: Options, more: int = 0) -> Fit[D]:
    """Fit other data as ``fit`` was fitted, but at ``more`` orders on each angle.

    Where local maxima are real, ``fit`` is the first start, unless ``options`` has one.
    """
    family, orders = family_of(fit), orders_of(fit)
    if not family.concave and options.init is None:
        widths = [(0, 0)] * len(fit.batch_shape) + [(0, more)] * len(family.order)
        options = dataclasses.replace(options, init=np.pad(fetch(fit.c), widths))
    family = family.at(tuple(m + more for m in family.order))
    return run(family, data, options, None if orders is None else fetch(orders) + more)


def resampling_options(family: Family[Any], keywords: Mapping[str, Any]) -> Options:
    """The caller's options, with one round of starts where there would be a search."""
    options = Options.of(keywords)
    if options.nan_policy != "raise":
        raise ValueError(
            "resampling takes no nan_policy: drop the missing values first"
        )
    if not family.concave and options.n_starts is None:
        return dataclasses.replace(options, n_starts=ROUND)
    return options
