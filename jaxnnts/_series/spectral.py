"""From a density's Fourier coefficients back to ``c``."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    epsilon,
    fix_phase,
    norm,
    normalize,
    spoiled,
    to_complex,
    to_real,
)
from jaxnnts._base.linalg import solve
from jaxnnts._series.fourier import autocorrelation, autocorrelation_jacobian
from jaxnnts._series.roots import minimum_phase


def factor(r: Array) -> Array:
    """The canonical ``c`` with autocorrelation ``r`` (Fejér–Riesz), for ``r_0 = 1``.

    This is Newton's method from the uniform density, whose iterates are all
    canonical (Wilson, 1969). Where there is no such ``c`` it gives the nearest found.
    """
    target = lax.stop_gradient(r)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, best, least, count = state
        residual = target - autocorrelation(c)
        better = norm(residual) < least
        best, least = jnp.where(better, c, best), jnp.fmin(norm(residual), least)
        return c + _change(c, residual), best, least, count + 1

    def unfinished(state: tuple[Array, ...]) -> Array:
        return (state[2] > 2 * epsilon(r) * norm(target)) & (state[3] < 100)

    uniform = uniform_like(r)
    start: tuple[Array, ...] = uniform, uniform, norm(target) + jnp.inf, jnp.int32(0)
    return _factor_of(r, loops.while_loop(unfinished, advance, start)[1])


def checked_factor(r: Array) -> Array:
    """The unit vector of a density's `factor`, or NaN if that was not reached.

    Where the density is low, rounding may have taken it below zero. There is then no
    factor, so the density is first raised by the rounding of its greatest height.
    """
    size = jnp.abs(lax.stop_gradient(r)).sum()
    raised = r.at[0].add((2 * epsilon(r) * size).astype(r.dtype))
    c = factor(raised)
    error = norm(lax.stop_gradient(autocorrelation(c) - raised))
    return spoiled(normalize(c), ~(error <= epsilon(r) ** 0.5))


def uniform_like(c: Array) -> Array:
    """``(1, 0, …, 0)``: both ``c`` and ``r`` of the uniform density."""
    return jnp.zeros_like(c).at[..., 0].set(1)


def _change(c: Array, dr: Array) -> Array:
    """The change in ``c``, with ``c_0`` kept real, that changes ``r`` by ``dr``."""
    jacobian = autocorrelation_jacobian(c).at[c.size, c.size].set(1)
    return to_complex(solve(jacobian, to_real(dr).at[c.size].set(0)))


@jax.custom_jvp
def _factor_of(r: Array, c: Array) -> Array:
    return c


@_factor_of.defjvp
def _factor_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    c = _factor_of(*primals)
    return c, _change(c, tangents[0])


def canonical(c: Array) -> Array:
    """`minimum_phase`, differentiable.

    If no root moves, only the phase changes. That route also serves a density that
    touches zero, where ``c`` is not a smooth function of ``r``.
    """
    found = minimum_phase(lax.stop_gradient(c))
    uniform = uniform_like(c)
    moved = norm(found - fix_phase(c)) > epsilon(c) ** 0.5
    r = jnp.where(moved, autocorrelation(c), uniform)
    return jnp.where(
        moved, _factor_of(r, jnp.where(moved, found, uniform)), fix_phase(c)
    )
