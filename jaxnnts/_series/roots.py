"""The canonical coefficients of a density: from its roots, or from its Fourier series.

`jnp.roots` needs a known degree, does not lower for TPU and costs more than the
rest of a small fit, so roots come from Aberth's iteration.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    abs2,
    cis,
    epsilon,
    fix_phase,
    norm,
    normalize,
    scale,
    spoiled,
    to_complex,
    to_real,
)
from jaxnnts._base.linalg import solve
from jaxnnts._batch.device import in_bursts, unrolling
from jaxnnts._series.fourier import autocorrelation, autocorrelation_jacobian

_MAX_SWEEPS, _BURST, _UNROLL = 200, 8, 4
_ATTEMPTS = 8


class _Roots(NamedTuple):
    """Estimates ``z``, of which those marked ``found`` are roots to rounding."""

    z: Array
    found: Array
    sweeps: Array


def minimum_phase(c: Array) -> Array:
    """The vector with the density of ``c``, no root in the unit disc and ``c_0 > 0``.

    The search is repeated until `is_minimum_phase` proves the result, or until a fresh
    search finds every root and none that matters inside. Failing that, it gives NaN.
    """
    if c.size == 1:
        return fix_phase(c)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, _, count = state
        return *_reflected(c, ~is_minimum_phase(c), count), count + 1

    start: tuple[Array, ...] = c, jnp.array(True), jnp.int32(0)
    start = loops.varying(attempt, start)
    c, failed, _ = lax.while_loop(lambda s: s[1] & (s[2] < _ATTEMPTS), attempt, start)
    return jnp.where(failed, jnp.nan, fix_phase(normalize(c)))


def find_roots(c: Array, wanted: Array) -> tuple[Array, Array]:
    """Estimates of the roots, and which of them are roots to rounding.

    Roots at zero and at infinity are left out. Nothing is found unless it is
    ``wanted``, so under `jax.vmap` no time is spent on the other lanes.
    """
    c, degree = _trim(c)
    return _refine(c, degree, _first_guess(c), wanted)[:2]


def _reflected(c: Array, needed: Array, attempt: Array) -> tuple[Array, Array]:
    """``c`` with roots reflected out of the disc, and whether to search it again.

    Roots are reflected one at a time, and found again whenever the next is no longer
    one to rounding. That keeps the density intact even where roots cluster.
    """
    c, degree = _trim(c)
    limit = 1 - epsilon(c) ** 0.75
    # The square of a change in the polynomial that is only rounding.
    negligible = (8 * epsilon(c)) ** 2 * c.size * abs2(c).sum()

    def reflect(state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, z, found, stale, more, count, again = state
        z, fresh, _ = _refine(c, degree, z, more & stale)
        found = jnp.where(stale, fresh, found)
        radii = jnp.where(found, abs2(z), jnp.inf)
        # XLA may compute a radius twice and round it two ways. Whichever way each
        # comparison then falls, what is reflected must be a root.
        index = jnp.argmin(radii)
        root, innermost = z[index], jnp.arange(z.size, dtype=index.dtype) == index
        inside = found[index] & (abs2(root) < limit)
        reflected, remainder = _reflect(c, root)
        holds = abs2(remainder) <= negligible
        # Where the polynomial is rounding up to the rim, so is the root's side of it.
        matters = abs2(_reflect(c, normalize(root[None])[0])[1]) > negligible
        again |= (inside & matters) | (found.sum(dtype=jnp.int32) < degree)
        c = jnp.where(inside & holds, reflected, c)
        z = jnp.where(innermost & inside & holds, _inverse(z).conj(), z)
        stale = inside & ~holds
        more = stale | ((radii < limit) & ~innermost).any()
        return c, z, found, stale, more, count + 1, again

    guess = _first_guess(c) * cis(attempt.astype(c.real.dtype))
    none = jnp.zeros(guess.size, bool)
    yes = jnp.array(True)
    start: tuple[Array, ...] = c, guess, none, yes, needed, jnp.int32(0), ~yes
    most = 3 * c.size
    start = loops.varying(reflect, start)
    c, *_, again = lax.while_loop(lambda s: s[4] & (s[5] < most), reflect, start)
    return c, again


def _trim(c: Array) -> tuple[Array, Array]:
    """Divide out the roots at zero, and count those that are left."""
    k = jnp.arange(c.size, dtype=jnp.int32)
    present = abs2(c) > epsilon(c) ** 2 * abs2(c).max()
    low, high = jnp.where(present, k, c.size).min(), jnp.where(present, k, 0).max()
    return jnp.where(k <= high - low, jnp.roll(c, -low), 0), high - low


def _first_guess(c: Array) -> Array:
    """Points round the circle, of which any first few are evenly spread."""
    k, golden = np.arange(c.size - 1), np.pi * (3 - 5**0.5)
    return jnp.asarray(
        (1 + 1 / max(k.size, 3)) * np.exp(1j * (golden * k + 0.7)), c.dtype
    )


def _inverse(z: Array) -> Array:
    return scale(z.conj(), 1 / abs2(z))


def _refine(c: Array, degree: Array, z: Array, wanted: Array) -> _Roots:
    """Sweep until all are found. Under `jax.vmap`, wait only for those ``wanted``."""
    live, eps = jnp.arange(z.size, dtype=jnp.int32) < degree, epsilon(c)
    # Outside the disc the reversed polynomial is evaluated at 1/z, against overflow.
    both = jnp.stack([c[::-1], jnp.roll(c, c.size - 1 - degree)], axis=1)
    parts = jnp.stack([both.real, both.imag, jnp.abs(both)], axis=1)

    def sweep(roots: _Roots) -> _Roots:
        z, zero = roots.z, jnp.zeros_like(roots.z)
        # Not at the circle itself, where fits have roots and XLA may round two ways.
        outside = abs2(z) > 1 + 1 / (np.pi * c.size)
        w = jnp.where(outside, _inverse(z), z)
        radius = jnp.sqrt(abs2(w))

        def horner(sums: tuple[Array, ...], part: Array) -> tuple[tuple, None]:
            p, slope, terms = sums
            real, imag, size = (jnp.where(outside, a[1], a[0]) for a in part)
            p, slope = p * w + lax.complex(real, imag), slope * w + p
            return (p, slope, terms * radius + size), None

        def repel(total: Array, other: tuple[Array, Array]) -> tuple[Array, None]:
            square = abs2(apart := z - other[0])
            strength = jnp.where(other[1] & (square > 0), 1 / square, 0)
            return total + scale(apart.conj(), strength), None

        start: tuple[Array, ...] = zero, zero, zero.real
        (p, slope, terms), _ = loops.scan(horner, start, parts, unroll=_UNROLL)
        repulsion, _ = loops.scan(repel, zero, (z, live), unroll=_UNROLL)
        ratio = slope * _inverse(p)
        ratio = jnp.where(outside, w * (degree.astype(w.dtype) - w * ratio), ratio)
        step = _inverse(ratio - repulsion)
        # Rounding is measured against the terms of the sum at this point. Against the
        # norm of c, every point near zero would pass if the first terms were small.
        found = abs2(p) <= (4 * eps) ** 2 * (terms**2 + abs2(slope * w))
        polishes = abs2(step) < eps**0.5
        keep = roots.found | ~live | ~jnp.isfinite(step) | (found & ~polishes)
        found = roots.found | (found & live)
        return _Roots(jnp.where(keep, z, z - step), found, roots.sweeps + 1)

    def unfinished(roots: _Roots) -> Array:
        return wanted & (roots.found != live).any() & (roots.sweeps < _MAX_SWEEPS)

    start = _Roots(z, jnp.zeros_like(live), jnp.int32(0))
    trip = in_bursts(unfinished, sweep, _BURST)
    return lax.while_loop(unfinished, trip, loops.varying(sweep, start))


def _reflect(c: Array, root: Array) -> tuple[Array, Array]:
    """``z − root`` replaced by ``1 − conj(root)·z``, and the remainder left out."""

    def divide(higher: Array, coefficient: Array) -> tuple[Array, Array]:
        return coefficient + root * higher, higher

    remainder, quotient = loops.scan(divide, jnp.zeros_like(root), c, reverse=True)
    return quotient - root.conj() * jnp.roll(quotient, 1), remainder


def is_minimum_phase(c: Array) -> Array:
    """The Schur–Cohn test that no root lies inside the disc, bar a sliver at its rim.

    Where rounding could mislead it, it says no.
    """
    eps, k = epsilon(c), np.arange(len(c)).reshape(-1, *[1] * (c.ndim - 1))
    shrunk = scale(c, ((1 - eps**0.6) ** k).astype(c.real.dtype))
    last = _last_pivot(shrunk, shrunk[::-1].conj(), None)
    return abs2(last) > (10 * len(c) * eps) ** 2 * abs2(c[0])


def is_definite_toeplitz(row: Array, order: Array | None = None) -> Array:
    """Whether the Hermitian Toeplitz matrix with this first row is positive definite.

    With an ``order``, only the entries up to it count.
    """
    return _last_pivot(row, jnp.roll(row, -1, 0), order).real > 0


def _last_pivot(u: Array, v: Array, order: Array | None) -> Array:
    """``u_0 Π(1 − |ρ|²)`` over the reflection coefficients, or NaN if a ``|ρ| ≥ 1``."""

    def lower(k: Array, pair: Array) -> Array:
        u, v = pair
        ratio = scale(v[:1] * u[:1].conj(), 1 / abs2(u[:1]))
        ratio = jnp.where(abs2(ratio) < 1, ratio, jnp.nan)
        if order is not None:
            ratio = jnp.where(k < order[None], ratio, 0)
        return jnp.stack([u - ratio.conj() * v, jnp.roll(v - ratio * u, -1, 0)])

    pair, trips = jnp.stack([u, v]), len(u) - 1
    return lax.fori_loop(0, trips, lower, pair, unroll=unrolling(trips))[0, 0]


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
    end = lax.while_loop(unfinished, advance, loops.varying(advance, start))
    return _factor_of(r, end[1])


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
