"""The solver: clean, search, make the vector canonical, and only then certify it.

Bad numbers get stand-ins before the search, and NaN and a warning after it. Whatever
was done to a vector, the log-likelihood, the gap and the status are those of the vector
that is returned. `core.maximize` and every fit outside the kernel call `solve_one`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, PyTree

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    AnyArray,
    Flag,
    Scalar,
    fix_phase,
    normalize,
    normalize_safely,
    with_stand_in,
)
from jaxnnts._base.devices import fetch, held_rows, is_traced
from jaxnnts._base.status import Status
from jaxnnts._base.warnings import ConvergenceWarning, warn
from jaxnnts._base.wording import key_of
from jaxnnts._batch.chunks import Axes
from jaxnnts.core._certificate import Certificate, certify, is_small, proves_global
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found, Search, find_maximum
from jaxnnts.optim._implicit import at_minimum
from jaxnnts.optim._loop import History
from jaxnnts.optim._sphere import Point

Estimates = Mapping[str, Array]  # What a search finds besides ``c``, such as an axis.


class Outcome(NamedTuple):
    """A vector ``z`` with its certificate."""

    z: Array
    certificate: Certificate
    status: Array
    found: Found


class Posed(NamedTuple):
    """One clean problem, as functions of unit vectors ``z``.

    The maximum is isolated in ``z``, so it has derivatives. Most are `plain`.

    Attributes:
        find: Searches for the maximum, from any ``init`` in ``z``.
        judge: Makes what was found canonical, and certifies that.
        point: ``z`` for the coefficients ``c``.
        coefficients: ``c`` and any estimates at ``z``. They ignore moves along the
            normals there.
        cost: The cost at ``z``, with its Hessian if that is asked for.
        charge: What that cost adds to minus the mean log-likelihood.
        guess: Runs any cheaper search. Its result is the answer if its certificate
            proves that, and otherwise the start of the search proper.
    """

    find: Callable[[Search], Found]
    judge: Callable[[Found, Search], Outcome]
    point: Callable[[Array], Array]
    coefficients: Callable[[Array], tuple[Array, Estimates]]
    cost: Callable[[Array, bool], Point]
    charge: Callable[[Array], Array | float]
    guess: Callable[[Search], Found | None] = lambda search: None


def solve_one(posed: Posed, search: Search) -> tuple[Outcome, Array, Estimates]:
    """The certified maximum, its flat ``c``, and any estimates."""
    search = search._replace(init=jax.tree.map(posed.point, search.init))

    def go_on(first: Outcome) -> Outcome:
        found = posed.find(search._replace(init=first.z))
        return posed.judge(found._replace(starts=None), search)

    if (guess := posed.guess(search)) is None:
        outcome = posed.judge(posed.find(search), search)
    else:
        first = posed.judge(guess, search)
        proven = guess.converged & proves_global(first.certificate.gap, search.tol)
        outcome = loops.only_if(~proven, go_on, first)
    return outcome, *posed.coefficients(outcome.z)


def retrace_one(
    pose: Callable[[PyTree], Posed],
    data: PyTree,
    c: Array,
    loglik: Array,
    status: Array,
) -> tuple[Array, Array, Estimates]:
    """A known maximum ``c``, its mean ``loglik`` and its estimates, with derivatives.

    Those in ``data`` come from the condition that the gradient stays zero. A bad
    problem needs a stand-in for its ``c``, whose NaN would reach the others.
    """
    posed = pose(data)
    z = posed.point(c)
    z, value = lax.stop_gradient((z, jnp.nan_to_num(posed.charge(z) - loglik)))

    def cost(data: PyTree, z: Array, curvature: bool) -> Point:
        return pose(data).cost(z, curvature)

    z, value = at_minimum(cost, data, z, value, status <= int(Status.BEST_FOUND))
    c, estimates = posed.coefficients(z)
    return c, posed.charge(normalize(z)) - value, estimates


def plain(problem: Problem, canonical: Callable[[Array], Array]) -> Posed:
    """A problem whose ``c`` is of unit norm, with the usual phase.

    ``canonical`` picks the ``z`` to return, among those as good as its argument.
    """
    own = problem.coordinates

    def judged(found: Found, search: Search) -> Outcome:
        z = canonical(normalize(jnp.where(problem.mask, found.z, 0)))
        facts = certify(problem, z)
        return judge(found, z, facts, search.tol, problem.bound_closes, own.rounding)

    return Posed(
        functools.partial(find_maximum, problem),
        judged,
        lambda c: fix_phase(own.point(c)),
        lambda z: (fix_phase(normalize(own.coefficients(z))), {}),
        problem.with_hessian,
        own.charge,
    )


def judge(
    found: Found,
    z: Array,
    certificate: Certificate,
    tol: AnyArray,
    bound_closes: bool,
    rounding: Scalar | float = 0.0,
) -> Outcome:
    """Give a status to ``z``, which is the canonical form of what was ``found``."""
    if bound_closes:
        proven = best = is_small(certificate.gap, tol)
    else:
        proven = proves_global(certificate.gap, tol)
        # With no bound at all, a search that rounding stalled is judged by its slope.
        flat = jnp.isinf(certificate.gap) & is_small(certificate.slope, tol)
        intact = is_small(certificate.value - found.value, tol)
        best = (found.converged | flat) & intact
    if isinstance(rounding, Array):  # A Gram matrix may leave too few digits to prove.
        best |= (2 * rounding >= certificate.gap) & is_small(certificate.slope, tol)
    status = jnp.where(best, jnp.int32(Status.BEST_FOUND), int(Status.STALLED))
    status = jnp.where(proven, int(Status.CONVERGED), status)
    status = jnp.where(found.converged | found.stalled, status, int(Status.MAX_ITER))
    return Outcome(z, certificate, status, found)


class Solution(NamedTuple):
    """The result of one problem, in totals. ``extras`` are a model's own numbers."""

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    n: Array
    history: History | None
    starts: Array | None
    extras: PyTree = None


class Cleaned(NamedTuple):
    """Weights that sum to one, their total ``n``, and a unit ``init``.

    ``fault`` is zero, or the failing status of a problem whose numbers were bad.
    """

    weights: Array
    n: Array
    init: Array | None
    fault: Array

    def search(self, options: Search) -> Search:
        """No steps are spent on a bad problem."""
        max_iter = jnp.where(self.fault > 0, 0, options.max_iter)
        return options._replace(max_iter=max_iter, init=self.init)

    def report(self, outcome: Outcome, c: Array, offset: Array | float) -> Solution:
        """``offset`` is what the mean of the logs lacks of the mean log-likelihood."""
        n, found, bad = self.n, outcome.found, self.fault > 0
        spoil = jnp.where(bad, jnp.nan, jnp.zeros_like(n))

        def total(cost: Array) -> Array:
            return n * (offset + spoil - cost)

        history = found.history
        return Solution(
            c=c + lax.complex(spoil, spoil),
            loglik=total(-outcome.certificate.loglik),
            gap=n * outcome.certificate.gap + spoil,
            status=jnp.where(bad, self.fault, outcome.status),
            iterations=found.iterations,
            n=n + spoil,
            history=history and history._replace(value=total(history.value)),
            starts=jax.tree.map(total, found.starts),
        )


def clean(
    weights: Float[Array, " n"],
    valid: Bool[Array, " n"],
    init: Complex[Array, " size"] | None,
    axes: Axes,
    bad_data: Flag | bool = False,
    bad_penalty: Flag | bool = False,
) -> Cleaned:
    """Check one problem. Only rows that are ``valid`` may have weight."""
    # One sum finds the total and the faults: a bad weight is ∞, and a bad row −∞.
    unused = jnp.where(weights == 0, lax.stop_gradient(weights), -jnp.inf)
    w = jnp.where(valid, weights, unused)
    w = jnp.where((weights >= 0) & (weights < jnp.inf), w, jnp.inf)
    n = lax.psum(w.sum(), axes)
    bad_init = jnp.array(False)
    if init is not None:
        bad_init = ~jnp.isfinite(init).all() | (init == 0).all()
        init = normalize_safely(with_stand_in(init, bad_init))

    fault = jnp.int32(0)
    for status, applies in [
        (Status.BAD_INIT, bad_init),
        (Status.NO_DATA, n == 0),
        (Status.BAD_DATA, bad_data | (n == -jnp.inf)),
        (Status.BAD_WEIGHTS, bad_penalty | ~(n < jnp.inf)),
    ]:
        fault = jnp.where(applies, int(status), fault)
    w, n = with_stand_in(w, fault > 0), with_stand_in(n, fault > 0, w.size)
    return Cleaned(w / n, n, init, fault)


def warn_of_failures(status: Array, gap: Array, expected: Status | None = None) -> None:
    """Warn of each concrete failing status, but for the one that is ``expected``."""
    if is_traced(status):
        return
    if (codes := fetch(status)).max(initial=0) <= int(Status.BEST_FOUND):
        return
    failed = np.argwhere((codes > Status.BEST_FOUND) & (codes != expected))
    if not len(failed):
        return
    first, which = tuple(failed[0].tolist()), "the fit"
    if codes.ndim:
        which = f"{len(failed)} of {codes.size} fits, the first at index {list(first)}"
        which += f" ({key})," if (key := key_of(first)) else ","
    others = [Status(k).name for k in np.unique(codes[*failed.T]) if k != codes[first]]
    message = f"{which} did not converge (gap {fetch(gap)[first]:.2g}): "
    also = f". Others ended as {', '.join(others)}" * bool(others)
    warn(ConvergenceWarning, message + Status(codes[first]).message + also)


def summary(gap: Array, status: Array) -> str:
    """The gap and the status in words, or for a batch the worst gap and a tally.

    Of a batch that is split between processes, it describes this process's part.
    """
    if not status.ndim:
        return f"gap={fetch(gap):.1e}, {Status(int(status)).name}"
    gaps, statuses = held_rows(status.shape, gap, status)
    part = f"{statuses.size} in this process: " * (statuses.size < status.size)
    codes, counts = np.unique(statuses, return_counts=True)
    tally = (f"{k} {Status(s).name}" for s, k in zip(codes, counts, strict=True))
    worst = np.fmax.reduce(gaps, initial=0)
    return f"{part}largest gap={worst:.1e}, {', '.join(tally)}"
