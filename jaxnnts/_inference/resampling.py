"""What the bootstrap and the tests share: their data and their refits."""

import dataclasses
from collections.abc import Callable, Mapping

import numpy as np

from jaxnnts._advice import passes
from jaxnnts._base import checks
from jaxnnts._base.devices import fetch, gathered, home, is_traced
from jaxnnts._base.status import Status
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._base.wording import which
from jaxnnts._fitting.result import AnyFit, Fit, exposure_of, extras_of
from jaxnnts._fitting.run import Options, run
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts.core._search import ROUND


def data_of(
    fit: AnyFit,
    data: object,
    weights: object,
    clusters: object,
    resamples: bool = True,
    exposure: object = None,
) -> DataSets:
    """The usable data that ``fit`` was made from.

    A method that ``resamples`` refuses fractions of a repeat, so it need not warn.
    """
    model = checks.instance("fit", fit, Fit)._model
    _require_fitted(fit)
    fit = gathered(fit)
    exposure = exposure_of(fit) if exposure is None else exposure
    seen = model.read(data, weights, "omit", clusters, exposure, **extras_of(fit))
    batch = checks.broadcast(fit=fit.batch_shape, data=seen.batch)
    seen = seen._replace(batch=batch, home=seen.home or home(fit.c)).usable()
    if batch != fit.batch_shape or not _reproduces(fit, seen):
        raise ValueError(
            "data, weights and any exposure must be those of the fit, in its unit, "
            "but they do not give its log-likelihood"
        )
    passes.of_inference(model, seen, fit.c, fit._orders, not resamples)
    return seen


def _require_fitted(fit: AnyFit) -> None:
    if is_traced(fit.status):
        return
    status = fetch(fit.status)
    if (bad := status >= Status.BAD_DATA).any():
        cause = Status(int(status[bad][0]))
        advice = ". Leave such data sets out, as fit[good] and data[good]" * (
            bad.ndim > 0
        )
        raise ValueError(
            f"the fit{which(bad)} has no result to go on from, since its status "
            f"is {cause.name}: {cause.message}{advice}"
        )


def warn_if_uniform(fit: AnyFit) -> None:
    """Warn of fits of order zero, whose density cannot vary. Only a rate still can."""
    orders = fit._orders
    each = np.array(fit._model.space.order) if orders is None else fetch(orders)
    if fit.exposure is None and (uniform := ~each.any(-1)).any():
        warn(
            InferenceWarning,
            f"the order is 0{which(uniform)}, so the density is always uniform, "
            "and its errors and intervals have no width: fit a higher order",
        )


def _reproduces(fit: AnyFit, data: DataSets) -> bool:
    w, each = data.weights, fit._model.likelihoods(fit.c, data)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (w * np.log(np.where(w > 0, each, 1))).sum(-1) - fetch(fit.loglik)
    return bool((abs(error) <= 1e-3 * w.sum(-1)).all())


def refit(
    fit: AnyFit,
    data: DataSets,
    options: Options,
    raised: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> AnyFit:
    """Fit other data as ``fit`` was fitted, but with its orders ``raised``.

    Where local maxima are real, ``fit`` is the first start, unless ``options`` has one.
    """
    model, orders = fit._model, fit._orders
    order = model.space.order
    higher = tuple(raised(np.array(order)).tolist())
    if model.starts and not model.bound_closes and options.init is None:
        widths = [(0, 0)] * (fit.c.ndim - len(order)) + [
            (0, k) for k in np.subtract(higher, order)
        ]
        options = dataclasses.replace(options, init=np.pad(fetch(fit.c), widths))
    each = None if orders is None else raised(fetch(orders))
    return run(model.at(higher), data, options, each)


def resampling_options(model: Model, keywords: Mapping[str, object]) -> Options:
    """The caller's options, with one round of starts where there would be a search."""
    options = Options.of(keywords)
    if options.nan_policy != "raise":
        raise ValueError(
            "resampling takes no nan_policy: drop the missing values first"
        )
    if model.starts > ROUND and options.n_starts is None:
        return dataclasses.replace(options, n_starts=ROUND)
    return options
