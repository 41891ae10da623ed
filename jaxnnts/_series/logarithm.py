"""The logarithm of a density on one angle, as a rule for integrating against it.

A mean over a grid integrates ``f·log g`` to rounding, unless ``g = |p|²`` has a root of
``p`` within a few cells of the circle. Each such root ``a`` is taken out of the log,
and ``log|z − a|²`` is put back as its Fourier series, cut off at the order of ``f``.
That changes no integral, whether or not ``a`` is exactly a root. So what is left on the
grid shows how well it has worked.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, abs2, epsilon, scale
from jaxnnts._series import fourier
from jaxnnts._series.roots import find_roots

_OFFSET = 0.381966  # Of a cell: irrational, so that no point is a zero by symmetry.
_DIFFERENCE = 8  # The order of the finite difference that measures roughness.
_FACTORS = 8  # So many distances are multiplied together before a log is taken.


class Logarithm(NamedTuple):
    """Values at the points of `heights`, to be multiplied by a density's and averaged.

    Attributes:
        values: Their mean is then that of ``log|p|²`` under the density.
        error: Their mean is then an estimate of the error in it.
    """

    values: Array
    error: Array


def heights(c: Array) -> Array:
    """``|p|²`` at eight or more points to its shortest wave, for ``c`` of ``(N,)``."""
    size = fourier.fast_length(max(8 * (c.size - 1), 128))
    return abs2(jnp.fft.ifft(c * _turn(c, size), size, norm="forward"))


def logarithm(c: Array, squares: Array) -> Logarithm:
    """``log|p|²`` for a unit vector ``c`` and its `heights`, up to its own order."""
    eps = epsilon(c)
    logs = jnp.log(squares + eps**2)
    # A root so many cells from the circle leaves an error of eps, and about this much
    # roughness at the least.
    reach = -math.log(eps) / TURN
    roughness = _roughness(lax.stop_gradient(logs))
    needed = roughness.max() > 10 / reach**_DIFFERENCE
    roots, found = find_roots(lax.stop_gradient(c), needed)
    near = found & (abs(jnp.log(abs2(roots))) < 4 * reach * TURN / logs.size)

    @jax.checkpoint  # Or the other branch would fill its residuals with zeros.
    def corrected(c: Array, logs: Array) -> Logarithm:
        a = jnp.where(near, _moving(c, jnp.where(near, roots, 0)), 0)
        rest, exact = _taken_out(logs, a), _series(a, c, logs.size)
        return Logarithm(rest + exact, _roughness(lax.stop_gradient(rest)))

    def plain(c: Array, logs: Array) -> Logarithm:
        return Logarithm(logs, roughness)

    values, error = lax.cond(loops.in_any_lane(needed), corrected, plain, c, logs)
    return Logarithm(values, error + rounding_of_log(squares))


def rounding_of_log(squares: Array) -> Array:
    """How far rounding may move the log of a density, given over the uniform one."""
    eps = epsilon(squares)
    return 4 * eps * lax.rsqrt(lax.stop_gradient(squares) + eps**2)


def _turn(c: Array, size: int) -> np.ndarray:
    """The factors that move the values of an FFT by `_OFFSET`."""
    return np.exp(1j * TURN * _OFFSET / size * np.arange(c.size)).astype(c.dtype)


def _roughness(values: Array) -> Array:
    """The size of the shortest waves on the grid, about each of its points."""
    wide = jnp.pad(values, _DIFFERENCE // 2, "wrap")
    weights = [(-1) ** k * math.comb(_DIFFERENCE, k) for k in range(_DIFFERENCE + 1)]
    total = sum(w * wide[k : k + values.size] for k, w in enumerate(weights))
    return abs(total) / 2**_DIFFERENCE


def _taken_out(logs: Array, roots: Array) -> Array:
    """``logs`` less ``log|z − a|²`` for each ``a``; one at zero changes nothing."""
    theta = (np.arange(logs.size) + _OFFSET) * TURN / logs.size
    x, y = np.cos(theta).astype(logs.dtype), np.sin(theta).astype(logs.dtype)

    @jax.checkpoint
    def take(rest: Array, some: Array) -> tuple[Array, None]:
        squares = [(x - a.real) ** 2 + (y - a.imag) ** 2 for a in some]
        product = functools.reduce(jnp.multiply, squares)
        return rest - jnp.log(product + jnp.finfo(logs.dtype).tiny), None

    # Neighbours in the list are far apart on the circle, so no product underflows.
    groups = jnp.pad(roots, (0, -roots.size % _FACTORS)).reshape(-1, _FACTORS)
    return loops.scan(take, logs, groups)[0]


def _series(roots: Array, c: Array, size: int) -> Array:
    """On the grid, the Fourier series of ``Σ log|z − a|²`` up to the order of ``c``."""
    radii = jnp.where(abs2(roots) > 1, abs2(roots), 1)
    inside = scale(roots.conj(), 1 / radii)

    def power(last: Array, k: Array) -> tuple[Array, Array]:
        return last * inside, scale(last.sum(), -1 / k)

    k = jnp.arange(1, c.size, dtype=radii.dtype)
    waves = jnp.pad(loops.scan(power, inside, k)[1], (1, 0)) * _turn(c, size)
    return jnp.fft.irfft(waves, size, norm="forward") + jnp.log(radii).sum()


@jax.custom_jvp
def _moving(c: Array, roots: Array) -> Array:
    """The ``roots`` of ``c``, as functions of it."""
    return roots


@_moving.defjvp
def _moving_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple:
    c, roots = primals[0], _moving(*primals)  # The recursion gives higher orders.
    slope = fourier.horner(scale(c, fourier.frequencies(c))[1:], roots)
    # A root that rounding alone has placed would move without bound.
    placed = abs2(slope) > 100 * epsilon(c)
    factor = jnp.where(placed, -1 / jnp.where(placed, slope, 1), 0)
    return roots, factor * fourier.horner(tangents[0], roots)
