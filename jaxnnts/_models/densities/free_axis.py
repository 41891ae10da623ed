"""Symmetric densities about the axis of greatest likelihood."""

import functools
from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import cis, matmul, scale, to_complex, to_real
from jaxnnts._checks import AnyArray, complex_dtype
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.binning import binned
from jaxnnts._likelihood.cost import derivatives
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.starts import scoring_start
from jaxnnts._models.densities.base import Given, Reader, Search
from jaxnnts._models.densities.symmetric import Symmetric, axis_of, coefficients
from jaxnnts._series import fourier
from jaxnnts._series.fourier import TURN, wrap
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._newton import for_device, newton
from jaxnnts.optim._sphere import Point, inner, restrict

_AXES_PER_COEFFICIENT = 8
_PEAKS = 3


class FreeAxis(Symmetric):
    """Only the bound over all densities covers every axis, and it seldom closes."""

    kind = "free axis"
    # Its grid of axes fills a block, so data sets go one at a time.
    search = Search(concave=True, copies=64)

    def parameters(self, orders: AnyArray) -> AnyArray:
        return orders[..., 0] + orders[..., 0].clip(0, 1)

    def read(
        self, angles: Reader, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        return angles(data, weights)

    def estimate_extras(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> tuple[Mapping[str, Array], Array]:
        """Refine the highest peaks of a rough profile, in axis and ``ρ`` at once."""
        step = for_device(newton(), sample.device)

        def refine(peak: tuple[Array, Array]) -> tuple[Array, ...]:
            axis, rho = peak
            cost = functools.partial(_joint_cost, total, sample.orders, axis, True)
            run = iterate(cost, step, lax.complex(rho, 0 * rho), tol, max_iter)
            z = run.point.c
            return run.point.value, axis + z[0].imag, z.real, run.converged

        shorter = binned(sample)
        peaks = _peaks(total if shorter is None else shorter.summation(), sample)
        values, *runs = lax.map(refine, peaks)
        axis, rho, converged = (part[jnp.nanargmin(values)] for part in runs)
        # Of the two ends of the axis, name the one on the side of the mean.
        axis += jnp.where((rho[1:] * rho[:-1]).sum() < 0, TURN / 2, 0)
        axis = jnp.where(sample.orders[0] > 0, wrap(axis, TURN), 0)
        return {"axis": axis / TURN * sample.period[0]}, converged

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        axis = axis_of(sample) + z[0].imag
        return coefficients(z.real, axis), {"axis": axis / TURN * sample.period[0]}

    def chart_cost(self, sample: Sample, z: Array, curvature: bool) -> Point:
        total = sample.summation()
        return _joint_cost(total, sample.orders, axis_of(sample), curvature, z)


def _peaks(total: Summation, sample: Sample) -> tuple[Array, Array]:
    """The best few of a grid of axes, and their ``ρ`` after some scoring steps."""
    size, real = sample.basis.size, sample.x.dtype
    count = _AXES_PER_COEFFICIENT * size
    grid = np.arange(count) * (TURN / 2 / count)
    turns = np.exp(-1j * np.outer(grid, np.arange(size))).astype(complex_dtype(real))

    def profile(turn: Array) -> tuple[Array, Array]:
        def symmetric_part(c: Array) -> Array:
            return scale(turn, (c * turn.conj()).real)

        c, value = scoring_start(total, sample, min(2 * size + 4, 64), symmetric_part)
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
