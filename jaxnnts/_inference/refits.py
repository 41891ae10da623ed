"""The fits that a bootstrap makes to its resamples."""

import dataclasses
import functools
from collections.abc import Callable

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.devices import fetch
from jaxnnts._base.processes import split_arrays
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.result import (
    AnyFit,
    model_of,
    orders_of,
    rate_over_density,
    warn_unless_converged,
)
from jaxnnts._fitting.run import run
from jaxnnts._inference.candidates import Candidates, highest_allowed
from jaxnnts._inference.parts import Part, shared_out
from jaxnnts._inference.rates import random_totals, with_rates_times
from jaxnnts._inference.resampling import data_of, refit, warn_if_uniform
from jaxnnts._inference.units import resampled
from jaxnnts._inputs.data import DataSets

# A smooth fit is also resampled at this share of its penalty, this share as often.
_SHARE = 4
_FEWEST = 200


def refits(
    part: Part | None,
    *,
    fit: AnyFit,
    data: object,
    weights: object,
    clusters: object,
    exposure: object,
    key: Array | None,
    init: ArrayLike | None,
    count: int,
    options: Options,
) -> tuple[AnyFit, Array | None, Array | None]:
    """The fields of a `Bootstrap` after its first, for ``part`` of a batch or for all.

    If the data are split between processes in some other way, they are gathered, and
    the processes share out the resamples.
    """
    # An init may differ between the resamples, so they are then not shared out.
    split = split_arrays(data, weights, fit) if init is None else []
    fit = jax.tree.map(fetch, fit) if split else fit
    seen = data_of(fit, data, weights, clusters, exposure=exposure)
    warn_if_uniform(fit)
    options, model = dataclasses.replace(options, init=init), model_of(fit)
    if part is not None:  # Or every part would make the same draws.
        key = jax.random.fold_in(checks.random_key(key), int(part.rows[0]))

    def refitted(sets: DataSets, how: Callable[..., AnyFit] = refit) -> AnyFit:
        def some(rows: np.ndarray) -> AnyFit:
            own = sets.replaced(weights=sets.weights[rows])._replace(home=None)
            return how(fit, own, options)

        if split:
            return shared_out(some, len(sets.weights), split[0])
        return how(fit, sets, options)

    many = resampled(seen, count, key)
    resamples = refitted(many)
    warn_unless_converged(resamples)
    if seen.exposure is not None:
        totals = random_totals(seen, count, key)
        resamples = with_rates_times(resamples, totals)
    if "penalty" not in model.extras:
        return resamples, None, None
    some = np.concatenate([seen.weights[None], many.weights[: quarter_of(count) - 1]])
    less = seen.replaced(weights=some).with_extras(
        penalty=seen.extras["penalty"] / _SHARE
    )
    allowed = highest_allowed(model, seen)
    rough = refitted(less, functools.partial(_at_higher_orders, allowed))
    if seen.exposure is None:
        return resamples, rough.c, None
    totals = np.concatenate([np.ones_like(totals[:1]), totals])[: len(some)]
    return resamples, rough.c, rate_over_density(with_rates_times(rough, totals))


def _at_higher_orders(
    allowed: np.ndarray, fit: AnyFit, data: DataSets, options: Options
) -> AnyFit:
    """A smooth ``fit`` made again with finer detail, as far as that is ``allowed``."""
    model, orders = model_of(fit), orders_of(fit)
    raised, top = Candidates(model.space).undersmoothed, np.array(model.space.order)
    own = top if orders is None else fetch(orders)
    each = np.clip(allowed, own, raised(own)).astype(np.int32)
    return run(model.at(tuple(raised(top).tolist())), data, options, each)


def quarter_of(count: int) -> int:
    """How many fits make a quarter of ``count`` resamples, with the fit itself."""
    return max(-(-(count + 1) // _SHARE), min(count + 1, _FEWEST))
