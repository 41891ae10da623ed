"""The solver: search, make the vector canonical, and only then certify it.

Whatever was done to a vector before, the log-likelihood, the gap and the status are
those of the vector that is returned. `core.maximize` and every fit outside the kernel
pose a problem, and call `solve_one`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base import loops
from jaxnnts._base.arrays import Scalar, fix_phase, normalize
from jaxnnts._base.status import Status
from jaxnnts.core._certificate import Certificate, certify, is_small, proves_global
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found, find_maximum
from jaxnnts.optim._implicit import at_minimum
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
        search: Finds and certifies the maximum, from any ``init`` in ``z``.
        point: ``z`` for the coefficients ``c``.
        coefficients: ``c`` and any estimates at ``z``. They ignore moves along the
            normals there.
        cost: The cost at ``z``, with its Hessian if that is asked for.
        charge: What that cost adds to minus the mean log-likelihood.
    """

    search: Callable[[Search], Outcome]
    point: Callable[[Array], Array]
    coefficients: Callable[[Array], tuple[Array, Estimates]]
    cost: Callable[[Array, bool], Point]
    charge: Callable[[Array], Array | float]


def solve_one(posed: Posed, search: Search) -> tuple[Outcome, Array, Estimates]:
    """The certified maximum, its flat ``c``, and any estimates."""
    outcome = posed.search(search._replace(init=jax.tree.map(posed.point, search.init)))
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


def plain(
    problem: Problem,
    canonical: Callable[[Array], Array],
    guess: Callable[[Search], Found | None] | None = None,
) -> Posed:
    """A problem whose ``c`` is of unit norm, with the usual phase.

    Args:
        problem: What to maximise.
        canonical: Picks the ``z`` to return, among those as good as its argument.
        guess: Runs a cheaper search. Its result is the answer if its certificate proves
            that, and otherwise the start of the search proper.
    """
    return Posed(
        functools.partial(_solve, problem, canonical, guess),
        lambda c: fix_phase(problem.coordinates.point(c)),
        lambda z: (fix_phase(normalize(problem.coefficients(z))), {}),
        problem.with_hessian,
        problem.charge,
    )


def _solve(
    problem: Problem,
    canonical: Callable[[Array], Array],
    cheaper: Callable[[Search], Found | None] | None,
    search: Search,
) -> Outcome:
    def judged(found: Found) -> Outcome:
        z = canonical(normalize(jnp.where(problem.mask, found.z, 0)))
        closes, rounding = problem.bound_closes, problem.coordinates.rounding
        return judge(found, z, certify(problem, z), search.tol, closes, rounding)

    if (guess := cheaper and cheaper(search)) is None:
        return judged(find_maximum(problem, search))

    def go_on(first: Outcome) -> Outcome:
        found = find_maximum(problem, search._replace(init=first.z))
        return judged(found._replace(starts=None))

    first = judged(guess)
    proven = guess.converged & proves_global(first.certificate.gap, search.tol)
    return loops.only_if(~proven, go_on, first)


def judge(
    found: Found,
    z: Array,
    certificate: Certificate,
    tol: Scalar,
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
