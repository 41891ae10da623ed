"""The fit of one data set, or of a block: from raw numbers to a result.

The slots of its `Work` are ``x``, ``(d, n)`` in the caller's unit, and the weights. Its
own part is `PerDataSet`, and its shared part is `Shared`.
"""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base.arrays import TURN, AnyArray, spoiled, with_stand_in
from jaxnnts._bases.base import Basis
from jaxnnts._batch.chunks import Axes, Work
from jaxnnts._kernel.solve import Block, maximize
from jaxnnts._models.exposure.gram import Gram
from jaxnnts._models.families import FAMILIES
from jaxnnts._models.sample import Sample
from jaxnnts._series.roots import uniform_like
from jaxnnts.core._search import Search
from jaxnnts.core._solve import (
    Cleaned,
    Estimates,
    Outcome,
    Solution,
    clean,
    retrace_one,
    solve_one,
)


class PerDataSet(NamedTuple):
    """What else differs between data sets: ``(d,)``, ``(N,)`` and scalars."""

    orders: AnyArray
    init: AnyArray | None
    extras: Mapping[str, AnyArray]
    exposure: Gram | None = None


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Shared:
    """What is the same for a whole batch.

    Attributes:
        density: The key of its `Family`.
        rank: The number of squares.
        omit_nan: Drop NaN observations and count them.
        basis: How a slot becomes a matrix.
        period: One full turn of each angle, ``(d,)``.
        search: The options.
    """

    density: str = dataclasses.field(metadata={"static": True})
    rank: int = dataclasses.field(metadata={"static": True})
    omit_nan: bool = dataclasses.field(metadata={"static": True})
    basis: Basis
    period: AnyArray
    search: Search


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


def fit_one(work: Work, axes: Axes) -> Solution:
    """Bad input gives a failing status and NaN, not an error."""
    data = _cleaned(work, axes)
    posed = FAMILIES[work.shared.density].pose(data.sample)
    return _reported(data, *solve_one(posed, data.ready.search(work.shared.search)))


def fit_block(work: Work, axes: Axes) -> Solution:
    """`fit_one` of each data set along a first axis, by the kernel."""
    # Each gets a lane, on the last axis; what they share stays as it is.
    count = max(map(len, jax.tree.leaves(work[:2])))
    lane = work.map(lambda a: -1 if len(a) > 1 else None)._replace(shared=None)
    items = work.map(lambda a: jnp.moveaxis(a, 0, -1) if len(a) > 1 else a[0])
    data = jax.vmap(_cleaned, (lane, None), -1, axis_size=count)(items, axes)
    sample, search = data.sample, data.ready.search(work.shared.search)
    block = Block(sample.x, sample.weights, sample.orders[0], sample.gram)
    outcome = maximize(block, sample.basis.order[0], search, axes)
    return jax.vmap(_reported, -1)(data, outcome, outcome.z, {})


def retrace_fit(work: Work, axes: Axes, result: Solution) -> Solution:
    """The ``result`` of either, as a function of ``work`` that has its derivatives."""
    sample, ready, *_ = data = _cleaned(work, axes)
    family, offset = FAMILIES[work.shared.density], sample.log_measure()
    found = {k: jnp.nan_to_num(result.extras[k]) for k in family.estimated}
    c = jnp.where(ready.fault > 0, uniform_like(result.c), result.c)
    known = c, result.loglik / ready.n - offset, result.status
    c, mean, estimates = retrace_one(family.pose, _with(sample, found), *known)
    loglik = ready.n * (mean + offset)
    extras = {**result.extras, **estimates, **_mean_rate(data, ready.n, c)}
    return result._replace(c=c, loglik=loglik, n=ready.n, extras=extras)


def score_one(work: Work, axes: Axes) -> Score:
    """The fit to one fold, scored on the weights that a third array of slots holds."""
    sample, ready, *_ = _cleaned(work, axes)
    pose = FAMILIES[work.shared.density].pose
    outcome, c, estimates = solve_one(pose(sample), ready.search(work.shared.search))

    held = jnp.asarray(work.slots[2])
    shares = held / jnp.where(held.any(), held.sum(), 1)
    tested = dataclasses.replace(_with(sample, estimates), weights=shares)
    z = (posed := pose(tested)).point(c)
    mean = posed.charge(z) - posed.cost(z, False).value
    loglik = held.sum() * (tested.log_measure() + mean)
    rested = outcome.found.converged | outcome.found.stalled
    return Score(jnp.where(ready.fault > 0, jnp.nan, loglik), rested)


def _cleaned(work: Work, axes: Axes) -> CleanData:
    """The data in radians, with bad numbers replaced."""
    (x, w, *_), shared = work.slots, work.shared
    orders, init, given, exposure = work.own
    basis, period = shared.basis, shared.period
    x = x * (TURN / period)[:, None]
    valid, empty = basis.screen(x)
    omitted = ((jnp.isnan(x).any(0) & shared.omit_nan) | empty) & (w != 0)
    good = {k: jnp.isfinite(v) & ((v > 0) | (k != "penalty")) for k, v in given.items()}
    extras = {k: jnp.where(good[k], v, 1) for k, v in given.items()}
    bad_axis, bad_penalty = (~good.get(k, jnp.array(True)) for k in ("axis", "penalty"))
    # A bad weight is a fault even where its slot is omitted.
    w = jnp.where(omitted & (w > 0) & (w < jnp.inf), 0, w)
    bad_data, gram, total = bad_axis, None, None
    if exposure is not None:  # It may have been summed at a padded order.
        total = jnp.asarray(exposure.total)
        bad_data |= jnp.isnan(total) & (lax.psum(w.sum(), axes) != 0)
        gram = jnp.asarray(exposure.matrix[: basis.size, : basis.size])
    ready = clean(w, valid, init, axes, bad_data, bad_penalty)

    x, rank = jnp.where(valid[None, :], x, 1), shared.rank
    sample = Sample(x, ready.weights, orders, period, extras, basis, axes, rank, gram)
    return CleanData(sample, ready, lax.psum(omitted.sum(dtype=jnp.int32), axes), total)


def _reported(
    data: CleanData, outcome: Outcome, c: Array, estimates: Estimates
) -> Solution:
    """A maximum in the caller's terms, with NaN if the data were bad."""
    sample, ready, n_omitted, _ = data
    estimates = {k: spoiled(a, ready.fault > 0) for k, a in estimates.items()}
    solution = ready.report(outcome, c, sample.log_measure())
    rate = _mean_rate(data, solution.n, c)
    return solution._replace(extras={**estimates, **rate, "n_omitted": n_omitted})


def _mean_rate(data: CleanData, n: Array, c: Array) -> dict[str, Array]:
    """The rate of events, averaged over the whole space, if there is an exposure."""
    if data.exposure is None:
        return {}
    total = with_stand_in(data.exposure, jnp.isnan(data.exposure))
    return {"mean_rate": n / total / data.sample.mass(c)}


def _with(sample: Sample, extras: Mapping[str, Array]) -> Sample:
    return dataclasses.replace(sample, extras={**sample.extras, **extras})
