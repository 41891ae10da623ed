"""What the bootstrap and the tests share: their data, their draws and their refits."""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy.special

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._fitting.model import Model
from jaxnnts._fitting.result import Fit
from jaxnnts._fitting.run import Options, run
from jaxnnts._models.observations import Observations, check_size


def generator(key: Any) -> np.random.Generator:
    """NumPy's generator, seeded by a JAX key: it shuffles without compiling."""
    if is_traced(key):
        raise TypeError("resampling runs eagerly: call it outside JAX transformations")
    return np.random.default_rng(
        np.asarray(jax.random.key_data(checks.random_key(key)))
    )


def concrete(data: Observations) -> Observations:
    """The data in NumPy, in the full shape of the batch."""
    if is_traced(data.x, data.weights):
        raise TypeError("resampling runs eagerly: call it outside JAX transformations")
    x, w = checks.fetch(data.x), checks.fetch(data.weights)
    x = np.broadcast_to(x, data.batch + x.shape[-2:])
    return Observations(x, np.broadcast_to(w, data.batch + w.shape[-1:]), data.batch)


def data_of(fit: Fit, data: Any, weights: Any) -> Observations:
    """The observations that ``fit`` was made from, with omitted ones at weight zero."""
    if not isinstance(fit, Fit):
        raise TypeError(f"fit must be a Fit, not {type(fit).__name__}")
    seen = fit._model.observe(data, weights, fit.edges, "omit")
    batch = checks.broadcast(fit=fit.batch_shape, data=seen.batch)
    seen = concrete(seen._replace(batch=batch))
    missing = np.isnan(seen.x).any(-2)
    seen = seen._replace(weights=np.where(missing, 0, seen.weights))
    if batch != fit.batch_shape or not _reproduces(fit, seen):
        raise ValueError(
            "data and weights must be those of the fit, in its unit, "
            "but they do not give its log-likelihood"
        )
    return seen


def _reproduces(fit: Fit, data: Observations) -> bool:
    x, w = np.nan_to_num(data.x, nan=1, posinf=1, neginf=1), data.weights
    x = np.moveaxis(x, -1, 0)
    if fit.family == "grouped":
        likelihoods = fit.dist.arc_prob(
            x[..., 0] - x[..., 1] / 2, x[..., 0] + x[..., 1] / 2
        )
    else:
        likelihoods = fit.dist.prob(x if fit._model.vectors else x[..., 0])
    likelihoods = np.where(w > 0, np.moveaxis(np.asarray(likelihoods, float), 0, -1), 1)
    error = scipy.special.xlogy(w, likelihoods).sum(-1) - checks.fetch(fit.loglik)
    return bool((abs(error) <= 1e-3 * w.sum(-1)).all())


def whole_numbers(data: Observations) -> np.ndarray:
    """The size of each data set, for drawing another like it."""
    problem = "is {value:g}, but resampling needs whole numbers of observations"
    w = data.weights
    checks.require(w == np.round(w), "weights or counts", w, problem)
    return w.sum(-1, dtype=float).astype(np.int64)


def fit_quietly(
    model: Model, x: Any, weights: Any, options: Options, **extra: Any
) -> Fit:
    """Fit prepared observations as one batch, leaving the status to the caller."""
    batch = np.broadcast_shapes(x.shape[:-2], weights.shape[:-1])
    data = Observations(x, weights.astype(x.dtype, copy=False), batch)
    return run(model, data, options, **extra)


def refit(fit: Fit, x: Any, weights: Any, options: Options) -> Fit:
    """Fit the model of ``fit`` to resamples, which add one leading axis."""
    known = fit.axis is not None and not fit._model.free_axis
    return fit_quietly(
        fit._model,
        x,
        weights,
        options,
        orders=None if fit._orders is None else checks.fetch(fit._orders),
        axis=checks.fetch(fit.axis) if known else None,
        edges=fit.edges,
    )


def resampling_options(model: Model, keywords: dict[str, Any]) -> Options:
    """The caller's options, with one round of starts where there would be a search."""
    options = Options.of(keywords)
    if options.nan_policy != "raise":
        raise ValueError(
            "resampling takes no nan_policy: drop the missing values first"
        )
    if model.vectors and options.n_starts is None:
        return dataclasses.replace(options, n_starts=8)
    return options


def sample_like(fit: Fit, sizes: np.ndarray, count: int, key: Any) -> tuple[Any, Any]:
    """``count`` data sets from each fitted density, as ``x`` and weights."""
    n = int(sizes.max())
    check_size("the simulation", count * n * sizes.size * fit._model.basis.size)
    draws = np.asarray(fit.dist.sample(checks.random_key(key), (count, n)))
    x = np.moveaxis(draws if fit._model.vectors else draws[..., None], 1, -1)
    return x, np.arange(n) < sizes[..., None]
