"""The fits that a bootstrap makes to its resamples."""

import numpy as np
from jax import Array

from jaxnnts._base.devices import fetch
from jaxnnts._fitting.result import (
    AnyFit,
    model_of,
    orders_of,
    rate_over_density,
    warn_unless_converged,
)
from jaxnnts._fitting.run import Options, run
from jaxnnts._inference.candidates import Candidates, highest_allowed
from jaxnnts._inference.rates import random_totals, with_rates_times
from jaxnnts._inference.resampling import refit
from jaxnnts._inference.units import resampled
from jaxnnts._inputs.data import DataSets

# A smooth fit is also resampled at this share of its penalty, this share as often.
_SHARE = 4
_FEWEST = 200


def refits(
    fit: AnyFit, seen: DataSets, count: int, key: Array | None, options: Options
) -> tuple[AnyFit, Array | None, Array | None]:
    """The fields of a `Bootstrap` after its first."""
    model, many = model_of(fit), resampled(seen, count, key)
    resamples = refit(fit, many, options)
    warn_unless_converged(resamples)
    if seen.exposure is not None:
        totals = random_totals(seen, count, key)
        resamples = with_rates_times(resamples, totals)
    if "penalty" not in model.extras:
        return resamples, None, None
    some = np.concatenate([seen.weights[None], many.weights[: quarter_of(count) - 1]])
    rough = _undersmoothed(
        fit, seen.replaced(weights=some), highest_allowed(model, seen), options
    )
    if seen.exposure is None:
        return resamples, rough.c, None
    totals = np.concatenate([np.ones_like(totals[:1]), totals])[: len(some)]
    return resamples, rough.c, rate_over_density(with_rates_times(rough, totals))


def _undersmoothed(
    fit: AnyFit, data: DataSets, allowed: np.ndarray, options: Options
) -> AnyFit:
    """A smooth ``fit`` made again with finer detail, as far as that is ``allowed``."""
    model, orders = model_of(fit), orders_of(fit)
    raised, top = Candidates(model.space).undersmoothed, np.array(model.space.order)
    own = top if orders is None else fetch(orders)
    each = np.clip(allowed, own, raised(own)).astype(np.int32)
    # Where the order more than doubles, the whole kernel narrows with it.
    share = np.minimum((own.max(-1).clip(2) / each.max(-1).clip(2)) ** 2, 1 / _SHARE)
    data = data.with_extras(penalty=data.extras["penalty"] * share)
    return run(model.at(tuple(raised(top).tolist())), data, options, each)


def quarter_of(count: int) -> int:
    """How many fits make a quarter of ``count`` resamples, with the fit itself."""
    return max(-(-(count + 1) // _SHARE), min(count + 1, _FEWEST))
