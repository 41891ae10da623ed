"""Geometry of the complex unit sphere, with the metric ``Re(uᴴv)``."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Inexact, PyTree

from jaxnnts._base.arrays import (
    Flag,
    RealVector,
    Scalar,
    Vector,
    matmul,
    norm,
    normalize,
    scale,
    to_complex,
    to_real,
)

Stack = Inexact[Array, "*#batch N"]  # Of vectors; the leading axes broadcast.
Normals = Float[Array, "normals n"]
Hessian = Float[Array, "2*N 2*N"]
Cost = Callable[[Vector], Scalar]
Product = Callable[[RealVector], RealVector]  # With a matrix that is not formed.


class Point(NamedTuple):
    """A point of the sphere, and the cost there.

    Attributes:
        c: Complex unit vector, ``(N,)``.
        value: The cost.
        gradient: Riemannian gradient, the direction of ascent: complex ``(N,)``.
        hessian: Riemannian Hessian on ``[Re c, Im c]``, real ``(2N, 2N)``; None
            unless the step asks for `Step.curvature`.
        normals: Orthonormal real rows that span the directions not to move in:
            ``c``, and ``ic`` if the cost ignores phase (else a row of zeros).
        size: Norm of the Euclidean gradient, the scale of rounding errors.
        aux: Whatever else the evaluation keeps.
    """

    c: Vector
    value: Scalar
    gradient: Vector
    hessian: Array | Any  # Any, so that a step need not rule out None.
    normals: Float[Array, "normals _"]
    size: Scalar
    aux: PyTree = None


def inner(u: Stack, v: Stack) -> Float[Array, "*#batch"]:
    """The metric ``Re(uᴴv)``, along the last axis."""
    return (u.real * v.real + u.imag * v.imag).sum(-1)


def project(c: Stack, v: Stack) -> Stack:
    """Project ``v`` on the tangent space at ``c``: ``v − Re(cᴴv)·c``.

    Both are complex, ``(..., N)``, and ``c`` has unit norm.

    Examples:
        >>> c = jnp.array([1, 0j])
        >>> optim.project(c, jnp.array([2 + 1j, 3])).tolist()
        [1j, (3+0j)]
    """
    return v - scale(c, inner(c, v)[..., None])


def retract(c: Stack, v: Stack) -> Stack:
    """Move from ``c`` along the tangent vector ``v``: ``(c + v)/‖c + v‖``.

    Both are complex, ``(..., N)``.

    Examples:
        >>> print(optim.retract(jnp.array([1, 0j]), jnp.array([0j, 0.75])).real)
        [0.8 0.6]
    """
    return normalize(c + v)


def gradient(fun: Cost, c: Inexact[Array, "*shape"]) -> Inexact[Array, "*shape"]:
    """Euclidean gradient of a real function at complex ``c``, of the same shape.

    It is the direction of ascent, the conjugate of what `jax.grad` returns.

    Examples:
        >>> optim.gradient(lambda c: c[0].imag, jnp.array([1 + 0j])).tolist()
        [1j]
    """
    return jax.grad(fun)(c).conj()


def differentiate(
    fun: Cost, c: Vector, curvature: bool
) -> tuple[Scalar, Vector, Hessian | None]:
    """Value, Euclidean gradient and, if asked for, real Hessian, by autodiff."""

    def slope(x: RealVector) -> tuple[RealVector, tuple[Scalar, RealVector]]:
        value, g = jax.value_and_grad(lambda x: fun(to_complex(x)))(x)
        return g, (value, g)

    take = jax.jacfwd(slope, has_aux=True) if curvature else slope
    hessian, (value, g) = take(to_real(c))
    return value, to_complex(g), hessian if curvature else None


def restrict(
    c: Vector,
    value: Scalar,
    gradient: Vector,
    hessian: Hessian | None,
    aux: PyTree = None,
    *,
    phase_free: Flag | bool,
) -> Point:
    """Turn Euclidean derivatives at ``c`` into Riemannian ones."""
    normals = jnp.stack([to_real(c), jnp.where(phase_free, to_real(1j * c), 0)])
    if hessian is not None:
        identity = jnp.eye(len(hessian), dtype=hessian.dtype)
        hessian = tangential(normals, hessian - inner(c, gradient) * identity)
    return Point(c, value, project(c, gradient), hessian, normals, norm(gradient), aux)


def restrict_product(c: Vector, gradient: Vector, times: Product) -> Product:
    """`restrict` for products with the Hessian of a cost that ignores phase."""
    normals, bend = jnp.stack([to_real(c), to_real(1j * c)]), inner(c, gradient)

    def restricted(x: RealVector) -> RealVector:
        x = horizontal(normals, x)
        return horizontal(normals, times(x) - bend * x)

    return restricted


def as_product(point: Point) -> tuple[Product, Scalar]:
    """The Hessian as a function, whichever way a point has it, and its rough size."""
    if callable(point.hessian):
        return point.hessian, 2 * point.size
    size = jnp.abs(point.hessian.diagonal()).max() + point.size
    return functools.partial(matmul, point.hessian), size


def horizontal(normals: Normals, x: RealVector) -> RealVector:
    """Remove from the real vector ``x`` its parts along the ``normals``."""
    return x - sum(row * (row * x).sum() for row in normals)


def tangential(normals: Normals, matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    """``P·matrix·P`` for the projection ``P`` of `horizontal`, in O(N²)."""
    images = [matmul(matrix, row) for row in normals]
    halves = [(image + horizontal(normals, image)) / 2 for image in images]
    pairs = zip(normals, halves, strict=True)
    return matrix - sum(jnp.outer(n, h) + jnp.outer(h, n) for n, h in pairs)
