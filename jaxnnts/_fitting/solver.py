"""The fit of one data set, as a task: from raw numbers to a differentiable result.

The slots of its `Work` are ``x``, ``(d, n)`` in the caller's unit, and the weights. Its
own part is `PerDataSet`. Its shared part is the period, the `Settings`, and those
fields of `PerDataSet` that are worked on once for a whole batch.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray
from jaxnnts._base.masking import with_stand_in
from jaxnnts._bases.base import Basis
from jaxnnts._batch.task import Axes, Size, Work
from jaxnnts._models.exposure.gram import Gram
from jaxnnts._models.families import FAMILIES
from jaxnnts._models.sample import Sample
from jaxnnts._series.fourier import TURN
from jaxnnts._series.spectral import uniform_like
from jaxnnts.core._cleaning import Cleaned, Solution, clean
from jaxnnts.core._options import Method
from jaxnnts.core._solve import Estimates, Outcome, retrace_one, solve_one


class PerDataSet(NamedTuple):
    """What else differs between data sets: ``(d,)``, ``(N,)`` and scalars."""

    orders: AnyArray | None
    init: AnyArray | None
    extras: Mapping[str, AnyArray]
    exposure: Gram | None = None


class CleanData(NamedTuple):
    """One data set that is fit to work on, and the amount of any exposure."""

    sample: Sample
    ready: Cleaned
    n_omitted: Array
    exposure: Array | None


class Score(NamedTuple):
    """The held-out log-likelihood, and whether the search came to rest."""

    loglik: Array
    converged: Array


@dataclasses.dataclass(frozen=True)
class Solver:
    """The static part of a fit. A new one is a new compilation.

    Attributes:
        density: The key of its `Family`.
        rank: The number of squares.
        basis: How a slot becomes a matrix.
        method: How to search.
        omit_nan: Drop NaN observations and count them.
        size: How much one fit works on.
    """

    density: str
    rank: int
    basis: Basis
    method: Method
    omit_nan: bool
    size: Size

    def __call__(self, work: Work, axes: Axes) -> Solution:
        """Bad input gives a failing status and NaN, not an error."""
        data = self.cleaned(work, axes)
        search = data.ready.search(self.method, work.shared[1])
        posed = FAMILIES[self.density].pose(data.sample)
        return self.reported(data, *solve_one(posed, search))

    def reported(
        self, data: CleanData, outcome: Outcome, c: Array, estimates: Estimates
    ) -> Solution:
        """A maximum in the caller's terms, with NaN if the data were bad."""
        sample, ready, n_omitted, _ = data
        estimates = {
            k: jnp.where(ready.fault > 0, jnp.nan, v) for k, v in estimates.items()
        }
        solution = ready.report(outcome, c, sample.log_measure())
        rate = _mean_rate(data, solution.n, c)
        return solution._replace(extras={**estimates, **rate, "n_omitted": n_omitted})

    def retrace(self, work: Work, axes: Axes, result: Solution) -> Solution:
        sample, ready, *_ = data = self.cleaned(work, axes)
        family, offset = FAMILIES[self.density], sample.log_measure()
        found = {k: jnp.nan_to_num(result.extras[k]) for k in family.estimated}
        c = jnp.where(ready.fault > 0, uniform_like(result.c), result.c)
        known = c, result.loglik / ready.n - offset, result.status
        c, mean, estimates = retrace_one(family.pose, _with(sample, found), *known)
        loglik = ready.n * (mean + offset)
        extras = {**result.extras, **estimates, **_mean_rate(data, ready.n, c)}
        return result._replace(c=c, loglik=loglik, n=ready.n, extras=extras)

    def cleaned(self, work: Work, axes: Axes) -> CleanData:
        """The data in radians, with bad numbers replaced."""
        (x, w, *_), (orders, init, given, exposure) = work.slots, _own(work)
        period = work.shared[0]
        x = x * (TURN / period)[:, None]
        valid, empty = self.basis.screen(x)
        omitted = ((jnp.isnan(x).any(0) & self.omit_nan) | empty) & (w != 0)
        good = {
            k: jnp.isfinite(v) & ((v > 0) | (k != "penalty")) for k, v in given.items()
        }
        extras = {k: jnp.where(good[k], v, 1) for k, v in given.items()}
        bad_axis, bad_penalty = (
            ~good.get(k, jnp.array(True)) for k in ("axis", "penalty")
        )
        # A bad weight is a fault even where its slot is omitted.
        w = jnp.where(omitted & (w > 0) & (w < jnp.inf), 0, w)
        bad_data, gram, total = bad_axis, None, None
        if exposure is not None:  # It may have been summed at a padded order.
            bad_data |= jnp.isnan(total := jnp.asarray(exposure.total))
            gram = jnp.asarray(exposure.matrix[: self.basis.size, : self.basis.size])
        ready = clean(w, valid, init, axes, bad_data, bad_penalty)

        x, rank = jnp.where(valid[None, :], x, 1), self.rank
        sample = Sample(
            x, ready.weights, orders, period, extras, self.basis, axes, rank, gram
        )
        n_omitted = lax.psum(omitted.sum(dtype=jnp.int32), axes)
        return CleanData(sample, ready, n_omitted, total)


class Validator(Solver):
    """The fit to one fold, scored on the weights that it held out.

    Those are a third array of slots.
    """

    def __call__(self, work: Work, axes: Axes) -> Score:  # type: ignore[override]
        sample, ready, *_ = self.cleaned(work, axes)
        search = ready.search(self.method, work.shared[1])
        pose = FAMILIES[self.density].pose
        outcome, c, estimates = solve_one(pose(sample), search)

        held = jnp.asarray(work.slots[2])
        shares = held / jnp.where(held.any(), held.sum(), 1)
        tested = dataclasses.replace(_with(sample, estimates), weights=shares)
        z = (posed := pose(tested)).point(c)
        mean = posed.charge(z) - posed.cost(z, False).value
        loglik = held.sum() * (tested.log_measure() + mean)
        rested = outcome.found.converged | outcome.found.stalled
        return Score(jnp.where(ready.fault > 0, jnp.nan, loglik), rested)


def _own(work: Work) -> PyTree:
    return work.own._replace(**work.shared[2])


def _mean_rate(data: CleanData, n: Array, c: Array) -> dict[str, Array]:
    """The rate of events, averaged over the whole space, if there is an exposure."""
    if data.exposure is None:
        return {}
    total = with_stand_in(data.exposure, jnp.isnan(data.exposure))
    return {"mean_rate": n / total / data.sample.mass(c)}


def _with(sample: Sample, extras: Mapping[str, Array]) -> Sample:
    return dataclasses.replace(sample, extras={**sample.extras, **extras})
