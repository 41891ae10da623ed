"""Whether a term of a regression matters."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._families.base import ratio
from jaxnnts._families.observations import NOTHING_GIVEN, Data, Observations
from jaxnnts._fitting.options import Options, SolverKeywords
from jaxnnts._fitting.result import Regression, family_of
from jaxnnts._fitting.run import run
from jaxnnts._inference.calibration import TestResult, by_resampling, loglik, rounding
from jaxnnts._inference.resampling import data_of
from jaxnnts._inputs.design import Design


def term_test(
    fit: Regression,
    data: Any,
    term: str | int | Sequence[str | int],
    *,
    weights: Data | None = None,
    n_resamples: int = 99,
    key: Array | None = None,
    **options: Unpack[SolverKeywords],
) -> TestResult:
    """Test that the density does not depend on ``term``, given the other terms.

    The statistic is the likelihood ratio. The term's columns are permuted among the
    rows, which is exact if the term is independent of the others. If it is made of
    them, as an interaction is, angles are simulated from the fit without it instead.
    The rows must be independent, which those of a time series seldom are.

    Args:
        fit: One regression.
        data: What was fitted: the DataFrame, or the pair ``(theta, x)``.
        term: One or more of `Regression.terms`, or the positions of columns.
        weights: The weights that were fitted; whole numbers, as they count repeats.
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
    if not isinstance(fit, Regression) or fit.batch_shape:
        raise TypeError("fit must be one result of regress; index a batch")
    count, chosen = checks.integer("n_resamples", n_resamples, 1), Options.of(options)
    seen = data_of(fit, data, weights)
    seen.sizes()  # Refuses weights that count no repeats.
    family: Any = family_of(fit)
    kept = _kept(family.design, term)
    rows = np.repeat(np.arange(seen.weights.size), seen.weights.astype(int))
    theta, x = (
        seen.x[0, rows],
        np.asarray(family.design.split(data, weights, "omit")[1])[rows],
    )
    checks.size("the resamples", count * x.size)

    def observed(x: np.ndarray, nan_policy: str) -> tuple[Any, Observations]:
        model = family.given(Design.of_matrix(x), family.rank, family.resolution)
        new = model.observe((theta, x), None, nan_policy, NOTHING_GIVEN)
        return model, new._replace(penalty=seen.penalty, device=seen.device)

    less, part = observed(x[:, kept], "raise")
    without = run(less, part, chosen)
    # The data are fitted afresh as the first resample, since the start can matter.
    places = np.tile(np.arange(rows.size), (1 + count, 1))
    places[1:] = checks.generator(key).permuted(places[1:], axis=1)
    if _products(np.where(kept, x, x[places[1]])) <= _products(x):
        full, many = observed(np.where(kept, x, x[places]), "propagate")
        # A permutation that makes the columns collinear counts as a tie with the data.
        sound = np.isfinite(many.x).all((1, 2), keepdims=True)
        many = many.replaced(np.where(sound, many.x, many.x[0]))
    else:  # Permuted, it would add more to the model than it does, and never matter.
        draws = less.simulate(without.c, part, count, key)
        angles = np.concatenate([part.x[None, 0], draws.x[:, 0]])
        without = run(less, _with_angles(part, angles), chosen)
        full, many = observed(x, "raise")
        many = _with_angles(many, angles)
    statistics = ratio(loglik(run(full, many, chosen)), loglik(without))
    return by_resampling(statistics[0], statistics[1:], rounding(fit))


def _products(x: np.ndarray) -> int:
    """The dimension of the products of two columns, which a density depends on."""
    q, (i, j) = np.linalg.qr(x.astype(float))[0], np.triu_indices(x.shape[1])
    return int(np.linalg.matrix_rank(q[:, i] * q[:, j], rtol=1e-5))


def _with_angles(data: Observations, angles: np.ndarray) -> Observations:
    x = np.repeat(data.x[None], len(angles), 0)
    x[:, 0] = angles
    return data.replaced(x)


def _kept(design: Design, term: Any) -> np.ndarray:
    """Which columns are left without ``term``."""
    terms = np.array(["".join(name.split()) for name in design.terms])
    kept = np.ones(terms.size, bool)
    for one in term if np.ndim(term) else [term]:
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
