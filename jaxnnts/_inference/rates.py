"""What the bootstrap of a rate needs beyond that of its density."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.devices import fetch
from jaxnnts._fitting.result import (
    AnyFit,
    exposure_of,
    mean_rate_of,
    model_of,
    rate_over_density,
)
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import gram_of
from jaxnnts._series.fourier import TURN
from jaxnnts._smoother.waves import waves_of


def random_totals(data: DataSets, count: int, key: Array | None) -> np.ndarray:
    """``(count, ...)``: factors by which the number of units could have differed.

    A resample has as many units as the data, but the number of events is random too.
    """
    units = data.sizes() if data.clusters is None else Clusters.of(data).count
    rng = checks.generator(key).spawn(1)[0]
    return rng.gamma(units, 1 / units, (count, *data.batch))


def with_rates_times(fit: AnyFit, factors: np.ndarray) -> AnyFit:
    mean = fetch(mean_rate_of(fit))
    return dataclasses.replace(fit, _mean_rate=(mean * factors).astype(mean.dtype))


def spread_of_root(fit: AnyFit, resamples: AnyFit, x: ArrayLike) -> np.ndarray:
    """The standard deviation of the root of a smooth rate at ``x``, after the batch.

    It depends on the exposure near ``x`` but hardly on the rate, so it also holds where
    there were too few events to resample. The resamples set only its overall size.
    """
    model, looked = model_of(fit), exposure_of(fit)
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
