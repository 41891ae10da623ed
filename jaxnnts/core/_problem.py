"""The cost ``zᴴKz − Σ w_j log(cᴴA_j c)`` of one problem, and its derivatives.

The search is over unit vectors ``z``, and ``c = Tz``. The vectors of a sum of squares
lie end to end in both. Where a Gram matrix is left in ``z``, the cost is that of ``z``
scaled to ``zᴴGz = 1``.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Complex, Float

from jaxnnts._base.arrays import (
    Scalar,
    apply,
    epsilon,
    matmul,
    scale,
    to_complex,
    to_real,
)
from jaxnnts.core._forms import Forms
from jaxnnts.core._gram import Coordinates, Vector
from jaxnnts.core._operators import Operator, as_matrix, as_real, congruent, times
from jaxnnts.core._rows import Rows
from jaxnnts.optim._sphere import (
    Cost,
    Point,
    Product,
    differentiate,
    inner,
    restrict,
    restrict_product,
)

# This much uniform density is added to each value, to fill in the zeros.
Smoothing = Scalar | None
# The gradient, and the Hessian as a function of ``[Re v, Im v]``.
Linearized = tuple[Array, Callable[[Array], Array]]


class Derivatives(NamedTuple):
    """Euclidean derivatives of the cost, and perhaps ``R = Σ w_j A_j/(cᴴA_j c)``."""

    value: Array
    gradient: Array
    hessian: Array | None
    r: Array | None


@dataclasses.dataclass(frozen=True)
class Problem:
    """One clean problem, as the search and the certificate see it.

    Attributes:
        rows: The forms and their weights.
        size: ``N``, the length of one vector.
        rank: The number of squares.
        coordinates: ``T``, and any penalty and Gram matrix.
        bound_closes: Whether the certificate is sure to reach zero at the maximum.
    """

    rows: Rows
    size: int
    rank: int = 1
    coordinates: Coordinates = dataclasses.field(default_factory=Coordinates)
    bound_closes: bool = False

    @property
    def transform(self) -> Operator | None:
        return self.coordinates.transform

    @property
    def penalty(self) -> Operator | None:
        return self.coordinates.penalty

    @property
    def mask(self) -> Bool[Array, " size"]:
        """The entries of ``z`` that are in use."""
        if self.transform is None:
            return jnp.ones(self.rank * self.size, bool)
        return jnp.tile(jnp.atleast_2d(self.transform != 0).any(0), self.rank)

    @property
    def has_hessian(self) -> bool:
        """Whether Newton's method forms the Hessian, and not just its products."""
        return self.rank == 1

    @property
    def smoothing(self) -> tuple[float, ...]:
        """The stages of a random start. They fill in the zeros between local maxima.

        Several squares fill in each other's zeros, and need only the last stage.
        """
        return (1.0, 0.3, 0.1, 0.03, 0.01, 0.001, 0.0) if self.rank == 1 else (0.0,)

    def coefficients(self, z: Vector) -> Vector:
        return self.coordinates.coefficients(z)

    def transposed(self, gradient: Vector) -> Vector:
        """A gradient in ``c``, as one in ``z``."""
        if self.transform is None:
            return gradient
        return times(self.transform.conj().T, gradient)

    def mass(self, z: Vector) -> Scalar | float:
        """``zᴴGz``, for a unit vector."""
        gram = self.coordinates.gram
        return 1.0 if gram is None else inner(z, times(gram, z))

    def charge(self, z: Vector) -> Scalar | float:
        """The penalty on ``z``, at unit `mass`."""
        if self.penalty is None:
            return 0.0
        return inner(z, times(self.penalty, z)) / self.mass(z)

    def overhead(self, z: Vector) -> Scalar | float:
        """The part of the cost that is no sum over the data."""
        if self.coordinates.gram is None:
            return self.charge(z)
        return self.charge(z) + jnp.log(self.mass(z))

    def evaluate(
        self, z: Vector, curvature: bool, smoothing: Smoothing = None
    ) -> Point:
        """The cost and its derivatives on the sphere, with any Hessian as a matrix."""
        return restrict(z, *self.derivatives(z, curvature, smoothing), phase_free=True)

    def with_hessian(self, z: Vector, curvature: bool) -> Point:
        """The cost for implicit derivatives, whose Hessian may be a function."""
        if not curvature or self.rank == 1:
            return self.evaluate(z, curvature)
        return self.evaluate(z, False)._replace(hessian=self.hessian_product(z))

    def hessian_product(self, z: Vector, smoothing: Smoothing = None) -> Product:
        """The Hessian on the sphere, as a function."""
        return restrict_product(z, *self.linearize(z, smoothing))

    def derivatives(
        self, z: Vector, curvature: bool, smoothing: Smoothing = None
    ) -> Derivatives:
        """In closed form, but for the Hessian of several squares."""
        if curvature and self.rank > 1:
            return self.by_autodiff(z, curvature, smoothing)
        c, take = self.coefficients(z), _second_order if curvature else _first_order
        value, gradient, hessian, r = self.rows.sum(
            lambda table, w: take(table, w, c.reshape(self.rank, -1), smoothing)
        )
        gradient = self.transposed(gradient)
        if self.transform is not None and hessian is not None:
            hessian = congruent(as_real(self.transform), hessian)
        if self.transform is not None and r is not None:
            r = congruent(self.transform, r)
        if self.coordinates.gram is not None:
            overhead = cast(Cost, self.overhead)
            _, slope, bend = differentiate(overhead, z, curvature)
            gradient += slope
            hessian = jax.tree.map(jnp.add, hessian, bend)
        elif self.penalty is not None:
            gradient += times(2 * self.penalty, z)
            if hessian is not None:
                hessian += as_matrix(as_real(2 * self.penalty))
        return Derivatives(value + self.overhead(z), gradient, hessian, r)

    def by_autodiff(
        self, z: Vector, curvature: bool, smoothing: Smoothing = None
    ) -> Derivatives:
        """`derivatives` from `Forms.values` alone."""

        def part(table: Forms, w: Array) -> tuple[Array, Array, Array | None]:
            def cost(z: Array) -> Array:
                c = self.coefficients(z).reshape(self.rank, -1)
                logs = jnp.log(values(table, w, c, smoothing))
                return w.sum() * self.overhead(z) - matmul(w, logs)

            return differentiate(cost, z, curvature)

        return Derivatives(*self.rows.sum(part), None)

    def linearize(self, z: Vector, smoothing: Smoothing = None) -> Linearized:
        """Each product is a pass over the data. A subclass may know a shorter way."""

        def slope(x: Array) -> Array:
            return to_real(self.by_autodiff(to_complex(x), False, smoothing).gradient)

        gradient, product = jax.linearize(slope, to_real(z))
        return to_complex(gradient), product


def values(
    table: Forms, w: Float[Array, " n"], c: Complex[Array, "rank N"], s: Smoothing
) -> Float[Array, " n"]:
    """The values of some rows, with the smoothing ``s``."""
    q = table.values(c) if s is None else table.values(c) + s
    # Padding may sit on a zero of the density, and 0·∞ would spoil the sums.
    return jnp.where((w == 0) & (q < epsilon(q)), 1, q)


def _first_order(table: Forms, w: Array, c: Array, s: Smoothing) -> Derivatives:
    q = values(table, w, c, s)
    r = table.combine(w / q).astype(c.dtype)
    return Derivatives(-matmul(w, jnp.log(q)), scale(apply(r, c.ravel()), -2), None, r)


def _second_order(table: Forms, w: Array, c: Array, s: Smoothing) -> Derivatives:
    q, pull = jax.vjp(lambda c: values(table, w, c, s), c)
    hessian = table.curvature(c[0], w / q / q)
    # The cost is a log of degree two, so the gradient needs no sum of its own.
    gradient = -to_complex(matmul(hessian, to_real(c[0])))
    if s is not None:
        linear = table.combine(-2 * s * w / q / q).astype(c.dtype)
        hessian, gradient = hessian + as_real(linear), gradient + apply(linear, c[0])
    if epsilon(c) > 1e-10:  # But float32 cannot spare the digits that this loses.
        gradient = pull(-w / q)[0][0].conj()
    return Derivatives(-matmul(w, jnp.log(q)), gradient, hessian, None)
