"""Densities that are symmetric about an axis: ``c_k = ρ_k e^{−ikμ}`` with real ``ρ``.

The likelihood is concave in the density. So the best symmetric density is the best
density of the data together with their mirror images, and needs no other fitter.
"""

import dataclasses
import functools
import os
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import cis, epsilon, matmul, norm, normalize, scale, to_real
from jaxnnts._checks import AnyArray
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families.base import Family
from jaxnnts._families.circle import Circle
from jaxnnts._families.observations import Given, Observations
from jaxnnts._likelihood.cost import derivatives, moment_start
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.summary import summary
from jaxnnts._series import fourier, spectral
from jaxnnts._series.fourier import TURN
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._sphere import Point, differentiate, restrict

_AXES_PER_COEFFICIENT = 8
_SCORING_STEPS = int(os.environ.get("SS", 12))
_PEAKS = int(os.environ.get("PK", 4))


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
        x = jnp.concatenate([data.x - axis, axis - data.x], axis=1)
        return dataclasses.replace(data, x=x, weights=jnp.tile(data.weights / 2, 2))

    def posed_start(self, c: Array, axis: Array) -> Array:
        return _rotated(c, -axis)

    def canonical(self, c: Array, orders: Array, axis: Array) -> Array:
        rho = _real_coefficients(super().canonical(c, orders, None))
        return _rotated(jnp.where(self.basis.mask(orders), rho, 0), axis)

    def rivals(self, r: Array, axis: Array) -> tuple[Array, ...]:
        """The mean of ``R`` and of that of the mirror images."""
        turn = _rotated(jnp.ones_like(r[0]), 2 * axis)
        return ((r + turn[:, None] * r.conj() * turn.conj()[None, :]) / 2,)

    def to_chart(self, c: Array, axis: Array) -> Array:
        return _rotated(c, -axis)

    def from_chart(self, z: Array, axis: Array) -> tuple[Array, Array]:
        return _coefficients(_split(z)[1], axis), axis


class AnyAxis(Symmetric):
    """About the axis of greatest likelihood. Its chart is ``z = e^{iμ}ρ``."""

    breadth = _PEAKS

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
        return Circle.observe(self, data, weights, nan_policy, given)

    def locate(
        self, data: Sample, axis: Array | None, tol: Array, max_iter: Array
    ) -> tuple[Array, Array]:
        """Refine the highest peaks of a rough profile, in axis and ``ρ`` at once."""
        cost = functools.partial(_joint_cost, data.summation(), data.orders, True)
        starts = _peaks(summary(data) or data)
        runs = jax.vmap(lambda z: iterate(cost, newton(), z, tol, max_iter))(starts)
        best = jnp.argmin(runs.point.value)
        axis, rho = _split(runs.point.c[best])
        # Of the two ends of the axis, name the one on the side of the mean.
        behind = (rho[1:] * rho[:-1]).sum() < 0
        return jnp.where(behind, axis + TURN / 2, axis), runs.converged[best]

    def rivals(self, r: Array, axis: Array) -> tuple[Array, ...]:
        """Only the bound over all densities covers every axis."""
        return *super().rivals(r, axis), r

    def to_chart(self, c: Array, axis: Array) -> Array:
        return _rotated(c, -axis) * cis(axis)

    def from_chart(self, z: Array, axis: Any) -> tuple[Array, Array]:
        axis, rho = _split(z)
        return _coefficients(rho, axis), axis

    def chart_cost(self, args: tuple[Sample, Any], z: Array, curvature: bool) -> Point:
        return _joint_cost(args[0].summation(), args[0].orders, curvature, z)


def _rotated(c: Array, axis: Array) -> Array:
    return c * cis(-axis * fourier.frequencies(c))


def _coefficients(rho: Array, axis: Array) -> Array:
    return scale(cis(-axis * fourier.frequencies(rho)), rho / norm(rho))


def _split(z: Array) -> tuple[Array, Array]:
    """``μ`` and ``ρ`` of a point ``e^{iμ}(ρ + i·rest)``, with ``ρ_0 > 0``."""
    return jnp.angle(z[0]), (z * normalize(z[:1]).conj()).real


def _real_coefficients(c: Array) -> Array:
    """Canonical coefficients of the symmetric part of the density of canonical ``c``.

    That is ``c`` itself, unless the maximum is not unique.
    """
    skewed = norm(c.imag) > epsilon(c) ** 0.5
    even = fourier.autocorrelation(c).real.astype(c.dtype)
    rho = spectral.factor(jnp.where(skewed, even, spectral.uniform_like(c)))
    return normalize(jnp.where(skewed, rho, c).real.astype(c.dtype))


def _peaks(data: Sample) -> Array:
    """Starts in the chart: the best of a grid of axes, each after some scoring steps."""
    total, size = data.summation(), data.basis.size
    moments = moment_start(total)

    def profile(axis: Array) -> tuple[Array, Array]:
        turn = _rotated(jnp.ones_like(moments), axis)

        def score(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            rho = state[1]
            value, gradient, *_ = derivatives(total, scale(turn, rho), False)
            slope = (gradient * turn.conj()).real
            new = 0.3 * rho - slope / norm(slope)
            return value, jnp.where(jnp.isfinite(new).all(), new / norm(new), rho)

        rho = (moments * turn.conj()).real
        value, rho = lax.fori_loop(0, _SCORING_STEPS, score, (axis, rho / norm(rho)))
        return value, scale(cis(axis), rho * jnp.sign(rho[0]))

    count = _AXES_PER_COEFFICIENT * size
    grid = jnp.arange(count, dtype=data.x.dtype) * (TURN / 2 / count)
    at_once = count if size <= 25 else _AXES_PER_COEFFICIENT
    values, starts = lax.map(profile, grid, batch_size=at_once)
    peak = (values <= jnp.roll(values, 1)) & (values <= jnp.roll(values, -1))
    return starts[jnp.lexsort((values, ~peak))[:_PEAKS]]


def _joint_cost(total: Summation, orders: Array, curvature: bool, z: Array) -> Point:
    """The cost in axis and ``ρ`` at once. Its minimum has ``rest = 0``."""

    def coefficients(z: Array) -> Array:
        axis, rho = _split(z)
        return scale(cis(-axis * fourier.frequencies(rho)), rho)

    c = coefficients(z)
    value, gradient, hessian, _ = derivatives(total, c, curvature)

    def expansion(y: Array) -> Array:
        """The cost to second order, so that autodiff need not pass over the data."""
        move, slope = to_real(coefficients(y) - c), to_real(gradient)
        if hessian is not None:
            slope += matmul(hessian, move) / 2
        # The uniform density has no axis, so it is given the axis 0.
        return value + (move * slope).sum() - jnp.where(orders[0] == 0, y[0].real, 0)

    return restrict(z, *differentiate(expansion, z, curvature), phase_free=False)
