"""What the bootstrap and the tests share: their data and their refits."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._devices import fetch, home
from jaxnnts._families.base import MAX_COEFFICIENTS, D, Family
from jaxnnts._families.observations import Given, Observations
from jaxnnts._families.scrutiny import orders_needed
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


def usable(data: Observations) -> Observations:
    """`concrete` data, in which the slots that a fit omits have weight zero."""
    data = concrete(data)
    return data.replaced(weights=np.where(np.isfinite(data.x).all(-2), data.weights, 0))


def data_of(fit: Fit[Any], data: Any, weights: Any) -> Observations:
    """The `usable` observations that ``fit`` was made from."""
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}")
    family = family_of(fit)
    transform = None if fit.transform is None else fetch(fit.transform)
    given = Given(fit.edges, fit.axis, transform=transform)
    seen = family.observe(data, weights, "omit", given)
    batch = checks.broadcast(fit=fit.batch_shape, data=seen.batch)
    device = seen.device or home(fit.c)
    seen = usable(seen._replace(batch=batch, device=device))
    if batch != fit.batch_shape or not _reproduces(fit, seen):
        raise ValueError(
            "data and weights must be those of the fit, in its unit, "
            "but they do not give its log-likelihood"
        )
    warn_if_too_wide(family, seen, orders_of(fit))
    return seen._replace(penalty=None if fit.penalty is None else fetch(fit.penalty))


def warn_if_too_wide(
    family: Family[Any], data: Observations, orders: Any = None
) -> None:
    """Warn where no density of the order is as narrow as `usable` data."""
    needed = orders_needed(*family.arcs(data), data.weights[..., None, :])
    have = np.array(family.order) if orders is None else fetch(orders)
    have = np.broadcast_to(have[..., : needed.shape[-1]], needed.shape)
    if (short := needed > have).any():
        first = tuple(np.argwhere(short)[0])
        axis = f" on axis {first[-1]}" * family.vectors
        enough = min(needed[first], MAX_COEFFICIENTS - 1)
        other = "" if family.vectors else ", or fit_smooth"
        checks.warn(
            f"order {have[first]}{axis} cannot be as narrow as the sample"
            f"{checks.which(short.any(-1))}, so this result describes the order more "
            f"than the data: use an order of {enough} or more{other}"
        )


def _reproduces(fit: Fit[Any], data: Observations) -> bool:
    family, w = family_of(fit), data.weights
    each = family.likelihoods_of(family.distribution(fit.c), data)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (w * np.log(np.where(w > 0, each, 1))).sum(-1) - fetch(fit.loglik)
    return bool((abs(error) <= 1e-3 * w.sum(-1)).all())


def refit(fit: Fit[D], data: Observations, options: Options, more: int = 0) -> Fit[D]:
    """Fit other data as ``fit`` was fitted, but at ``more`` orders on each angle.

    Where local maxima are real, ``fit`` is the first start, unless ``options`` has one.
    """
    family, orders = family_of(fit), orders_of(fit)
    if family.starts and not family.provable and options.init is None:
        ndim = len(family.order)
        widths = [(0, 0)] * (fit.c.ndim - ndim) + [(0, more)] * ndim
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
    if family.starts > ROUND and options.n_starts is None:
        return dataclasses.replace(options, n_starts=ROUND)
    return options
