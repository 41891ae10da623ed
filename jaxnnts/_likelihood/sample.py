"""The cost ``cᴴKc − Σ w_j log(cᴴA_j c)`` of one data set, and its derivatives."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts import _loops as loops
from jaxnnts._arrays import abs2, apply, epsilon, matmul, scale, zeros_for
from jaxnnts._devices import Device
from jaxnnts._likelihood.bases import Basis, Reused, Smoothing, Table
from jaxnnts._likelihood.long_circle import without_table

T = TypeVar("T")

_STATIC = {"static": True}


class Derivatives(NamedTuple):
    """Euclidean derivatives of the cost, and ``R`` if it was computed."""

    value: Array
    gradient: Array
    hessian: Array | None
    r: Array | None


@dataclasses.dataclass(frozen=True)
class Block:
    """Some observations of a data set, with their table and their share of ``K``."""

    basis: Basis
    x: Array
    table: Table
    weights: Array
    mask: Array
    penalty: Array | None

    def forms(self, c: Array, smoothing: Smoothing = None) -> tuple[Array, Reused]:
        if c.size == self.mask.size:
            q, work = self.basis.forms(self.table, jnp.where(self.mask, c, 0))
        else:
            vectors = jnp.where(self.mask[None, :], c.reshape(-1, self.mask.size), 0)
            q, work = self.basis.squares(self.table, vectors), None
        if smoothing is not None:
            q += smoothing
        # Padding may sit on a zero of the density, and 0·∞ would spoil the sums.
        return jnp.where((self.weights == 0) & (q < epsilon(q)), 1, q), work

    def cost(self, c: Array, smoothing: Smoothing = None) -> Array:
        return self._cost(c, self.forms(c, smoothing)[0])

    def _cost(self, c: Array, q: Array) -> Array:
        return penalty_of(c, self.penalty) - matmul(self.weights, jnp.log(q))

    def combine(self, v: Array) -> Array:
        both = self.mask[:, None] & self.mask[None, :]
        return jnp.where(both, self.basis.combine(self.table, v), 0)

    def slope(self, c: Array, smoothing: Smoothing = None) -> Derivatives:
        """The gradient in closed form, by way of ``R = Σ w_j A_j/(cᴴA_j c)``."""
        q, _ = self.forms(c, smoothing)
        r = self.combine(self.weights / q)
        gradient = scale(apply(r, c), -2)
        if self.penalty is not None:
            gradient += scale(c, 2 * self.penalty)
        return Derivatives(self._cost(c, q), gradient, None, r)

    def curvature(self, c: Array, smoothing: Smoothing = None) -> Derivatives:
        """The gradient and the Hessian in closed form, for one square."""
        c, both = jnp.where(self.mask, c, 0), jnp.tile(self.mask, 2)
        q, work = self.forms(c, smoothing)
        gradient, hessian = self.basis.curvature(
            self.table, c, work, self.weights, q, smoothing
        )
        if self.penalty is not None:
            gradient += scale(c, 2 * self.penalty)
            hessian += jnp.diag(jnp.tile(2 * self.penalty, 2))
        hessian = jnp.where(both[:, None] & both[None, :], hessian, 0)
        return Derivatives(
            self._cost(c, q), jnp.where(self.mask, gradient, 0), hessian, None
        )


def penalty_of(c: Array, penalty: Array | None) -> Array | float:
    """``cᴴKc``."""
    return 0.0 if penalty is None else (penalty * abs2(c)).sum()


Summation = Callable[[Callable[[Block], Any]], Any]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Sample:
    """One clean data set.

    Attributes:
        x: Observations in radians, ``(d, n)``.
        weights: ``(n,)``, summing to one over all devices.
        orders: The order in use on each axis, ``(d,)``.
        period: One full turn of each angle in the caller's unit, ``(d,)``.
        basis: What the observations are.
        device: What it is worked on.
        mesh_axes: Those along which the observations are split.
        penalty: The diagonal of ``K``, if there is one.
        rank: The number of squares, whose vectors lie end to end in ``c``.
        extras: Its density's own numbers, in the caller's unit.
    """

    x: Array
    weights: Array
    orders: Array
    period: Array
    basis: Basis = dataclasses.field(metadata=_STATIC)
    device: Device = dataclasses.field(metadata=_STATIC)
    mesh_axes: tuple[str, ...] = dataclasses.field(default=(), metadata=_STATIC)
    penalty: Array | None = None
    rank: int = dataclasses.field(default=1, metadata=_STATIC)
    extras: Mapping[str, Array] = dataclasses.field(default_factory=dict)

    @property
    def mask(self) -> Array:
        """Which entries of ``c`` belong to the order in use."""
        return jnp.tile(self.basis.mask(self.orders), self.rank)

    @property
    def has_hessian(self) -> bool:
        """Whether there is a closed form for it."""
        return self.rank == 1 and self.basis.quadratic

    def log_measure(self) -> Array:
        """What minus the cost lacks of the mean log-likelihood."""
        each = self.basis.log_measure(self.x, self.period)
        return (
            lax.psum((self.weights * each).sum(), self.mesh_axes) if each.ndim else each
        )

    def summation(self) -> Summation:
        """A function that sums any function of a `Block` over the whole data set.

        Call this outside a loop and its result inside: the table is built here.
        """
        basis, mask, n = self.basis, self.basis.mask(self.orders), self.weights.size

        def block(x: Array, weights: Array) -> Block:
            share = None if self.penalty is None else self.penalty * weights.sum()
            return Block(basis, x, basis.table(x), weights, mask, share)

        fits = n * basis.rows <= max(basis.largest_table, self.device.block)
        if not fits and (gridded := without_table(basis)):
            basis, fits = gridded, True
        if fits:
            whole = block(self.x, self.weights)
            return lambda f: lax.psum(f(whole), self.mesh_axes)

        size = max(self.device.block // basis.rows, 256)
        return lambda f: self.sum_by_parts(lambda x, w: f(block(x, w)), size)

    def sum_by_parts(self, f: Callable[[Array, Array], T], size: int) -> T:
        """Sum ``f(x, weights)`` over runs of ``size`` observations."""
        n = self.weights.size
        size = min(size, n)

        @jax.checkpoint
        def part(first: Array) -> T:
            # The last run is moved back to fit; what it repeats weighs nothing.
            start = jnp.minimum(first, n - size)
            x = lax.dynamic_slice_in_dim(self.x, start, size, axis=1)
            w = lax.dynamic_slice_in_dim(self.weights, start, size)
            fresh = jnp.arange(size, dtype=first.dtype) >= first - start
            return f(x, jnp.where(fresh, w, 0))

        return lax.psum(_sum_over(part, jnp.arange(0, n, size)), self.mesh_axes)


def _sum_over(f: Callable[[Array], T], xs: Array) -> T:
    """``Σ f(x)`` in constant memory, compensated so that float32 holds up."""

    def add(carry: tuple[T, T], x: Array) -> tuple[tuple[T, T], None]:
        total, excess = carry
        term = jax.tree.map(jnp.subtract, f(x), excess)
        new = jax.tree.map(jnp.add, total, term)
        return (new, jax.tree.map(lambda n, t, y: n - t - y, new, total, term)), None

    zero = zeros_for(f, xs[0])
    return loops.scan(add, (zero, zero), xs)[0][0]
