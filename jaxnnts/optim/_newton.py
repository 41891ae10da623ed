"""Newton's method in a trust region, solved by truncated conjugate gradients."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Int

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    Flag,
    RealVector,
    Scalar,
    Vector,
    epsilon,
    generic_vectors,
    norm,
    to_complex,
    to_real,
)
from jaxnnts._batch.device import in_bursts
from jaxnnts.optim._loop import Step, decrease
from jaxnnts.optim._sphere import Point, Product, as_product, horizontal

_BURST = 16


class _Region(NamedTuple):
    tol: Scalar
    radius: Scalar
    length: Scalar  # Of the last proposal.
    promise: Scalar  # The decrease that the quadratic model predicts for it.
    at_minimum: Flag
    polished: Flag  # Whether a step has been tried from within the tolerance.


class _Search(NamedTuple):
    x: RealVector
    residual: RealVector
    direction: RealVector
    error: Scalar  # Squared norm of the residual.
    blocked: Flag
    steps: Int[Array, ""]


def newton() -> Step:
    """Newton's method, safeguarded by a trust region.

    It converges from any start, quadratically at the end, and stops only where
    the gradient is small and no direction curves downwards.

    Examples:
        >>> cost = lambda c: c[0].real  # The start is its maximum.
        >>> print(optim.minimize(cost, [1, 0], method=optim.newton()).value.round(4))
        -1.0
    """
    return Step(_propose, _init, _accept, _converged, curvature=True, max_iter=500)


def _init(c: Vector, tol: Scalar) -> _Region:
    zero = jnp.zeros((), c.real.dtype)
    return _Region(tol, zero + 0.25, zero, zero, jnp.array(False), jnp.array(False))


def _propose(point: Point, region: _Region) -> tuple[Vector, _Region]:
    eps, g = epsilon(point.c), to_real(point.gradient)
    slope, (times, stiffness) = norm(g), as_product(point)

    # At a stationary point the gradient says nothing. Solving for a generic vector
    # instead either converges or meets a way down, which then leaves the saddle.
    within = slope <= region.tol
    # Float32's tolerance is loose, and at a flat minimum it leaves c looser still. So
    # the first point to come within it takes one more step.
    polishing = within & (eps > 1e-10) & ~region.polished & (region.length > 0)
    polishing &= slope > 2 * eps * point.size
    probing = within & ~polishing
    generic = to_real(generic_vectors(1, point.c)[0])
    target = horizontal(point.normals, jnp.where(probing, generic, -g / slope))
    # A shift that vanishes with the gradient tames flat directions and keeps the
    # rate quadratic. The probe's larger one ignores curvature due to rounding.
    shift = jnp.where(probing, 10 * slope + eps**0.5 * stiffness, 0.1 * slope)
    needed = jnp.maximum(slope / stiffness, 0.1 * region.tol / slope)
    search = _conjugate_gradients(
        times,
        shift,
        target,
        reach=jnp.where(probing, jnp.inf, region.radius / slope),
        rtol=jnp.where(probing, 1e-3, jnp.clip(needed, eps**0.5, 0.1)),
    )

    x = jnp.where(probing, 0, slope * search.x)
    uphill = probing & (_dot(search.direction, g) > 0)
    direction = jnp.where(uphill, -search.direction, search.direction)
    x = jnp.where(search.blocked, _to_boundary(x, direction, region.radius), x)
    return to_complex(x), region._replace(
        # If rounding spoils so short a step, that says nothing of the region.
        length=jnp.where(polishing, 4 * region.radius, norm(x)),
        promise=-_dot(x, g + times(x) / 2),
        at_minimum=probing & (~search.blocked | (region.radius < 100 * eps)),
        polished=region.polished | polishing,
    )


def _accept(point: Point, trial: Point, region: _Region) -> tuple[Flag, _Region]:
    gain = decrease(point, trial)
    wider = jnp.minimum(jnp.maximum(region.radius, 2 * region.length), 1)
    radius = jnp.where(gain > 0.75 * region.promise, wider, region.radius)
    good = (gain > 0) & (gain > 0.25 * region.promise)
    return gain > 0, region._replace(radius=jnp.where(good, radius, region.length / 4))


def _converged(point: Point, region: _Region, tol: Scalar) -> Flag:
    return region.at_minimum


def _conjugate_gradients(
    times: Product, shift: Scalar, b: RealVector, reach: Scalar, rtol: Scalar
) -> _Search:
    """Solve the shifted system, until ``x`` passes ``reach`` or it curves downwards."""

    def unfinished(s: _Search) -> Flag:
        return ~s.blocked & (s.error > rtol**2) & (s.steps < 2 * b.size)

    def advance(s: _Search) -> _Search:
        image = times(s.direction) + shift * s.direction
        curvature = _dot(s.direction, image)
        x = s.x + s.error / curvature * s.direction
        residual = s.residual - s.error / curvature * image
        error = _dot(residual, residual)
        blocked = ~((curvature > 0) & (_dot(x, x) <= reach**2))
        direction = residual + error / s.error * s.direction
        x = jnp.where(blocked, s.x, x)
        direction = jnp.where(blocked, s.direction, direction)
        return _Search(x, residual, direction, error, blocked, s.steps + 1)

    start = _Search(jnp.zeros_like(b), b, b, _dot(b, b), jnp.array(False), jnp.int32(0))
    trip = in_bursts(unfinished, advance, min(b.size + 2, _BURST))
    return lax.while_loop(unfinished, trip, loops.varying(advance, start))


def _to_boundary(x: RealVector, direction: RealVector, radius: Scalar) -> RealVector:
    unit = direction / norm(direction)
    along = _dot(x, unit)
    slack = jnp.maximum(radius**2 - _dot(x, x), 0)
    return x + (jnp.sqrt(along**2 + slack) - along) * unit


def _dot(x: RealVector, y: RealVector) -> Scalar:
    return (x * y).sum()
