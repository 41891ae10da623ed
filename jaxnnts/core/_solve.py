"""The solver: search, make the vector canonical, and only then certify it.

Whatever was done to a vector before, the log-likelihood, the gap and the status are
those of the vector that is returned.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxnnts._base import loops
from jaxnnts._base.arrays import Scalar, normalize
from jaxnnts._base.status import Status
from jaxnnts.core._certificate import Certificate, certify, is_small, proves_global
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found, find_maximum


class Outcome(NamedTuple):
    """A vector ``z`` with its certificate."""

    z: Array
    certificate: Certificate
    status: Array
    found: Found


def solve(
    problem: Problem,
    search: Search,
    canonical: Callable[[Array], Array],
    guess: Found | None = None,
) -> Outcome:
    """The certified maximum of one clean problem.

    Args:
        problem: What to maximise.
        search: How to search.
        canonical: Picks the vector to return, among those as good as its argument.
        guess: The result of a cheaper search. It is the answer if its certificate
            proves that, and otherwise the start of the search proper.
    """

    def judged(found: Found) -> Outcome:
        z = canonical(normalize(jnp.where(problem.mask, found.z, 0)))
        closes, rounding = problem.bound_closes, problem.coordinates.rounding
        return judge(found, z, certify(problem, z), search.tol, closes, rounding)

    if guess is None:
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
