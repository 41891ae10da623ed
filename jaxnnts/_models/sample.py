"""One clean data set, as a density sees it, and the problem that it gives the core."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base.arrays import TURN, normalize
from jaxnnts._bases.base import Basis, Observed
from jaxnnts._bases.products import OnGrid, grid_of
from jaxnnts._bases.waves import Fourier, for_length
from jaxnnts._batch.chunks import Axes, lanes
from jaxnnts.core._coordinates import Coordinates, times, whitened
from jaxnnts.core._problem import Problem, Rows, sum_in_blocks
from jaxnnts.core._search import Found, Search
from jaxnnts.core._solve import Outcome, Posed, plain
from jaxnnts.optim._sphere import inner

_LARGEST_DENSE = 130  # Coefficients, past which a Hessian is too large to form.
_STATIC = {"static": True}

_BINS_PER_COEFFICIENT = 512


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
        axes: Those of a mesh along which the observations are spread.
        rank: The number of squares, whose vectors lie end to end in ``c``.
        gram: The mean of the forms over the exposure, unless that is even.
    """

    x: Array
    weights: Array
    orders: Array
    period: Array
    extras: Mapping[str, Array]
    basis: Basis
    axes: Axes = dataclasses.field(metadata=_STATIC)
    rank: int = dataclasses.field(default=1, metadata=_STATIC)
    gram: Array | None = None

    def mass(self, c: Array) -> Array:
        """``cᴴGc``: the density's mean over the exposure, times the volume."""
        return inner(c, c if self.gram is None else times(self.gram, c))

    def problem(
        self, penalty: Array | None = None, bound_closes: bool = False
    ) -> Problem:
        """Its likelihood, less the diagonal ``penalty``. This builds the table."""
        n = self.weights.size
        basis = for_length(self.basis, n)
        block = basis.block(n)
        mask = self.basis.mask(self.orders)
        coordinates = Coordinates(mask.astype(self.x.dtype), penalty)
        if self.gram is not None:
            coordinates = whitened(self.gram, penalty, mask)
        rows = Rows(Observed(self.x.T, basis), self.weights, self.axes, block)
        parts = rows, basis.size, self.rank, coordinates, bound_closes
        large = self.rank > 1 or basis.size > _LARGEST_DENSE
        if not (large and isinstance(basis, Fourier) and penalty is None):
            return Problem(*parts)
        on_grid = math.prod(grid_of(basis)) <= max(2**15, 16 * n)
        return OnGrid(*parts, basis=basis) if on_grid else Problem(*parts)

    def posed(
        self, canonical: Callable[[Array], Array], bound_closes: bool = False
    ) -> Posed:
        """Its `problem`, of whose best ``c`` the function ``canonical`` picks one."""
        problem = self.problem(bound_closes=bound_closes)
        if self.gram is None:
            return plain(problem, canonical)
        own = problem.coordinates
        posed = plain(
            problem, lambda z: own.point(canonical(normalize(own.coefficients(z))))
        )

        def without_ridge(found: Found, search: Search) -> Outcome:
            """A ridge on a singular matrix is no part of the likelihood."""
            outcome = posed.judge(found, search)
            facts, mass = outcome.certificate, self.mass(own.coefficients(outcome.z))
            loglik = facts.loglik - jnp.log(mass / own.mass(outcome.z))
            return outcome._replace(certificate=facts._replace(loglik=loglik))

        return posed._replace(judge=without_ridge)

    def log_measure(self) -> Array:
        """What the mean of the logs of the forms lacks of the mean log-likelihood."""
        each = self.basis.log_measure(self.x, self.period)
        if not each.ndim:
            return each
        return lax.psum((self.weights * each).sum(), self.axes)


def binned(sample: Sample) -> Sample | None:
    """For very many angles, two points a bin that keep its weight, mean and variance.

    The error is of third order in the width, so the fit of those is usually
    within tolerance on the exact data too.
    """
    basis, bins = sample.basis, _BINS_PER_COEFFICIENT * sample.basis.size
    if type(basis) is not Fourier or sample.weights.size <= 8 * bins:
        return None

    def moments(theta: Array, w: Array) -> list[Array]:
        turns = theta / TURN
        position = (turns - jnp.floor(turns)) * bins
        index = jnp.minimum(position.astype(jnp.int32), bins - 1)
        offset = position - index.astype(w.dtype)
        return [jax.ops.segment_sum(w * offset**k, index, bins) for k in range(3)]

    block = max(4 * bins, lanes(24))
    sums = sum_in_blocks(moments, sample.x[0], sample.weights, block)
    mass, first, second = lax.psum(sums, sample.axes)
    divisor = jnp.where(mass > 0, mass, 1)
    mean = first / divisor
    spread = jnp.sqrt(jnp.maximum(second / divisor - mean**2, 0))
    centre = jnp.arange(bins, dtype=mean.dtype) + mean
    x = jnp.concatenate([centre - spread, centre + spread]) * (TURN / bins)
    weights = jnp.tile(mass / (2 * mass.sum()), 2)
    # Every device holds all of the bins.
    return dataclasses.replace(sample, x=x[None], weights=weights, axes=())
