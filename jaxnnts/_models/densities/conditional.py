"""The density of an angle given covariates: a sum of squares, linear in them.

Its likelihood is a ratio of forms, so it has its own derivatives, and no certificate.
"""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import abs2, fix_phase, matmul, to_complex, to_real
from jaxnnts._bases.covariates import Ratios, moments
from jaxnnts._models.sample import Sample
from jaxnnts.core._forms import Forms
from jaxnnts.core._problem import Linearized, Problem, Smoothing
from jaxnnts.core._solve import Posed, plain
from jaxnnts.optim._sphere import Point

_MOST_MOMENTS = 600


@dataclasses.dataclass(frozen=True)
class _Regression(Problem):
    columns: int = dataclasses.field(kw_only=True)

    has_hessian, smoothing = False, (0.0,)
    derivatives = Problem.by_autodiff

    def with_hessian(self, z: Array, curvature: bool) -> Point:
        product = self.hessian_product(z) if curvature else None
        return self.evaluate(z, False)._replace(hessian=product)

    def linearize(self, z: Array, smoothing: Smoothing = None) -> Linearized:
        """While the moments of ``c`` are few, a product needs no pass over the data.

        One pass finds the gradient and the Hessian in the moments. The quadratic model
        that they make has the derivatives of the cost, up to the second.
        """
        if self.size * (self.columns + 1) > min(_MOST_MOMENTS, self.rows.weights.size):
            return super().linearize(z, smoothing)
        vectors = self.coordinates.coefficients(z).reshape(self.rank, -1)
        here = moments(vectors, self.columns)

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

            c = self.coordinates.coefficients(to_complex(x))
            step = moments(c.reshape(self.rank, -1), self.columns) - here
            likelihood = rise(above, step.ravel()) - rise(below, step[:, 0])
            return self.coordinates.charge(c) - likelihood - jnp.log(abs2(c).sum())

        gradient, product = jax.linearize(jax.grad(model), to_real(z))
        return to_complex(gradient), product


def pose(sample: Sample) -> Posed:
    """``c`` acts on the whitened columns of the covariates."""
    penalty = sample.extras.get("penalty")
    if penalty is not None:  # It is charged on the variance of c(x) over the rows.
        varies = np.indices(sample.basis.shape)[0].ravel() > 0
        penalty *= varies.astype(sample.x.dtype)
    usual = vars(sample.problem(penalty))
    return plain(_Regression(**usual, columns=sample.basis.shape[0]), fix_phase)
