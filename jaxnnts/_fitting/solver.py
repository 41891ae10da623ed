"""The fit of one data set, from raw numbers to a certified, differentiable result.

The certificate comes last. Whatever was done to ``c`` before, the log-likelihood, the
gap and the status are those of the ``c`` that is returned.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts import _loops as loops
from jaxnnts._arrays import fix_phase, normalize
from jaxnnts._execution.fusion import as_one_kernel
from jaxnnts._execution.task import Plan, Size, Work
from jaxnnts._fitting.cleaning import clean
from jaxnnts._fitting.problem import Problem, Settings, Solution
from jaxnnts._fitting.search import Maximum, first_order, search, starts_at_once
from jaxnnts._fitting.verdict import proves_global, verdict
from jaxnnts._likelihood.binning import binned
from jaxnnts._likelihood.certificate import Certificate
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._series.roots import is_minimum_phase
from jaxnnts._series.spectral import uniform_like
from jaxnnts._status import Status
from jaxnnts.optim._implicit import at_minimum


class _Attempt(NamedTuple):
    c: Array
    certificate: Certificate
    found: Maximum
    starts: Array | None


class Solver(Problem):
    """A problem as a `Task`.

    Its `Work` is ``x``, ``(d, n)`` in the caller's unit, with the weights; then
    `PerDataSet`; then `Settings`.
    """

    def __call__(self, work: Work, plan: Plan) -> Solution:
        """Bad input gives a failing status and NaN, not an error."""
        sample, init, n, n_omitted, fault = clean(self, work, plan)
        tol, max_iter = work.shared.tol, jnp.where(fault > 0, 0, work.shared.max_iter)
        settings, total = work.shared._replace(max_iter=max_iter), sample.summation()
        extras, settled = self.density.estimate_extras(sample, total, tol, max_iter)
        sample = dataclasses.replace(sample, extras=extras)
        attempt, final = self._maximise(sample, total, init, settings, plan)
        c, certificate, found, starts = attempt
        status = verdict(self.density, certificate, found.value, found.converged, tol)
        stopped = (found.converged | found.stalled) & settled
        status = jnp.where(stopped, status, int(Status.MAX_ITER))

        spoil = jnp.where(fault > 0, jnp.nan, jnp.zeros_like(n))
        offset, history = sample.log_measure() + spoil, found.history
        if history is not None:
            history = history._replace(value=n * (offset - history.value))
        return Solution(
            c=c + lax.complex(spoil, spoil),
            loglik=n
            * (offset - certificate.value + self.density.penalty_of(c, sample)),
            gap=n * certificate.gap + spoil,
            status=jnp.where(fault > 0, fault, status),
            iterations=found.iterations,
            n=n + spoil,
            n_omitted=n_omitted,
            starts=None if starts is None else n * (offset - starts),
            history=history,
            extras={name: value + spoil for name, value in extras.items()},
            finished=final | (fault > 0) if self.shortcut_only else None,
        )

    def retrace(self, work: Work, plan: Plan, result: Solution) -> Solution:
        """Derivatives come from the optimality condition, in the density's chart."""
        sample, _, n, _, fault = clean(self, work, plan)
        density, offset = self.density, sample.log_measure()

        # Stand-ins for the NaN of a bad data set, which would reach the others.
        c = jnp.where(fault > 0, uniform_like(result.c), result.c)
        value = offset - result.loglik / n + density.penalty_of(c, sample)
        value = lax.stop_gradient(jnp.nan_to_num(value))
        estimates = {name: jnp.nan_to_num(v) for name, v in result.extras.items()}
        fitted = dataclasses.replace(sample, extras=estimates)
        z = lax.stop_gradient(density.to_chart(c, fitted))

        sample = dataclasses.replace(sample, extras={**estimates, **sample.extras})
        converged = result.status <= Status.BEST_FOUND
        z, value = at_minimum(density.chart_cost, sample, z, value, converged)
        c, extras = density.from_chart(z, sample)
        loglik = n * (offset - value + density.penalty_of(c, sample))
        return result._replace(c=c, loglik=loglik, n=n, extras=extras)

    @functools.cached_property
    def size(self) -> Size:
        basis, held = self.basis, self.density.search.copies
        copies = starts_at_once(self) * held * self.density.rank
        if self.autodiff:
            copies *= 4
        if not self.step.curvature:  # Its iterations vary widely, so fewer should wait.
            copies *= 2
        fusable = basis.longest_fused if self.may_warm_up and held == 1 else 0
        if self.takes_first_order_steps:  # Its products are too large.
            fusable = 0
        fixed = (2 if self.takes_first_order_steps else 8) * basis.largest_array
        return Size(basis.rows, fixed, copies, basis.shortest, fusable)

    def _maximise(
        self,
        sample: Sample,
        total: Summation,
        init: Array | None,
        settings: Settings,
        plan: Plan,
    ) -> tuple[_Attempt, Array]:
        """The last attempt, and whether it is final."""
        density, searched = self.density, self.density.searched(sample)
        searched_total = total if searched is sample else searched.summation()
        skips_roots = self.shortcut_only and density.search.minimum_phase

        def certified(found: Maximum, starts: Array | None = None) -> _Attempt:
            z = normalize(jnp.where(sample.mask, found.c, 0))
            c = fix_phase(z) if skips_roots else density.canonical(z, sample)
            certificate = density.certify(sample, total, c)
            if searched is not sample:
                among = density.certify(
                    searched, searched_total, density.to_chart(c, sample)
                )
                certificate = certificate.within(among, density.search.bound_closes)
            return _Attempt(c, certificate, found, starts)

        def attempt(data: Sample, sums: Summation, init: Array | None) -> _Attempt:
            start = None if init is None else density.to_chart(init, sample)
            run = functools.partial(search, self, data, sums, start, settings, plan)
            return certified(*(as_one_kernel(run) if plan.fused else run()))

        # Two shortcuts may be enough: bins for long data, and first-order steps.
        shorter = binned(searched) if self.may_warm_up and init is None else None
        data = (shorter, shorter.summation()) if shorter else (searched, searched_total)
        if self.takes_first_order_steps and init is None:
            rough = certified(first_order(self, *data, settings))
            enough = proves_global(rough.certificate.gap, settings.tol)
        else:
            rough = attempt(*data, init)
            enough = is_minimum_phase(rough.c) if skips_roots else jnp.array(True)
            if shorter is None:
                return rough, enough
        enough &= rough.found.converged
        if shorter is not None:  # Its steps on the bins only make a start.
            rough = rough._replace(found=rough.found._replace(iterations=jnp.int32(0)))
            enough &= rough.certificate.slope <= settings.tol
        if self.shortcut_only or not density.search.newton:
            return rough, enough
        exact = loops.only_if(
            ~enough, lambda a: attempt(searched, searched_total, a.c), rough
        )
        return exact, jnp.array(True)
