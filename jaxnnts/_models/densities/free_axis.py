"""Symmetric densities about the axis of greatest likelihood, and the search for it."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import TURN, AnyArray, cis, matmul, scale, to_complex, to_real
from jaxnnts._base.checks import complex_dtype
from jaxnnts._base.status import Status
from jaxnnts._bases.base import Basis
from jaxnnts._models.densities import symmetric
from jaxnnts._models.densities.symmetric import axis_of, coefficients, from_axis
from jaxnnts._models.sample import Sample, binned
from jaxnnts._series import fourier
from jaxnnts._series.fourier import wrap
from jaxnnts.core._certificate import certify, proves_global
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found, Search, scoring_start
from jaxnnts.core._solve import Estimates, Outcome, Posed, solve_one
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._sphere import Point, inner, restrict

_AXES_PER_COEFFICIENT = 8
_PEAKS = 3


def pose(sample: Sample) -> Posed:
    """``z`` is ``ρ``, and its first imaginary part the angle from the sample's axis.

    Until an axis has been estimated, the sample's is zero.
    """
    if "axis" not in sample.extras:
        sample = _about(sample, jnp.zeros((), sample.x.dtype))
    problem = sample.problem()

    def at(z: Array) -> tuple[Array, Estimates]:
        axis, period = axis_of(sample) + z[0].imag, sample.period[0]
        return coefficients(z.real, axis), {"axis": wrap(axis / TURN * period, period)}

    return Posed(
        functools.partial(_best_axis, sample, problem),
        functools.partial(_judged, sample, problem),
        functools.partial(from_axis, sample),
        at,
        lambda z, curvature: _joint_cost(
            problem, sample.orders, axis_of(sample), curvature, z
        ),
        lambda z: 0.0,
    )


def parameters(basis: Basis, orders: AnyArray, rank: int | None) -> AnyArray:
    return orders[..., 0] + orders[..., 0].clip(0, 1)


def _about(sample: Sample, radians: Array) -> Sample:
    axis = radians / TURN * sample.period[0]
    return dataclasses.replace(sample, extras={"axis": axis})


def _judged(sample: Sample, problem: Problem, found: Found, search: Search) -> Outcome:
    """Only the bound over all densities covers every axis, and it seldom closes."""
    about = _about(sample, axis := found.z[0].imag)
    if search.takes_shortcuts:  # The joint search has left ρ at its maximum already.
        posed, rho = symmetric.pose(about, is_real=True), found.z.real
        outcome = posed.judge(found._replace(z=rho.astype(found.z.dtype)), search)
        c = posed.coefficients(outcome.z)[0]
    else:
        outcome, c, _ = solve_one(symmetric.pose(about), search)
    certificate = certify(problem, c)
    unproven = ~proves_global(certificate.gap, search.tol)
    unproven &= outcome.status == Status.CONVERGED
    status = jnp.where(unproven, int(Status.BEST_FOUND), outcome.status)
    status = jnp.where(found.converged, status, int(Status.MAX_ITER))
    found = outcome.found._replace(converged=outcome.found.converged & found.converged)
    return Outcome(_joined(from_axis(about, c).real, axis), certificate, status, found)


def _joined(rho: Array, axis: Array) -> Array:
    return lax.complex(rho, jnp.zeros_like(rho).at[0].set(axis))


def _best_axis(sample: Sample, problem: Problem, search: Search) -> Found:
    """The peaks of a rough profile are refined, in the axis and in ``ρ`` at once."""

    limits = jnp.asarray(search.tol), jnp.asarray(search.max_iter)

    def refine(peak: tuple[Array, Array]) -> tuple[Array, Found]:
        axis, rho = peak
        cost = functools.partial(_joint_cost, problem, sample.orders, axis, True)
        run = iterate(cost, newton(), lax.complex(rho, 0 * rho), *limits)
        z, outcome = run.point.c, (run.converged, run.stalled, run.iterations)
        return axis + z[0].imag, Found(z.real, run.point.value, *outcome)

    bins = binned(sample)
    runs = lax.map(refine, _peaks(bins.problem() if bins else problem))
    best = jnp.nanargmin(runs[1].value)
    axis, found = jax.tree.map(lambda part: part[best], runs)
    # Of the two ends of the axis, name the one on the side of the mean.
    other_end = (found.z[1:] * found.z[:-1]).sum() < 0
    axis += jnp.where(other_end, TURN / 2, 0)
    odd = np.arange(found.z.size) % 2 == 1
    rho = jnp.where(other_end & odd, -found.z, found.z)
    axis = jnp.where(sample.orders[0] > 0, wrap(axis, TURN), 0)
    return found._replace(z=_joined(rho, axis))


def _peaks(problem: Problem) -> tuple[Array, Array]:
    """The best few of a grid of axes, and their ``ρ`` after some scoring steps."""
    size, real = problem.size, problem.rows.weights.dtype
    count = _AXES_PER_COEFFICIENT * size
    grid = np.arange(count) * (TURN / 2 / count)
    turns = np.exp(-1j * np.outer(grid, np.arange(size))).astype(complex_dtype(real))

    def profile(turn: Array) -> tuple[Array, Array]:
        def symmetric_part(c: Array) -> Array:
            return scale(turn, (c * turn.conj()).real)

        c = scoring_start(problem, min(2 * size + 3, 63), symmetric_part)
        return problem.by_autodiff(c, False).value, (c * turn.conj()).real

    at_once = count if size <= 25 else _AXES_PER_COEFFICIENT
    values, rho = lax.map(profile, turns, batch_size=at_once)
    peak = (values <= jnp.roll(values, 1)) & (values <= jnp.roll(values, -1))
    best = jnp.lexsort((values, ~peak))[:_PEAKS]
    return jnp.asarray(grid, real)[best], rho[best]


def _joint_cost(
    problem: Problem, orders: Array, axis: Array, curvature: bool, z: Array
) -> Point:
    """The cost about ``axis + t`` at ``z = ρ + i·(t, rest)``, by the chain rule.

    Adding ``log(1 − t²)`` frees ``t`` from the norm of ``ρ``, so that only ``rest``
    is driven to zero.
    """
    size, t, k = z.size, z[0].imag, fourier.frequencies(z)
    turn = cis(-(axis + t) * k)
    c = scale(turn, z.real)
    value, gradient, hessian, _ = problem.derivatives(c, curvature)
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
