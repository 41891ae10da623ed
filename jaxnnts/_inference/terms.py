"""Whether a term of a regression matters."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._devices import fetch
from jaxnnts._families.base import ratio
from jaxnnts._families.design import Design
from jaxnnts._families.observations import NOTHING_GIVEN, Data, Observations
from jaxnnts._fitting.options import Options, SolverKeywords
from jaxnnts._fitting.result import Regression, family_of
from jaxnnts._fitting.run import run
from jaxnnts._inference.calibration import TestResult, by_resampling, loglik, rounding
from jaxnnts._inference.resampling import data_of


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

    The statistic is the likelihood ratio. Angles are simulated from the fit without
    the term, and both models are fitted to each set, so this takes ``2·n_resamples``
    fits. The rows must be independent, which those of a time series seldom are.

    Args:
        fit: One regression.
        data: What was fitted: the DataFrame, or the pair ``(theta, x)``.
        term: One or more of `Regression.terms`, or the positions of columns.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        n_resamples: How many data sets to simulate.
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
    full: Any = family_of(fit)
    kept = _kept(full.design, term)
    rows = np.repeat(np.arange(seen.weights.size), seen.weights.astype(int))
    whole = seen.replaced(seen.x[:, rows], np.ones(rows.size))

    x = np.asarray(full.design.split(data)[1])[rows][:, kept]
    less = full.given(Design.of_matrix(x), full.rank, full.resolution)
    part = less.observe((whole.x[0], x), None, "raise", NOTHING_GIVEN)
    part = part._replace(penalty=seen.penalty, device=seen.device)
    draws = less.simulate(run(less, part, chosen).c, part, count, key)
    # The data are fitted afresh with the resamples, since the start can matter.
    angles = np.concatenate([part.x[None, 0], draws.x[:, 0]])

    def refitted(family: Any, data: Observations) -> np.ndarray:
        x = np.repeat(fetch(data.x)[None], len(angles), 0)
        x[:, 0] = angles
        return loglik(run(family, data.replaced(x), chosen))

    statistics = ratio(refitted(full, whole), refitted(less, part))
    return by_resampling(statistics[0], statistics[1:], rounding(fit))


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
