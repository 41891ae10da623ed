"""The density of an angle given covariates: a sum of squares, linear in them.

Its likelihood is a ratio of forms, so it has its own derivatives, and no certificate.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import abs2, fix_phase, matmul, to_complex, to_real
from jaxnnts._base.checks import AnyArray
from jaxnnts._bases.base import Basis
from jaxnnts._bases.covariates import Ratios, moments
from jaxnnts._distributions.base import Distribution
from jaxnnts._models.densities.base import (
    Chart,
    Density,
    Description,
    Effort,
    Estimates,
)
from jaxnnts._models.sample import Sample
from jaxnnts._models.spaces import MAX_COEFFICIENTS
from jaxnnts.core._forms import Forms
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Linearized, Problem, Smoothing
from jaxnnts.core._solve import Outcome, solve
from jaxnnts.optim._sphere import Point

_MOST_MOMENTS = 600


@dataclasses.dataclass(frozen=True)
class _Regression(Problem):
    columns: int = dataclasses.field(kw_only=True)

    has_hessian, smoothing = False, (0.0,)
    derivatives = Problem.by_autodiff

    def linearize(self, z: Array, smoothing: Smoothing = None) -> Linearized:
        """While the moments of ``c`` are few, a product needs no pass over the data.

        One pass finds the gradient and the Hessian in the moments. The quadratic model
        that they make has the derivatives of the cost, up to the second.
        """
        if self.size * (self.columns + 1) > min(_MOST_MOMENTS, self.rows.weights.size):
            return super().linearize(z, smoothing)
        here = moments(self.coefficients(z).reshape(self.rank, -1), self.columns)

        def sums(table: Forms, w: Array) -> list[tuple[Array, Array]]:
            """The gradient of ``Σ w log q`` and minus its Hessian, for each form."""
            assert isinstance(table, Ratios)
            both, parts = [], (here.ravel(), here[:, 0])
            for features, part in zip(table.features(), parts, strict=True):
                form = jnp.where(w != 0, matmul(features, part), 1)
                scaled = features * (w / form / form)[:, None]
                both.append((matmul(w / form, features), matmul(scaled.T, features)))
            return both

        above, below = self.rows.sum(sums)

        def model(x: Array) -> Array:
            def rise(sums: tuple[Array, Array], step: Array) -> Array:
                return matmul(sums[0] - matmul(sums[1], step) / 2, step)

            c = self.coefficients(to_complex(x))
            step = moments(c.reshape(self.rank, -1), self.columns) - here
            likelihood = rise(above, step.ravel()) - rise(below, step[:, 0])
            return self.charge(c) - likelihood - jnp.log(abs2(c).sum())

        gradient, product = jax.linearize(jax.grad(model), to_real(z))
        return to_complex(gradient), product


def _penalty(sample: Sample) -> Array | None:
    """It is charged on the variance of ``c(x)`` over the rows."""
    if "penalty" not in sample.extras:
        return None
    varying = np.indices(sample.basis.shape)[0].ravel() > 0
    return sample.extras["penalty"] * varying.astype(sample.x.dtype)


def _problem(sample: Sample) -> Problem:
    plain = sample.problem(_penalty(sample))
    return _Regression(**vars(plain), columns=sample.basis.shape[0])


def _chart_cost(sample: Sample, z: Array, curvature: bool) -> Point:
    problem = _problem(sample)
    product = problem.hessian_product(z) if curvature else None
    return problem.evaluate(z, False)._replace(hessian=product)


@dataclasses.dataclass(frozen=True)
class Conditional(Density):
    """``c`` acts on the whitened ``columns`` of the covariates."""

    columns: int = dataclasses.field(kw_only=True)

    description = Description(
        "regression",
        "regression",
        extras=("transform",),
        optional=("penalty",),
        counted=False,
        regular=False,
    )
    refuses_exposure = "a regression would need an exposure for each of its rows"
    chart = Chart(cost=_chart_cost, charge=lambda sample, c: _problem(sample).charge(c))

    def __post_init__(self) -> None:
        if (size := math.prod(self.shape[1:])) > MAX_COEFFICIENTS:
            raise ValueError(
                f"{self.columns} columns at order {self.space.order[0]} have "
                f"{size:,} coefficients, above the limit of {MAX_COEFFICIENTS:,}"
            )

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        outcome = solve(_problem(sample), search, fix_phase)
        return outcome, outcome.z, {}

    def effort(self, basis: Basis) -> Effort:
        return Effort(basis.footprint, starts=1)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rank, self.columns, *self.space.basis.shape

    def distribution(self, c: AnyArray) -> Distribution:
        raise TypeError("give at, the rows to predict, since this is a regression")
