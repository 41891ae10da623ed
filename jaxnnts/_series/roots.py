"""Polynomial roots, and the canonical coefficients that they define.

`jnp.roots` needs a known degree, does not lower for TPU and costs more than the
rest of a small fit, so roots come from Aberth's iteration.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import abs2, epsilon, fix_phase, normalize, scale
from jaxnnts._devices import Device, repeat_while

_MAX_SWEEPS, _BURST = 200, 8


class _Roots(NamedTuple):
    """Estimates ``z``, of which those marked ``found`` are roots to rounding."""

    z: Array
    found: Array
    sweeps: Array


def minimum_phase(c: Array, device: Device) -> Array:
    """The vector with the density of ``c``, no root in the unit disc and ``c_0 > 0``.

    Roots are reflected one at a time, and found again whenever the next is no longer
    one to rounding. That keeps the density intact even where roots cluster.
    """
    if c.size == 1:
        return fix_phase(c)
    needed = ~is_minimum_phase(c)
    c, degree = _trim(c)
    limit = 1 - epsilon(c) ** 0.75

    def reflect_innermost(state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, z, found, stale, more, count = state
        z, fresh, _ = _refine(c, degree, z, more & stale, device)
        found = jnp.where(stale, fresh, found)
        radii = jnp.where(found, abs2(z), jnp.inf)
        # XLA may compute a radius twice and round it two ways. Whichever way each
        # comparison then falls, what is reflected must be a root.
        index = jnp.argmin(radii)
        root, innermost = z[index], jnp.arange(z.size, dtype=index.dtype) == index
        inside = found[index] & (abs2(root) < limit)
        reflected, remainder = _reflect(c, root)
        holds = abs2(remainder) <= 4 * _noise(c)
        c = jnp.where(inside & holds, reflected, c)
        z = jnp.where(innermost & inside & holds, _inverse(z).conj(), z)
        stale = inside & ~holds
        more = stale | ((radii < limit) & ~innermost).any()
        return c, z, found, stale, more, count + 1

    guess = _first_guess(c)
    start: Any = c, guess, jnp.zeros(guess.size, bool), True, needed, jnp.int32(0)
    c, *_ = lax.while_loop(
        lambda state: state[4] & (state[5] < 3 * c.size), reflect_innermost, start
    )
    return fix_phase(normalize(c))


def is_minimum_phase(c: Array) -> Array:
    """The Schur–Cohn test that no root lies inside the disc, bar a sliver at its rim.

    It spares nearly every fit the search for roots. Where rounding could mislead it,
    it says no.
    """
    eps, k = epsilon(c), jnp.arange(c.size)
    shrunk = scale(c, (1 - eps**0.6) ** k.astype(c.real.dtype))

    def lower(state: tuple[Array, Array, Array], _: None) -> tuple[tuple, None]:
        p, mirrored, margin = state
        ratio = mirrored[0] * _inverse(p[0])
        p, mirrored = p - ratio.conj() * mirrored, jnp.roll(mirrored - ratio * p, -1)
        return (p, mirrored, margin * jnp.maximum(1 - abs2(ratio), 0)), None

    start = shrunk, shrunk[::-1].conj(), jnp.ones((), c.real.dtype)
    return lax.scan(lower, start, length=c.size - 1)[0][2] > 10 * c.size * eps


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


def _noise(c: Array) -> Array:
    """The square of a value of the polynomial that is zero to rounding."""
    return (4 * epsilon(c)) ** 2 * c.size * abs2(c).sum()


def _refine(c: Array, degree: Array, z: Array, wanted: Array, device: Device) -> _Roots:
    """Sweep until all are found. Under `jax.vmap`, wait only for those ``wanted``."""
    live = jnp.arange(z.size, dtype=jnp.int32) < degree
    others = live[None, :] & ~jnp.eye(z.size, dtype=bool)
    # Outside the disc the reversed polynomial is evaluated at 1/z, against overflow.
    both = jnp.stack([c[::-1], jnp.roll(c, c.size - 1 - degree)], axis=1)
    noise = _noise(c)

    def sweep(roots: _Roots) -> _Roots:
        z = roots.z
        outside = abs2(z) > 1
        w = jnp.where(outside, _inverse(z), z)

        def horner(carry: tuple[Array, Array], pair: Array) -> tuple[tuple, None]:
            p, slope = carry
            return (p * w + jnp.where(outside, pair[1], pair[0]), slope * w + p), None

        (p, slope), _ = lax.scan(horner, (jnp.zeros_like(z),) * 2, both)
        ratio = slope * _inverse(p)
        ratio = jnp.where(outside, w * (degree.astype(w.dtype) - w * ratio), ratio)
        repulsion = jnp.where(others, _inverse(z[:, None] - z[None, :]), 0).sum(1)
        moved = z - _inverse(ratio - repulsion)
        found = live & (abs2(p) <= noise)
        keep = found | ~live | ~jnp.isfinite(moved)
        return _Roots(jnp.where(keep, z, moved), found, roots.sweeps + 1)

    def unfinished(roots: _Roots) -> Array:
        return wanted & (roots.found != live).any() & (roots.sweeps < _MAX_SWEEPS)

    start = _Roots(z, jnp.zeros_like(live), jnp.int32(0))
    return repeat_while(unfinished, sweep, start, 1 if device.is_cpu else _BURST)


def _reflect(c: Array, root: Array) -> tuple[Array, Array]:
    """``z − root`` replaced by ``1 − conj(root)·z``, and the remainder left out."""

    def divide(higher: Array, coefficient: Array) -> tuple[Array, Array]:
        return coefficient + root * higher, higher

    remainder, quotient = lax.scan(divide, jnp.zeros_like(root), c, reverse=True)
    return quotient - root.conj() * jnp.roll(quotient, 1), remainder
