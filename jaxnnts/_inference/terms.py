"""Whether a term of a regression matters."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import Options, SolverKeywords
from jaxnnts._fitting.result import Regression, model_of, warn_unless_converged
from jaxnnts._fitting.run import run
from jaxnnts._inference import sign_flips
from jaxnnts._inference.calibration import (
    TestResult,
    by_resampling,
    loglik,
    ratio,
    rounding,
)
from jaxnnts._inference.resampling import data_of
from jaxnnts._inference.units import permutations
from jaxnnts._inputs.covariates import attach
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._inputs.design import Design
from jaxnnts._models.model import Model


def term_test(
    fit: Regression,
    data: object,
    term: str | int | Sequence[str | int],
    *,
    weights: Data | None = None,
    clusters: Labels | None = None,
    n_resamples: int = 99,
    key: Array | None = None,
    **options: Unpack[SolverKeywords],
) -> TestResult:
    """Test that the density does not depend on ``term``, given the other terms.

    The statistic is the likelihood ratio. The term's columns are permuted among the
    rows, which is exact if the term is independent of the others. If it is made of
    them, as an interaction is, angles are simulated from the fit without it instead.
    Rows that are not independent, as in a time series, need ``clusters``; it is then a
    score test, of whether the term explains what the fit without it leaves over.

    Args:
        fit: One regression.
        data: What was fitted: the DataFrame, or the pair ``(theta, x)``.
        term: One or more of `Regression.terms`, or the positions of columns.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        clusters: Labels, the name of a column of them, or ``"rows"``; see `bootstrap`.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = np.stack([np.ones(100), rng.uniform(-1, 1, 100)], 1)
        >>> theta = rng.vonmises(2 * x[:, 1], 2)
        >>> fit = nnts.regress(theta, x, order=2)
        >>> nnts.term_test(fit, (theta, x), 1, n_resamples=19).pvalue.item()
        0.05
    """
    if checks.instance("fit", fit, Regression).batch_shape:
        raise TypeError("fit must be one result of regress; index a batch")
    count, chosen = checks.integer("n_resamples", n_resamples, 1), Options.of(options)
    model, design = model_of(fit), model_of(fit).design
    kept, seen = _kept(design, term), data_of(fit, data, weights, clusters)
    # The columns as they were given, since whitening mixes the terms.
    x = np.asarray(design.split(data, weights, "omit").covariates).T
    seen = seen._replace(covariates=x)
    seen = seen.repeated() if clusters is None else seen
    x = np.asarray(seen.covariates)
    checks.size("the resamples", count * x.size)

    fewer = Design.of_matrix(x[kept].T)
    smaller = model.with_design(fewer)
    part = attach(seen, x[kept], fewer.columns)
    without = run(smaller, part, chosen)
    if clusters is not None:
        warn_unless_converged(without)
        scores = _scores(smaller, np.asarray(without.c), part, x[~kept])
        return sign_flips.by_scores(scores, seen, count, key)

    def permuted(places: np.ndarray) -> np.ndarray:
        return np.where(kept[:, None], x, np.moveaxis(x[:, places], 0, -2))

    # The data are fitted afresh as the first resample, since the start can matter.
    used = np.ones(x.shape[1], bool)
    if _products(permuted(permutations(used, 1, key)[0])) <= _products(x):
        places = np.vstack([np.arange(used.size), permutations(used, count, key)])
        many = attach(seen, permuted(places), design.columns, strict=False)
        # A permutation that makes the columns collinear counts as a tie with the data.
        white = np.asarray(many.covariates)
        sound = np.isfinite(white).all((1, 2), keepdims=True)
        many = many._replace(covariates=np.where(sound, white, white[0]))
    else:  # Permuted, it would add more to the model than it does, and never matter.
        draws = smaller.simulate(without.c, part, count, key)
        angles = np.concatenate([part.x[None], draws.x])
        without = run(smaller, part.replaced(angles), chosen)
        many = attach(seen, x, design.columns).replaced(angles)
    statistics = ratio(loglik(run(model, many, chosen)), loglik(without))
    return by_resampling(statistics[0], statistics[1:], rounding(fit))


def _scores(
    smaller: Model, c: np.ndarray, data: DataSets, term: np.ndarray
) -> np.ndarray:
    """The residuals of each harmonic times what is new in each column, ``(k, n)``.

    Refits would not do: they jump between local maxima as the weights change.
    """
    root = np.sqrt(np.asarray(data.weights, float))
    columns = np.where(root > 0, np.vstack([np.asarray(data.covariates), term]), 0)
    new = np.linalg.qr((columns * root).T)[0].T[-len(term) :] / root.clip(1e-150)
    middles, widths = smaller.arcs(data)
    residuals = [
        np.exp(2j * np.pi * k * middles)
        - np.sinc(k * widths) * np.asarray(smaller.density.slot_moments(c, data, k))
        for k in range(1, c.shape[-1])
    ]
    return np.where(root > 0, np.array(residuals) * new, 0).reshape(-1, root.size)


def _products(x: np.ndarray) -> int:
    """The dimension of the products of two columns, which a density depends on."""
    q, (i, j) = np.linalg.qr(x.T.astype(float))[0], np.triu_indices(len(x))
    return int(np.linalg.matrix_rank(q[:, i] * q[:, j], rtol=1e-5))


def _kept(design: Design, term: str | int | Sequence[str | int]) -> np.ndarray:
    """Which columns are left without ``term``."""
    terms = np.array(["".join(name.split()) for name in design.terms])
    kept = np.ones(terms.size, bool)
    for one in np.atleast_1d(np.array(term, object)):
        if not isinstance(one, str):
            kept[checks.integer("term", one, -terms.size, terms.size - 1)] = False
        elif (named := terms == "".join(one.split())).any():
            kept &= ~named
        else:
            known = ", ".join(map(repr, dict.fromkeys(design.terms)))
            raise ValueError(f"term {one!r} is not one of {known}")
    if kept.all() or not kept.any():
        raise ValueError("term must name some of the columns, and leave some")
    return kept
