"""Real sums of spherical harmonics, at unit vectors ``(3, n)``.

The harmonics have mean square one, and ``Y_lm`` is at index ``l² + l + m``. It goes
with ``cos mφ`` if ``m ≥ 0`` and else with ``sin |m|φ``, and no Condon–Shortley sign.

Carried on over the poles, a sum of degree ``L`` is a trigonometric sum of that order in
colatitude and longitude (the double Fourier sphere), so `gridding` can evaluate it.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, epsilon, matmul, scale
from jaxnnts._batch.chunks import chunked_map, even, in_chunks, lanes
from jaxnnts._batch.device import Device, side_by_side
from jaxnnts._series import gridding
from jaxnnts._series.fourier import fast_length

AREA = 2 * TURN  # Of the unit sphere, in steradians.
LENGTH_SLACK = 0.02  # Of a unit vector: more than rounding to two decimals can do.
_HIGHEST_TABLED = 31
_MOST_STEPS = 16  # Over the orders, on an accelerator.
_TINY, _SHIFT = -64, 32  # Powers of two, for values that would underflow.
_RUN = 8  # Steps between looks at those; a look at each would double the time.


def degree_of(a: Array | np.ndarray) -> int:
    """The highest degree of coefficients along the last axis."""
    return math.isqrt(a.shape[-1]) - 1


def degrees(highest: int) -> np.ndarray:
    """``l`` at each index."""
    each = np.arange(highest + 1, dtype=np.int32)
    return np.repeat(each, 2 * each + 1)


@functools.partial(jax.jit, static_argnums=1)
def table(v: Array, highest: int) -> Array:
    """Every harmonic at ``v``, ``(N, n)``; as polynomials, so smooth at the poles."""
    degree, m = np.ogrid[: highest + 1, -highest : highest + 1]
    turn = jnp.tile(lax.complex(v[0], v[1]), (highest + 1, 1))
    powers = jnp.cumprod(turn.at[0].set(1), 0)
    around = jnp.concatenate([powers.imag[:0:-1], powers.real])

    def step(last: tuple[Array, Array], k: Array) -> tuple[tuple[Array, Array], Array]:
        new = k[0] * v[2:] * last[0] - k[1] * last[1] + k[2] * around
        return (new, last[0]), new

    start = (jnp.zeros_like(around),) * 2
    rows = loops.scan(step, start, jnp.asarray(_recurrence(highest), v.dtype))[1]
    return rows.reshape(-1, v.shape[1])[np.flatnonzero(abs(m) <= degree)]


def _recurrence(highest: int) -> np.ndarray:
    """For each degree, the multiples of the last two rows and of a new start."""
    degree, m = np.ogrid[: highest + 1, -highest : highest + 1]
    with np.errstate(all="ignore"):
        rise = np.sqrt((4 * degree**2 - 1) / (degree**2 - m**2))
        fall = rise * np.sqrt(((degree - 1) ** 2 - m**2) / (4 * (degree - 1) ** 2 - 1))
    first = _sectoral(highest)[:, None] * np.where(m, 2**0.5, 1) * (degree == abs(m))
    return np.stack([*np.where(degree > abs(m), [rise, fall], 0), first], 1)[..., None]


def evaluator(a: Array) -> Callable[[Array], Array]:
    """The sums ``a``, ``(k, N)``, as a function that gives ``(k, n)``."""
    if (highest := degree_of(a)) > _HIGHEST_TABLED:
        both = a, spectra(a)

        def by_grid(v: Array) -> Array:
            with side_by_side(len(a)):
                return jax.vmap(_interpolated, (0, 0, None))(*both, v)

        return by_grid
    by_table = jax.checkpoint(lambda v: matmul(a, table(v.T, highest)).T)
    return lambda v: in_chunks(by_table, v.T, even(v.shape[1], lanes(a.shape[-1]))).T


def interpolated(a: Array, v: Array, width: int | None = None) -> Array:
    """The sum ``a`` at ``v``, by way of a grid; linear in ``a``."""
    return _interpolated(a, spectrum(a), v, width)


def _interpolated(
    a: Array, its_spectrum: Array, v: Array, width: int | None = None
) -> Array:
    def angles(v: Array) -> Array:
        colatitude = jnp.arctan2(jnp.hypot(v[0], v[1]), v[2])
        return jnp.stack([colatitude, jnp.arctan2(v[1], v[0])])

    # The angles have no derivative at a pole, so there it comes from the coefficients.
    degree, fixed = np.arange(1, degree_of(a) + 1), lax.stop_gradient(v)
    at_pole = ((v[:2] ** 2).sum(0) < epsilon(v) / a.size)[None]
    where = jnp.where(at_pole, angles(fixed), angles(jnp.where(at_pole, 1, v)))
    steepness = np.sqrt((2 * degree + 1) * degree * (degree + 1) / 2)
    both = np.stack([steepness, steepness * (-1) ** (degree + 1)], 1).astype(a.dtype)
    north, south = matmul(a[degree**2 + degree + np.array([[1], [-1]])], both).T
    slopes = jnp.where(v[2:] > 0, north[:, None], south[:, None])
    change = (slopes * jnp.where(at_pole, v - fixed, 0)[:2]).sum(0)
    return gridding.interpolant(its_spectrum, width, half=True)(where) + change


def spectra(a: Array) -> Array:
    """The `spectrum` of each of the sums ``(k, N)``."""
    return jax.vmap(lambda a: spectrum(a))(a)


def spectrum(a: Array) -> Array:
    """Of the sum in colatitude and longitude, ``(2L + 1, L + 1)``; it takes O(L³)."""
    highest, real = degree_of(a), a.dtype
    colatitude, k = _colatitudes(highest), jnp.arange(highest + 1, dtype=jnp.int32)
    nodes, is_cpu = colatitude.size, Device.current().is_cpu
    m, degree = k[:, None, None], k[:, None, None] + k[None, None]
    sign = np.array([1, -1], np.int32).reshape(1, 2, 1)  # For a cosine and a sine.
    pairs = a.at[degree * (degree + 1) + m * sign].get(mode="clip")
    pairs = jnp.where((degree <= highest) & (m + sign >= 0), pairs, 0)
    # Harmonics are even about the equator if degree − m is, and else odd.
    parts = jnp.hstack([jnp.where((degree - m) % 2 == p, pairs, 0) for p in (0, 1)])

    @jax.checkpoint
    def at_nodes(own: tuple[Array, Array]) -> Array:
        m, parts = own
        return matmul(parts, _legendre(m, highest, real, is_cpu))

    # Sums that run side by side share the Legendre functions, so a small share of the
    # budget need not make the steps many.
    most = max(lanes(2 * k.size * nodes), -(-k.size // _MOST_STEPS))
    sums = chunked_map(at_nodes, (k, parts), 1 if is_cpu else most)
    sums = sums.reshape(-1, 2, 2, nodes)
    even, odd = lax.complex(sums[:, :, 0], -sums[:, :, 1]).swapaxes(0, 1)
    orders = np.arange(highest + 1)[:, None]
    down = jnp.concatenate([even + odd, (even - odd)[:, ::-1]], 1)
    up = scale(down[:, ::-1], ((-1) ** orders).astype(real))
    waves = jnp.fft.fft(jnp.concatenate([down, up], 1), norm="forward")
    waves = scale(waves, np.where(orders, 0.5**0.5, 1).astype(real))
    centred = jnp.roll(waves, highest, 1)[:, : 2 * highest + 1].T
    return _turned(centred, -colatitude[0])


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _legendre(m: Array, highest: int, real: np.dtype, is_cpu: bool) -> Array:
    """The associated Legendre functions of degrees ``m`` and up, then finite rows.

    Near a pole the usual recurrence loses digits, so this one works on differences, in
    ``1 − cos θ``. Where a start would underflow and yet grow to matter, it is held too
    large by some ``shifts``, which are undone while it is still too small to count.
    """
    order, k = m.astype(real), jnp.arange((highest // _RUN + 1) * _RUN, dtype=real)
    twice, total = 2 * (order + k), 2 * order + k + 1
    growth = jnp.sqrt((twice + 3) / (twice + 1) * total / (k + 1))
    factors = jnp.stack([growth, growth / total * k, growth / total * (twice + 1)], 1)
    colatitude = _colatitudes(highest)
    versine = (2 * np.sin(colatitude / 2) ** 2).astype(real)

    # The least start that matters is about 2^(−0.53·highest).
    may_underflow = 0.53 * highest + 30 > -np.finfo(real).minexp
    bits = order * np.log2(np.sin(colatitude)).astype(real)
    shifts = jnp.floor((_TINY - bits) / _SHIFT).clip(0) if may_underflow else 0
    start = jnp.asarray(_sectoral(highest), real)[m] * jnp.exp2(bits + _SHIFT * shifts)

    def run(index: Array, state: tuple) -> tuple:
        def step(state: tuple, _: None) -> tuple[tuple, None]:
            rows, value, change, i = state
            rows = lax.dynamic_update_index_in_dim(rows, value, i, 0)
            change = factors[i, 1] * change - factors[i, 2] * versine * value
            return (rows, factors[i, 0] * value + change, change, i + 1), None

        start, shifts = (*state[:3], index * _RUN), state[3]
        rows, value, change, _ = loops.scan(step, start, length=_RUN)[0]
        if not may_underflow:
            return rows, value, change, shifts
        grown = (shifts > 0) & (jnp.abs(value) > 2.0**_TINY)
        factor = jnp.where(grown, 2.0**-_SHIFT, 1)
        return rows, value * factor, change * factor, shifts - grown.astype(real)

    # An accelerator would wait for the host in a loop whose length is not fixed.
    count = highest + 1 - m if is_cpu else highest + 1
    first = jnp.zeros((k.size, colatitude.size), real), start, 0 * start, shifts
    return loops.fori_loop(0, -(-count // _RUN), run, first)[0][: highest + 1]


def _colatitudes(highest: int) -> np.ndarray:
    """The middles of equal steps to the equator, enough for that degree."""
    nodes = highest // 2 + 1
    return (np.arange(nodes) + 0.5) * TURN / 4 / nodes


def _sectoral(highest: int) -> np.ndarray:
    """The multiple of ``sinᵐ θ`` that has mean square one, for each ``m``."""
    m = np.arange(highest + 1)
    return np.sqrt(np.cumprod((2 * m + 1) / np.maximum(2 * m, 1)))


def _turned(its_spectrum: Array, angle: float) -> Array:
    """The spectrum of the sum at ``θ + angle``."""
    k = np.arange(len(its_spectrum))[:, None] - len(its_spectrum) // 2
    return its_spectrum * np.exp(1j * k * angle).astype(its_spectrum.dtype)


# A grid has ``rows`` colatitudes at the middles of equal steps, and twice as many
# longitudes from zero. It integrates polynomials of degree below ``rows`` exactly.


def grid_rows(degree: int) -> int:
    """Enough for that degree."""
    return fast_length(degree + 1)


def grid_points(rows: int, real: np.dtype) -> Array:
    """``(3, rows, 2·rows)``."""
    colatitude = (jnp.arange(rows, dtype=real)[:, None] + 0.5) * (np.pi / rows)
    longitude = jnp.arange(2 * rows, dtype=real)[None] * (np.pi / rows)
    x, y = (jnp.sin(colatitude) * f(longitude) for f in (jnp.cos, jnp.sin))
    return jnp.stack(jnp.broadcast_arrays(x, y, jnp.cos(colatitude)))


@functools.lru_cache(16)
def grid_areas(rows: int, real: np.dtype) -> np.ndarray:
    """The share of the sphere at a point of each row, ``(rows, 1)``: Fejér's rule."""
    colatitude, k = (np.arange(rows) + 0.5) * np.pi / rows, np.arange(1, rows // 2 + 1)
    shares = 1 - 2 * np.cos(2 * np.outer(colatitude, k)) @ (1 / (4 * k**2 - 1))
    return (shares[:, None] / (2 * rows**2)).astype(real)


def on_grid(a: Array, rows: int) -> Array:
    """The sum ``a`` at the `grid_points`."""
    shifted = _turned(spectrum(a), np.pi / 2 / rows)
    return gridding.on_grid(shifted, (2 * rows, 2 * rows), range(rows))


def rotated(a: Array, rotation: Array) -> Array:
    """Sums ``(k, N)`` that are at ``rotation @ v`` what ``a`` are at ``v``."""
    rows = grid_rows(2 * degree_of(a))
    sources = matmul(rotation.T, grid_points(rows, a.dtype).reshape(3, -1))
    values = evaluator(a)(sources).reshape(len(a), rows, -1)
    _, project = jax.vjp(jax.vmap(lambda a: on_grid(a, rows)), a)
    return project(values * grid_areas(rows, a.dtype)[None])[0]
