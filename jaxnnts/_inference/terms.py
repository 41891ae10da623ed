"""Whether a term of a regression matters."""

import dataclasses
from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._fitting.result import Regression, design_of, warn_unless_converged
from jaxnnts._fitting.run import Options, SolverKeywords, run
from jaxnnts._inference.hypotheses import (
    Hypothesis,
    Pair,
    Resampled,
    loglik,
    ratio,
    rounding,
    run_test,
)
from jaxnnts._inference.outcome import TestResult
from jaxnnts._inference.resampling import data_of
from jaxnnts._inference.units import permutations
from jaxnnts._inputs.covariates import attach
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.design import Design
from jaxnnts._inputs.frames import Data
from jaxnnts._models.model import Model
from jaxnnts._models.regression import slot_moments


@takes_labels
def term_test(
    fit: Regression,
    data: object,
    term: str | int | Sequence[str | int],
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    clusters: Labels | None = None,
    n_resamples: int = 99,
    key: Array | None = None,
    **options: Unpack[SolverKeywords],
) -> TestResult:
    """Test that the density does not depend on ``term``, given the other terms.

    The statistic is the likelihood ratio. The term's columns are permuted among the
    rows, which is exact if the term is independent of the others. An interaction or a
    square is made of other terms, and cannot be permuted. For such a term, new angles
    are simulated from the model without it.

    If the rows are not independent, as in a time series, pass ``clusters``. The test
    then asks whether the term explains the residuals of the model without it.

    Args:
        fit: One regression.
        data: What was fitted: the DataFrame, or the pair ``(theta, x)``.
        term: One or more of `Regression.terms`, or the positions of columns.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        clusters: Labels, the name of a column of them, or ``"rows"``; see `bootstrap`.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        dim: As for `fit`.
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
    model, design = fit._model, design_of(fit)
    kept, seen = _kept(design, term), data_of(fit, data, weights, clusters)
    # The columns as they were given, since whitening mixes the terms.
    x = np.asarray(design.split(data, weights, "omit").covariates).T
    test = Term(model, seen._replace(covariates=x), options, kept=kept)
    test.fitted = fit
    return run_test(test, "resample", n_resamples, key)


@dataclasses.dataclass(kw_only=True)
class Term(Hypothesis):
    """The model is the alternative, and the null has only the columns ``kept``."""

    kept: np.ndarray

    def __post_init__(self) -> None:
        self.options = Options.of(self.keywords)

    def prepare(self, count: int, chi2: bool) -> None:
        if self.data.clusters is None:
            self.data = self.data.repeated()
        self.x = np.asarray(self.data.covariates)
        checks.size("the resamples", count * self.x.size)
        fewer = Design.of_matrix(self.x[self.kept].T)
        self.smaller = self.model.with_design(fewer)
        self.part = attach(self.data, self.x[self.kept], fewer.columns)
        self.without = run(self.smaller, self.part, self.options)

    def resampled(self, count: int, key: Array | None) -> Resampled:
        x, columns, without = self.x, design_of(self.fitted).columns, self.without

        def permuted(places: np.ndarray) -> np.ndarray:
            return np.where(self.kept[:, None], x, np.moveaxis(x[:, places], 0, -2))

        # The data are fitted afresh as the first resample, since the start can matter.
        used = np.ones(x.shape[1], bool)
        if _products(permuted(permutations(used, 1, key)[0])) <= _products(x):
            places = np.vstack([np.arange(used.size), permutations(used, count, key)])
            many = attach(self.data, permuted(places), columns, strict=False)
            # A permutation that makes the columns collinear ties with the data.
            white = np.asarray(many.covariates)
            sound = np.isfinite(white).all((1, 2), keepdims=True)
            many = many._replace(covariates=np.where(sound, white, white[0]))
        else:  # Permuted, it would add more to the model than it does, and not matter.
            draws = self.smaller.simulate(without.c, self.part, count, key)
            angles = np.concatenate([self.part.x[None], draws.x])
            without = run(self.smaller, self.part.replaced(angles), self.options)
            many = attach(self.data, x, columns).replaced(angles)
        statistics = ratio(loglik(self.fit(many)), loglik(without))
        return statistics[0], statistics[1:], rounding(self.fitted)

    def flipped(self, signs: np.ndarray) -> Pair:
        """The clusters' terms are known here, so nothing is fitted again."""
        warn_unless_converged(self.without)
        c, term = np.asarray(self.without.c), self.x[~self.kept]
        scores = _scores(self.smaller, c, self.part, term)
        w = np.asarray(self.data.weights, float)
        signed = np.vstack([w, signs[1:] * w])
        sizes = (abs(signed @ scores.T) ** 2).sum(-1) / w[w > 0].mean()
        return sizes[0], sizes[1:]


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
        - np.sinc(k * widths) * slot_moments(c, data, k)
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
