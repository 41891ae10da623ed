"""One clean data set, as a density sees it, and the problem that it gives the core."""

import dataclasses
from collections.abc import Mapping

import jax
from jax import Array, lax

from jaxnnts._bases.base import Basis, Observed
from jaxnnts._bases.circle import Fourier
from jaxnnts._bases.long_circle import for_length
from jaxnnts._bases.products import OnGrid, suits_grid
from jaxnnts._execution.task import Plan
from jaxnnts.core._problem import Problem
from jaxnnts.core._rows import Rows

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """It is a pytree, so that a fit can be differentiated in all of it.

    Attributes:
        x: Observations in radians, ``(d, n)``.
        weights: ``(n,)``, summing to one over all devices.
        orders: The order in use on each axis, ``(d,)``.
        period: One full turn of each angle in the caller's unit, ``(d,)``.
        extras: The density's own numbers, such as a penalty, as the caller gave them.
        basis: What the observations are.
        plan: Where and how it is worked on.
        rank: The number of squares, whose vectors lie end to end in ``c``.
    """

    x: Array
    weights: Array
    orders: Array
    period: Array
    extras: Mapping[str, Array]
    basis: Basis = dataclasses.field(metadata=_STATIC)
    plan: Plan = dataclasses.field(metadata=_STATIC)
    rank: int = dataclasses.field(default=1, metadata=_STATIC)

    def problem(
        self, penalty: Array | None = None, bound_closes: bool = False
    ) -> Problem:
        """Its likelihood, less the diagonal ``penalty``. This builds the table."""
        n, device = self.weights.size, self.plan.device
        basis = for_length(self.basis, n, device)
        block = basis.footprint.block(n, device)
        rows = Rows(Observed(self.x.T, basis), self.weights, self.plan, block)
        mask = basis.mask(self.orders).astype(self.x.dtype)
        parts = rows, basis.size, self.rank, mask, penalty, bound_closes
        if isinstance(basis, Fourier) and suits_grid(basis, self.rank, n):
            return OnGrid(*parts, basis=basis)
        return Problem(*parts)

    def log_measure(self) -> Array:
        """What the mean of the logs of the forms lacks of the mean log-likelihood."""
        each = self.basis.log_measure(self.x, self.period)
        if not each.ndim:
            return each
        return lax.psum((self.weights * each).sum(), self.plan.mesh_axes)
