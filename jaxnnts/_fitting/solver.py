"""The fit of one data set, from raw numbers to a certified, differentiable result.

The certificate comes last. Whatever was done to ``c`` before, the log-likelihood, the
gap and the status are those of the ``c`` that is returned.
"""

import dataclasses
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import normalize
from jaxnnts._devices import fetch
from jaxnnts._execution.task import Work
from jaxnnts._fitting.certificate import Certificate, certify, verdict
from jaxnnts._fitting.cleaning import clean
from jaxnnts._fitting.problem import Recipe, Settings, Solution
from jaxnnts._fitting.search import Found, search, starts_at_once
from jaxnnts._likelihood.sample import Sample, Summation, penalty_of
from jaxnnts._likelihood.summary import summary
from jaxnnts._series.fourier import TURN, wrap
from jaxnnts._series.spectral import uniform_like
from jaxnnts._status import Status
from jaxnnts.optim._implicit import at_minimum


class _Attempt(NamedTuple):
    c: Array
    canonical: Array | bool
    certificate: Certificate
    found: Found
    starts: Array | None


class Solver(Recipe):
    """A recipe as a `Task`.

    Its `Work` is ``x``, ``(d, n)`` in the caller's unit, with the weights; then
    `Particulars`; then `Settings`.
    """

    def __call__(self, work: Work) -> Solution:
        """Bad input gives a failing status and NaN, not an error."""
        if self.tactics.finishing:
            own, pending = work.own
            return self._finish(work._replace(own=own), pending)
        period, tol, max_iter, _ = settings = work.shared
        data, init, axis, n, n_omitted, fault = clean(self, work)
        max_iter = jnp.where(fault > 0, 0, max_iter)
        settings = settings._replace(max_iter=max_iter)
        total = data.summation()
        axis, guess, settled = self.family.locate(data, total, axis, tol, max_iter)
        if self._chooses_start(init):
            init = guess
        attempt = self._maximise(data, total, init, axis, settings)
        c, canonical, certificate, found, starts = attempt
        status = verdict(self.family, certificate, found.value, found.converged, tol)
        stopped = (found.converged | found.stalled) & settled
        status = jnp.where(stopped, status, int(Status.MAX_ITER))
        status = jnp.where(canonical, status, ~status)  # Negative, until `_finish`.

        spoil = jnp.where(fault > 0, jnp.nan, jnp.zeros_like(n))
        offset, history = data.log_measure(period) + spoil, found.history
        if history is not None:
            history = history._replace(value=n * (offset - history.value))
        return Solution(
            c=c + lax.complex(spoil, spoil),
            loglik=n * (offset - certificate.value + penalty_of(c, data.penalty)),
            gap=n * certificate.gap + spoil,
            status=jnp.where(fault > 0, fault, status),
            iterations=found.iterations,
            n=n + spoil,
            n_omitted=n_omitted,
            starts=None if starts is None else n * (offset - starts),
            history=history,
            axis=None if axis is None else wrap(axis, TURN) / TURN * period[0] + spoil,
        )

    def retrace(self, work: Work, result: Solution) -> Solution:
        """Derivatives come from the optimality condition, in the family's chart."""
        family, period = self.family, work.shared.period
        data, _, known, n, _, fault = clean(self, work)
        offset = data.log_measure(period)

        # Stand-ins for the NaN of a bad data set, which would reach the others.
        c = jnp.where(fault > 0, uniform_like(result.c), result.c)
        value = offset - result.loglik / n + penalty_of(c, data.penalty)
        value = lax.stop_gradient(jnp.nan_to_num(value))
        axis = result.axis
        if axis is not None:
            axis = jnp.nan_to_num(axis) * (TURN / period[0])

        converged = result.status <= Status.BEST_FOUND
        z = family.posed_start(c, axis)
        axis = axis if known is None else known
        z, value = at_minimum(family.chart_cost, (data, axis), z, value, converged)
        c, axis = family.from_chart(z, data.orders, axis)
        value -= penalty_of(c, data.penalty)
        axis = None if axis is None else axis / TURN * period[0]
        return result._replace(c=c, loglik=n * (offset - value), n=n, axis=axis)

    def using(self, **tactics: Any) -> Self:
        return dataclasses.replace(self, tactics=self.tactics._replace(**tactics))

    def pending(self, result: Solution) -> np.ndarray:
        return fetch(result.status) < 0

    def footprint(self, length: int) -> int:
        basis = self.family.basis
        copies = starts_at_once(self) * self.family.breadth * self.family.rank
        if self.autodiff:
            copies *= 4
        if not self.step.curvature:  # Its iterations vary widely, so fewer should wait.
            copies *= 2
        return copies * (length * basis.rows + 8 * basis.size**2)

    def is_light(self, length: int) -> bool:
        plain = self.tuned and not self.n_starts and self.family.breadth == 1
        return (plain or self.tactics.finishing) and self.family.basis.is_light(length)

    @property
    def can_defer(self) -> bool:
        """Moving roots is a third of the program, and our start seldom leads there."""
        return self.family.concave and self.tuned and not self.n_starts

    @property
    def slot_size(self) -> int:
        return self.family.basis.rows

    @property
    def shortest(self) -> int:
        return self.family.basis.shortest

    def _chooses_start(self, init: Array | None) -> bool:
        return self.tuned and init is None and not self.n_starts

    def _maximise(
        self,
        data: Sample,
        total: Summation,
        init: Array | None,
        axis: Array | None,
        settings: Settings,
    ) -> _Attempt:
        family, posed = self.family, self.family.posed(data, axis)

        def attempt(sample: Sample, init: Array | None) -> _Attempt:
            start = None if init is None else family.posed_start(init, axis)
            sums = total if sample is data else sample.summation()
            found, starts = self.tactics.kernel(
                lambda: search(self, sample, sums, start, settings)
            )
            c = normalize(jnp.where(data.mask, found.c, 0))
            c, canonical = (
                family.presumed(c, axis)
                if self.tactics.deferring
                else (family.canonical(c, data.orders, axis), True)
            )
            certificate = certify(family, data, total, c, axis)
            return _Attempt(c, canonical, certificate, found, starts)

        shorter = summary(posed) if self._chooses_start(init) else None
        if shorter is None:
            return attempt(posed, init)
        rough = attempt(shorter, None)
        # Its steps on the summary only make a start, and are not counted.
        rough = rough._replace(found=rough.found._replace(iterations=jnp.int32(0)))
        enough = rough.found.converged & (rough.certificate.slope <= settings.tol)
        return lax.cond(enough, lambda: rough, lambda: attempt(posed, rough.c))

    def _finish(self, work: Work, pending: Solution) -> Solution:
        """Make ``c`` canonical, and certify it anew."""
        family, (period, tol, *_) = self.family, work.shared
        data, _, axis, n, *_ = clean(self, work)
        if axis is None and pending.axis is not None:
            axis = pending.axis * (TURN / period[0])
        c = family.canonical(family.posed_start(pending.c, axis), data.orders, axis)
        certificate = certify(family, data, data.summation(), c, axis)
        status = verdict(family, certificate, certificate.value, jnp.array(True), tol)
        cut_short = ~pending.status == int(Status.MAX_ITER)
        return pending._replace(
            c=c,
            loglik=n * (data.log_measure(period) - certificate.value),
            gap=n * certificate.gap,
            status=jnp.where(cut_short, int(Status.MAX_ITER), status),
        )
