"""What the bootstrap and the tests share: their data, their refits, and their parts."""

import dataclasses
from collections.abc import Callable, Mapping

import jax
import numpy as np
from jax import Array

from jaxnnts._advice import passes
from jaxnnts._base import checks
from jaxnnts._base.arrays import in_parts
from jaxnnts._base.devices import fetch, gathered, home
from jaxnnts._base.status import Status
from jaxnnts._base.wording import which
from jaxnnts._fitting.result import AnyFit, Fit, exposure_of, extras_of
from jaxnnts._fitting.run import Options, run
from jaxnnts._inputs.data import NAN_POLICIES, DataSets
from jaxnnts._models.model import Model
from jaxnnts.core._search import ROUND

AT_ONCE = 2**22  # Numbers in one array of resamples, unless one data set has more.


def data_of(
    fit: AnyFit,
    data: object,
    weights: object,
    clusters: object,
    exposure: object = None,
    policy: str = "raise",
    resamples: bool = True,
    for_errors: bool = False,
) -> DataSets:
    """The usable data that ``fit`` was made from.

    A method that ``resamples`` refuses fractions of a repeat, so it need not warn.
    """
    model = checks.instance("fit", fit, Fit)._model
    fit = gathered(fit)
    failed = fit._failed
    _require_fitted(fit, checks.choice("nan_policy", policy, NAN_POLICIES))
    if exposure is None and fit.exposure is not None:
        exposure = exposure_of(fit)
    # The data of a failed fit may hold anything, and so may its extras.
    spoilt = failed.any() and (fetch(fit.status)[failed] != Status.NO_DATA).any()
    extras = {
        k: np.where(failed.T, 1, fetch(v).T).T if failed.any() and k != "edges" else v
        for k, v in extras_of(fit).items()
    }
    policy = "propagate" if spoilt else "omit"
    seen = model.read(data, weights, policy, clusters, exposure, **extras)
    batch = checks.broadcast(fit=fit.batch_shape, data=seen.batch)
    seen = seen._replace(batch=batch, home=seen.home or home(fit.c)).usable()
    if failed.any():
        seen = seen._replace(weights=np.where(failed[..., None], 0, seen.weights))
    if batch != fit.batch_shape or not _reproduces(fit, seen):
        raise ValueError(
            "data, weights and any exposure must be those of the fit, in its unit, "
            "but they do not give its log-likelihood"
        )
    passes.of_inference(model, seen, fit.c, fit._each_order, not resamples, for_errors)
    return seen


def _require_fitted(fit: AnyFit, policy: str) -> None:
    """A batch may have holes, and under ``"propagate"`` bad data sets too."""
    if not (bad := fit._failed).any() or (bad.ndim and policy == "propagate"):
        return
    status = fetch(fit.status)
    if (bad := bad & ((status != Status.NO_DATA) | (bad.ndim == 0))).any():
        cause = Status(int(status[bad][0]))
        advice = '. Leave such data sets out, or pass nan_policy="propagate"'
        raise ValueError(
            f"the fit{which(bad)} has no result to go on from, since its status "
            f"is {cause.name}: {cause.message}{advice * (bad.ndim > 0)}"
        )


def _reproduces(fit: AnyFit, data: DataSets) -> bool:
    w, each = data.weights, fit._model.likelihoods(fit.c, data)
    with np.errstate(divide="ignore", invalid="ignore"):
        error = (w * np.log(np.where(w > 0, each, 1))).sum(-1) - fetch(fit.loglik)
    return bool(((abs(error) <= 1e-3 * w.sum(-1)) | fit._failed).all())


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
        start = np.nan_to_num(fetch(fit.c), nan=1)
        options = dataclasses.replace(options, init=np.pad(start, widths))
    each = None if orders is None else raised(fetch(orders))
    return run(model.at(higher), data, options, each)


def policy_of(keywords: Mapping[str, object]) -> str:
    policy = keywords.get("nan_policy", "raise")
    return checks.choice("nan_policy", policy, NAN_POLICIES)


def resampling_options(model: Model, keywords: Mapping[str, object]) -> Options:
    """The caller's options, with one round of starts where there would be a search."""
    options = Options.of(keywords)
    policy_of(keywords)
    options.nan_policy = "raise"  # It is for reading the data; resamples have no NaN.
    if model.starts > ROUND and options.n_starts is None:
        return dataclasses.replace(options, n_starts=ROUND)
    return options


def parts_in_use(used: np.ndarray, size: float) -> list[np.ndarray] | None:
    """The flat places of the data sets that are ``used``, a few at a time.

    Each data set has so many numbers as ``size``. It is None if all can go at once.
    """
    parts = in_parts(np.flatnonzero(used), size, AT_ONCE)
    return None if used.all() and not parts[1:] else parts


def key_for(key: Array | None, part: int) -> Array:
    """The parts must not repeat each other's draws."""
    return jax.random.fold_in(checks.random_key(key), part)


def spread(values: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Rows for the data sets that were ``used``, in the batch's shape; else NaN."""
    whole = np.full(used.shape + values.shape[1:], np.nan, values.dtype)
    whole[used] = values
    return whole
