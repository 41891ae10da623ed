"""The fits that a bootstrap makes to its resamples, and their rates under exposure."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN
from jaxnnts._base.devices import fetch
from jaxnnts._base.status import Status
from jaxnnts._fitting.result import AnyFit, exposure_of, warn_unless_converged
from jaxnnts._fitting.run import Options, run
from jaxnnts._inference.candidates import Candidates, highest_allowed
from jaxnnts._inference.resampling import refit
from jaxnnts._inference.units import resampled
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import gram_of
from jaxnnts._smoother.waves import waves_of

# A smooth fit is also resampled at this share of its penalty, this share as often.
_SHARE = 4
_FEWEST = 200


def refits(
    fit: AnyFit, seen: DataSets, count: int, key: Array | None, options: Options
) -> tuple[AnyFit, AnyFit | None]:
    """The fields of a `Bootstrap` after its first."""
    many, rough = resampled(seen, count, key), None
    resamples = refit(fit, many, options)
    warn_unless_converged(resamples, Status.NO_DATA)
    if "penalty" in fit._model.extras:
        some = np.concatenate(
            [seen.weights[None], many.weights[: quarter_of(count) - 1]]
        )
        allowed = highest_allowed(fit._model, seen)
        rough = _undersmoothed(fit, seen.replaced(weights=some), allowed, options)
    if seen.exposure is None:
        return resamples, rough
    # A resample has as many units as the data, but the number of events is random too.
    units = seen.sizes() if seen.clusters is None else Clusters.of(seen).count
    rng, units = checks.generator(key).spawn(1)[0], np.maximum(units, 1)
    totals = rng.gamma(units, 1 / units, (count, *seen.batch))
    if rough is not None:
        rough = _with_rates_times(rough, np.insert(totals, 0, 1, 0)[: len(rough.n)])
    return _with_rates_times(resamples, totals), rough


def _undersmoothed(
    fit: AnyFit, data: DataSets, allowed: np.ndarray, options: Options
) -> AnyFit:
    """A smooth ``fit`` made again with finer detail, as far as that is ``allowed``."""
    model, own = fit._model, fit._each_order
    raised, top = Candidates(model.space).undersmoothed, np.array(model.space.order)
    each = np.clip(allowed, own, raised(own)).astype(np.int32)
    # Where the order more than doubles, the whole kernel narrows with it.
    share = np.minimum((own.max(-1).clip(2) / each.max(-1).clip(2)) ** 2, 1 / _SHARE)
    data = data.with_extras(penalty=data.extras["penalty"] * share)
    return run(model.at(tuple(raised(top).tolist())), data, options, each)


def quarter_of(count: int) -> int:
    """How many fits make a quarter of ``count`` resamples, with the fit itself."""
    return max(-(-(count + 1) // _SHARE), min(count + 1, _FEWEST))


def _with_rates_times(fit: AnyFit, factors: np.ndarray) -> AnyFit:
    mean = fetch(fit._mean_rate)
    return dataclasses.replace(fit, _mean_rate=(mean * factors).astype(mean.dtype))


def spread_of_root(fit: AnyFit, resamples: AnyFit, x: ArrayLike) -> np.ndarray:
    """The standard deviation of the root of a smooth rate at ``x``, after the batch.

    It depends on the exposure near ``x`` but hardly on the rate, so it also holds where
    there were too few events to resample. The resamples set only its overall size.
    """
    model, k = fit._model, np.arange(fit._model.basis.size)
    gram = np.asarray(gram_of(model.space, exposure_of(fit)).matrix, complex)
    spectrum = jnp.vectorize(waves_of(model.basis).spectrum, signature="(d),()->(k)")
    s = fetch(jax.jit(spectrum)(fit._each_order, fit.penalty)).astype(float)
    used = s > 0
    peak = np.linalg.eigvalsh(gram * used[..., None] * used[..., None, :])[..., -1:]
    # Half of the Hessian is 2G + g(1/s − 1). Functions that are not used cannot vary.
    stiffness = peak * (1 / s.clip(1e-12) - 1) + 1e-9
    inverse = np.linalg.inv(2 * gram + stiffness[..., None] * np.eye(k.size))
    covariance = inverse @ gram @ inverse

    def root(f: AnyFit) -> np.ndarray:
        return fetch(f.c) * np.sqrt(fetch(f._mean_rate))[..., None]

    changes = (root(resamples) - root(fit))[..., None]
    seen = (changes.conj() * (gram @ changes)).real.sum((-1, -2)).mean(0)
    size = seen / np.einsum("...kl,...lk->...", covariance, gram).real
    waves = np.exp(1j * TURN / fit.period * np.ravel(x)[:, None] * k)
    variance = ((waves @ covariance) * waves.conj()).real.sum(-1) * size[..., None]
    return np.sqrt(variance.clip(0)).reshape(fit.batch_shape + np.shape(x))
