"""The fits that a bootstrap makes to its resamples, and their rates under exposure."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.devices import fetch
from jaxnnts._base.status import Status
from jaxnnts._fitting.result import (
    AnyFit,
    exposure_of,
    rate_over_density,
    warn_unless_converged,
)
from jaxnnts._fitting.run import Options, run
from jaxnnts._inference.candidates import Candidates, highest_allowed
from jaxnnts._inference.resampling import refit
from jaxnnts._inference.units import resampled
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import gram_of
from jaxnnts._series.fourier import TURN
from jaxnnts._smoother.waves import waves_of

# A smooth fit is also resampled at this share of its penalty, this share as often.
_SHARE = 4
_FEWEST = 200


def refits(
    fit: AnyFit, seen: DataSets, count: int, key: Array | None, options: Options
) -> tuple[AnyFit, Array | None, Array | None]:
    """The fields of a `Bootstrap` after its first."""
    model, many = fit._model, resampled(seen, count, key)
    resamples = refit(fit, many, options)
    warn_unless_converged(resamples, Status.NO_DATA)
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
    model, orders = fit._model, fit._orders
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


def random_totals(data: DataSets, count: int, key: Array | None) -> np.ndarray:
    """``(count, ...)``: factors by which the number of units could have differed.

    A resample has as many units as the data, but the number of events is random too.
    """
    units = data.sizes() if data.clusters is None else Clusters.of(data).count
    rng = checks.generator(key).spawn(1)[0]
    units = np.maximum(units, 1)
    return rng.gamma(units, 1 / units, (count, *data.batch))


def with_rates_times(fit: AnyFit, factors: np.ndarray) -> AnyFit:
    mean = fetch(fit._mean_rate)
    return dataclasses.replace(fit, _mean_rate=(mean * factors).astype(mean.dtype))


def spread_of_root(fit: AnyFit, resamples: AnyFit, x: ArrayLike) -> np.ndarray:
    """The standard deviation of the root of a smooth rate at ``x``, after the batch.

    It depends on the exposure near ``x`` but hardly on the rate, so it also holds where
    there were too few events to resample. The resamples set only its overall size.
    """
    model, looked = fit._model, exposure_of(fit)
    assert looked is not None
    gram = np.asarray(gram_of(model.space, looked).matrix, complex)
    k, orders = np.arange(model.basis.size), np.asarray(fit.order, np.int32)
    spectrum = jnp.vectorize(waves_of(model.basis).spectrum, signature="(d),()->(k)")
    s = fetch(jax.jit(spectrum)(orders[..., None], fit.penalty)).astype(float)
    used = s > 0
    peak = np.linalg.eigvalsh(gram * used[..., None] * used[..., None, :])[..., -1:]
    # Half of the Hessian is 2G + g(1/s − 1). Functions that are not used cannot vary.
    stiffness = peak * (1 / s.clip(1e-12) - 1) + 1e-9
    inverse = np.linalg.inv(2 * gram + stiffness[..., None] * np.eye(k.size))
    covariance = inverse @ gram @ inverse

    roots = [
        fetch(f.c)
        * np.sqrt(fetch(rate_over_density(f)) / model.space.volume)[..., None]
        for f in (resamples, fit)
    ]
    changes = (roots[0] - roots[1])[..., None]
    seen = (changes.conj() * (gram @ changes)).real.sum((-1, -2)).mean(0)
    size = seen / np.einsum("...kl,...lk->...", covariance, gram).real
    waves = np.exp(1j * TURN / fit.period * np.ravel(x)[:, None] * k)
    variance = ((waves @ covariance) * waves.conj()).real.sum(-1) * size[..., None]
    return np.sqrt(variance.clip(0)).reshape(fit.batch_shape + np.shape(x))
