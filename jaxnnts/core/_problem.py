"""The cost ``zᴴKz − Σ w_j log(cᴴA_j c)`` of one problem, and its derivatives.

The search is over unit vectors ``z``, and ``c = Tz``. The vectors of a sum of squares
lie end to end in both. Where a Gram matrix is left in ``z``, the cost is that of ``z``
scaled to ``zᴴGz = 1``.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    Scalar,
    apply,
    epsilon,
    matmul,
    scale,
    to_complex,
    to_real,
    zeros_of,
)
from jaxnnts._batch.chunks import Axes
from jaxnnts.core._coordinates import (
    Coordinates,
    Vector,
    as_matrix,
    as_real,
    congruent,
    times,
)
from jaxnnts.core._forms import Forms, tabulated
from jaxnnts.optim._sphere import (
    Cost,
    Point,
    Product,
    differentiate,
    restrict,
    restrict_product,
)

T = TypeVar("T")

# This much uniform density is added to each value, to fill in the zeros.
Smoothing = Scalar | None
# The gradient, and the Hessian as a function of ``[Re v, Im v]``.
Linearized = tuple[Array, Callable[[Array], Array]]


class Rows:
    """Forms and their weights, which sum to one over all devices.

    Make this outside a loop, and call `sum` inside: a table that is small enough to
    keep is built here. A larger one is built again in each pass, ``block`` rows at a
    time.
    """

    def __init__(
        self, forms: Forms, weights: Float[Array, " n"], axes: Axes, block: int
    ) -> None:
        self.forms = tabulated(forms) if block >= weights.size else forms
        self.weights, self.axes, self.block = weights, axes, block

    def sum(self, f: Callable[[Forms, Array], T]) -> T:
        """The total of ``f(table, weights)``, which is itself a sum over some rows."""
        if self.block >= self.weights.size:
            return lax.psum(f(self.forms, self.weights), self.axes)
        rows = self.forms, self.weights, self.block
        total = sum_in_blocks(lambda forms, w: f(tabulated(forms), w), *rows)
        return lax.psum(total, self.axes)


def sum_in_blocks(
    f: Callable[..., T], rows: object, weights: Float[Array, " n"], block: int
) -> T:
    """Sum ``f(rows, weights)`` over blocks of the ``rows``, in constant memory."""
    n = weights.size
    block = min(block, n)

    @jax.checkpoint
    def term(first: Array) -> T:
        # The last block is moved back to fit, and what it repeats weighs nothing.
        start = jnp.minimum(first, n - block)
        some, w = jax.tree.map(
            lambda a: lax.dynamic_slice_in_dim(a, start, block), (rows, weights)
        )
        fresh = jnp.arange(block, dtype=first.dtype) >= first - start
        return f(some, jnp.where(fresh, w, 0))

    def add(carry: tuple[T, T], first: Array) -> tuple[tuple[T, T], None]:
        """Kahan's compensated sum, so that float32 holds up."""
        total, excess = carry
        part = jax.tree.map(jnp.subtract, term(first), excess)
        new = jax.tree.map(jnp.add, total, part)
        return (new, jax.tree.map(lambda n, t, p: n - t - p, new, total, part)), None

    firsts = jnp.arange(0, n, block)
    zero = zeros_of(jax.eval_shape(term, firsts[0]))
    return loops.scan(add, (zero, zero), firsts)[0][0]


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
    def mask(self) -> Bool[Array, " size"]:
        """The entries of ``z`` that are in use."""
        if (transform := self.coordinates.transform) is None:
            return jnp.ones(self.rank * self.size, bool)
        return jnp.tile(jnp.atleast_2d(transform != 0).any(0), self.rank)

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
        own, take = self.coordinates, _second_order if curvature else _first_order
        c = own.coefficients(z).reshape(self.rank, -1)
        value, gradient, hessian, r = self.rows.sum(
            functools.partial(take, c, smoothing)
        )
        gradient = own.transposed(gradient)
        if own.transform is not None and hessian is not None:
            hessian = congruent(as_real(own.transform), hessian)
        if own.transform is not None and r is not None:
            r = congruent(own.transform, r)
        if own.gram is not None:
            _, slope, bend = differentiate(cast(Cost, own.overhead), z, curvature)
            gradient += slope
            hessian = jax.tree.map(jnp.add, hessian, bend)
        elif own.penalty is not None:
            gradient += times(2 * own.penalty, z)
            if hessian is not None:
                hessian += as_matrix(as_real(2 * own.penalty))
        return Derivatives(value + own.overhead(z), gradient, hessian, r)

    def by_autodiff(
        self, z: Vector, curvature: bool, smoothing: Smoothing = None
    ) -> Derivatives:
        """`derivatives` from `Forms.values` alone."""

        def cost(x: Array, table: Forms, w: Array) -> Array:
            z = to_complex(x)
            c = self.coordinates.coefficients(z).reshape(self.rank, -1)
            logs = jnp.log(values(table, w, c, smoothing))
            return w.sum() * self.coordinates.overhead(z) - matmul(w, logs)

        x, hessian = to_real(z), None
        value, gradient = self.rows.sum(functools.partial(jax.value_and_grad(cost), x))
        if curvature:
            product = self.linearize(z, smoothing)[1]
            hessian = jax.vmap(product)(jnp.eye(x.size, dtype=x.dtype))
        return Derivatives(value, to_complex(gradient), hessian, None)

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


def _first_order(c: Array, s: Smoothing, table: Forms, w: Array) -> Derivatives:
    q = values(table, w, c, s)
    r = table.combine(w / q).astype(c.dtype)
    return Derivatives(-matmul(w, jnp.log(q)), scale(apply(r, c.ravel()), -2), None, r)


def _second_order(c: Array, s: Smoothing, table: Forms, w: Array) -> Derivatives:
    q, pull = jax.vjp(functools.partial(values, table, w, s=s), c)
    hessian = table.curvature(c[0], w / q / q)
    # The cost is a log of degree two, so the gradient needs no sum of its own.
    gradient = -to_complex(matmul(hessian, to_real(c[0])))
    if s is not None:
        linear = table.combine(-2 * s * w / q / q).astype(c.dtype)
        hessian, gradient = hessian + as_real(linear), gradient + apply(linear, c[0])
    if epsilon(c) > 1e-10:  # But float32 cannot spare the digits that this loses.
        gradient = pull(-w / q)[0][0].conj()
    return Derivatives(-matmul(w, jnp.log(q)), gradient, hessian, None)
