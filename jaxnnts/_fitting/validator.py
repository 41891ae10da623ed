"""The fit of one fold, scored on what it held out."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._execution.task import Plan, Work
from jaxnnts._fitting.cleaning import clean
from jaxnnts._fitting.search import first_order, search
from jaxnnts._fitting.solver import Solver


class Score(NamedTuple):
    """The held-out log-likelihood, and whether the search came to rest."""

    loglik: Array
    converged: Array


class Validator(Solver):
    """A `Task` whose third array of slots holds the weights that were left out.

    No caller sees its ``c``, so there is no certificate, and a shortcut is enough.
    """

    def __call__(self, work: Work, plan: Plan) -> Score:  # type: ignore[override]
        sample, init, _, _, fault = clean(self, work, plan)
        density, settings, total = self.density, work.shared, sample.summation()
        extras, settled = density.estimate_extras(
            sample, total, settings.tol, settings.max_iter
        )
        sample = dataclasses.replace(sample, extras=extras)
        searched = density.searched(sample)
        sums = total if searched is sample else searched.summation()
        if self.takes_first_order_steps:
            found = first_order(self, searched, sums, settings)
        else:
            found, _ = search(self, searched, sums, init, settings, plan)

        held = jnp.asarray(work.slots[2])
        shares = held / held.sum().clip(1e-30)
        tested = dataclasses.replace(sample, weights=shares, penalty=None)
        c = found.c if searched is sample else density.canonical(found.c, sample)
        cost = tested.summation()(lambda block: block.cost(c))
        loglik = held.sum() * (tested.log_measure() - cost)
        rested = (found.converged | found.stalled) & settled
        return Score(jnp.where(fault > 0, jnp.nan, loglik), rested)
