"""Densities that are symmetric about an axis: ``c_k = ρ_k e^{−ikμ}`` with real ``ρ``.

The likelihood is concave in the density. So the best symmetric density is the best
density of the data together with their mirror images, and needs no other fitter.
"""

import dataclasses
import functools
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import (
    cis,
    epsilon,
    fix_phase,
    matmul,
    norm,
    normalize,
    scale,
    to_complex,
    to_real,
)
from jaxnnts._checks import AnyArray, complex_dtype
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families.base import Family
from jaxnnts._families.circle import Circle
from jaxnnts._families.observations import Given, Observations
from jaxnnts._likelihood.cost import derivatives
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.starts import scored_start
from jaxnnts._likelihood.summary import summary
from jaxnnts._series import fourier, spectral
from jaxnnts._series.fourier import TURN
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._sphere import Point, inner, restrict

_AXES_PER_COEFFICIENT = 8
_PEAKS = 3


class Symmetric(Circle):
    """About an axis that the caller gives."""

    name = "symmetric"
    breadth: ClassVar[int] = 2

    @classmethod
    def about(cls, axis: Any) -> type[Family[NNTS]]:
        return AnyAxis if axis is None else Symmetric

    def parameters(self, orders: AnyArray) -> AnyArray:
        return orders[..., 0]

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        seen = super().observe(data, weights, nan_policy, given)
        axis = checks.as_data("axis", given.axis, "fiu")
        finite = checks.namespace(axis).isfinite(axis)
        checks.require(finite, "axis", axis, "is {value}, but must be finite")
        return seen._replace(axis=checks.cast_angles(axis, self.unit, seen.x.dtype))

    def posed(self, data: Sample, axis: Array) -> Sample:
        """The angles measured from ``axis`` and their negatives, at half weight."""
        turned = jnp.concatenate([data.x[:1] - axis, axis - data.x[:1]], axis=1)
        x = jnp.concatenate([turned, jnp.tile(data.x[1:], (1, 2))])  # Any widths.
        return dataclasses.replace(data, x=x, weights=jnp.tile(data.weights / 2, 2))

    def posed_start(self, c: Array, axis: Array) -> Array:
        return _rotated(c, -axis)

    def canonical(self, c: Array, orders: Array, axis: Array) -> Array:
        rho = _real_coefficients(super().canonical(c, orders, None))
        return _rotated(jnp.where(self.basis.mask(orders), rho, 0), axis)

    def presumed(self, c: Array, axis: Array) -> tuple[Array, Array]:
        c, holds = super().presumed(c, None)
        holds &= ~_is_skewed(c)
        rho = normalize(jnp.where(holds, c.real.astype(c.dtype), c))
        return _rotated(rho, axis), holds

    def rivals(self, r: Array, axis: Array) -> tuple[Array, ...]:
        """The mean of ``R`` and of that of the mirror images."""
        turn = _rotated(jnp.ones_like(r[0]), 2 * axis)
        return ((r + turn[:, None] * r.conj() * turn.conj()[None, :]) / 2,)

    def from_chart(self, z: Array, orders: Array, axis: Array) -> tuple[Array, Array]:
        return _coefficients(fix_phase(z).real, axis), axis


class AnyAxis(Symmetric):
    """About the axis of greatest likelihood. Its chart is that of `_joint_cost`."""

    breadth = 64  # Its grid of axes fills a block, so data sets go one at a time.

    @property
    def provable(self) -> bool:
        return False

    def parameters(self, orders: AnyArray) -> AnyArray:
        return orders[..., 0] + orders[..., 0].clip(0, 1)

    def record(self) -> dict[str, Any]:
        return super().record() | {"free_axis": True}

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        return super(Symmetric, self).observe(data, weights, nan_policy, given)

    def locate(
        self, data: Sample, total: Summation, axis: Any, tol: Array, max_iter: Array
    ) -> tuple[Array, Array, Array]:
        """Refine the highest peaks of a rough profile, in axis and ``ρ`` at once."""

        def refine(peak: tuple[Array, Array]) -> tuple[Array, ...]:
            axis, rho = peak
            cost = functools.partial(_joint_cost, total, data.orders, axis, True)
            run = iterate(cost, newton(), lax.complex(rho, 0 * rho), tol, max_iter)
            z = run.point.c
            return run.point.value, axis + z[0].imag, z.real, run.converged

        shorter = summary(data)
        peaks = _peaks(total if shorter is None else shorter.summation(), data)
        values, *runs = lax.map(refine, peaks)
        axis, rho, converged = (part[jnp.nanargmin(values)] for part in runs)
        c = _coefficients(rho, axis)
        # Of the two ends of the axis, name the one on the side of the mean.
        axis += jnp.where((rho[1:] * rho[:-1]).sum() < 0, TURN / 2, 0)
        return jnp.where(data.orders[0] > 0, axis, 0), c, converged

    def rivals(self, r: Array, axis: Array) -> tuple[Array, ...]:
        """Only the bound over all densities covers every axis."""
        return *super().rivals(r, axis), r

    def from_chart(self, z: Array, orders: Array, axis: Array) -> tuple[Array, Array]:
        axis += z[0].imag
        return _coefficients(z.real, axis), axis

    def chart_cost(self, args: tuple[Sample, Any], z: Array, curvature: bool) -> Point:
        data, axis = args
        return _joint_cost(data.summation(), data.orders, axis, curvature, z)


def _rotated(c: Array, axis: Array) -> Array:
    return c * cis(-axis * fourier.frequencies(c))


def _coefficients(rho: Array, axis: Array) -> Array:
    return scale(cis(-axis * fourier.frequencies(rho)), rho / norm(rho))


def _is_skewed(c: Array) -> Array:
    return norm(c.imag) > epsilon(c) ** 0.5


def _real_coefficients(c: Array) -> Array:
    """Canonical coefficients of the symmetric part of the density of canonical ``c``.

    That is ``c`` itself, unless the maximum is not unique.
    """
    skewed = _is_skewed(c)
    even = fourier.autocorrelation(c).real.astype(c.dtype)
    rho = spectral.factor(jnp.where(skewed, even, spectral.uniform_like(c)))
    return normalize(jnp.where(skewed, rho, c).real.astype(c.dtype))


def _peaks(total: Summation, data: Sample) -> tuple[Array, Array]:
    """The best few of a grid of axes, and their ``ρ`` after some scoring steps."""
    size, real = data.basis.size, data.x.dtype
    count = _AXES_PER_COEFFICIENT * size
    grid = np.arange(count) * (TURN / 2 / count)
    turns = np.exp(-1j * np.outer(grid, np.arange(size))).astype(complex_dtype(real))

    def profile(turn: Array) -> tuple[Array, Array]:
        def symmetric_part(c: Array) -> Array:
            return scale(turn, (c * turn.conj()).real)

        c, value = scored_start(total, data, min(2 * size + 4, 64), symmetric_part)
        return value, (c * turn.conj()).real

    at_once = count if size <= 25 else _AXES_PER_COEFFICIENT
    values, rho = lax.map(profile, turns, batch_size=at_once)
    peak = (values <= jnp.roll(values, 1)) & (values <= jnp.roll(values, -1))
    best = jnp.lexsort((values, ~peak))[:_PEAKS]
    return jnp.asarray(grid, real)[best], rho[best]


def _joint_cost(
    total: Summation, orders: Array, axis: Array, curvature: bool, z: Array
) -> Point:
    """The cost about ``axis + t`` at ``z = ρ + i·(t, rest)``, by the chain rule.

    Adding ``log(1 − t²)`` frees ``t`` from the norm of ``ρ``, so that only ``rest``
    is driven to zero.
    """
    size, t, k = z.size, z[0].imag, fourier.frequencies(z)
    turn = cis(-(axis + t) * k)
    c = scale(turn, z.real)
    value, gradient, hessian, _ = derivatives(total, c, curvature)
    tie = (orders[0] == 0).astype(t.dtype)  # The uniform density has no axis.
    along_t = np.eye(1, 2 * size, size, t.dtype)[0]

    spin = scale(-1j * c, k)  # dc/dt
    value += jnp.log1p(-(t**2)) + tie * t**2
    slope = jnp.pad((gradient.conj() * turn).real, (0, size))
    slope += along_t * (inner(gradient, spin) - 2 * t / (1 - t**2) + 2 * tie * t)
    if hessian is not None:
        moves = jnp.concatenate([jnp.diag(turn), spin[None]])
        jacobian = jnp.pad(to_real(moves), ((0, size - 1), (0, 0)))
        bend = tie - (1 + t**2) / (1 - t**2) ** 2 - inner(gradient, scale(c, k**2)) / 2
        mixed = jnp.pad(k * (gradient.conj() * turn).imag, (0, size)) + along_t * bend
        hessian = matmul(jacobian, matmul(hessian, jacobian.T))
        hessian += jnp.outer(mixed, along_t) + jnp.outer(along_t, mixed)
    return restrict(z, value, to_complex(slope), hessian, phase_free=False)
