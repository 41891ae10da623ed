"""Bad numbers get stand-ins before the solver, and their results get NaN after it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, PyTree

from jaxnnts._base.arrays import Flag, normalize_safely
from jaxnnts._base.masking import with_stand_in
from jaxnnts._base.status import Status
from jaxnnts._batch.task import Axes
from jaxnnts.core._options import Method, Search, Settings
from jaxnnts.core._solve import Outcome
from jaxnnts.optim._loop import History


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

    def search(self, method: Method, settings: Settings) -> Search:
        """No steps are spent on a bad problem."""
        max_iter = jnp.where(self.fault > 0, 0, settings.max_iter)
        return Search(
            method, jnp.asarray(settings.tol), max_iter, settings.key, self.init
        )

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
    w = jnp.where(
        valid, weights, jnp.where(weights == 0, lax.stop_gradient(weights), -jnp.inf)
    )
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
