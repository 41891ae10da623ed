"""What a density on one angle gives, in radians: masses, draws, peaks and levels."""

from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import TURN, abs2, cis, epsilon, scale
from jaxnnts._series import fourier
from jaxnnts._series.crossings import bracketed_zero, crossings

A = TypeVar("A", Array, np.ndarray)


def cdf(r: Array, theta: Array) -> Array:
    """The integral of the density from 0 to any real ``theta``."""
    waves = integral(r)
    wave = fourier.real_sum(waves, theta)
    origin = fourier.real_sum(waves, jnp.zeros((), theta.dtype))
    theta, wave, origin = jnp.broadcast_arrays(theta, wave, origin)
    return (theta + (wave - origin)) / TURN


def integral(r: Array) -> Array:
    """Coefficients of the integral of all but the constant."""
    k = fourier.frequencies(r)
    return scale(-1j * r, jnp.where(k > 0, 1 / jnp.maximum(k, 1), 0))


def arc_probability(c: Array, start: Array, width: Array) -> Array:
    """Probability of ``width`` radians from ``start``, accurate however narrow."""
    r = fourier.autocorrelation(c)
    wide = cdf(r, start + width) - cdf(r, start)
    narrow = integrate(
        lambda theta: abs2(fourier.horner(c, cis(theta))) / TURN, start, width, 10
    )
    # Ten nodes are exact to rounding while no harmonic turns by over four radians.
    return jnp.where(width * c.shape[-1] < 4, narrow, jnp.maximum(wide, 0))


def integrate(
    f: Callable[[Array], Array], start: Array, width: Array, nodes: int
) -> Array:
    """Gauss–Legendre quadrature; ``start`` and ``width`` have the result's shape."""
    x, w = np.array(np.polynomial.legendre.leggauss(nodes), start.dtype)
    parts = jax.vmap(lambda x, w: w * f(start + width * (x + 1) / 2))(x, w)
    return parts.sum(0) * width / 2


def invert(cdf: Callable[[Array], Array], q: Array, end: float) -> Array:
    """The point of ``[0, end]`` where ``cdf`` reaches ``q``, with its derivatives."""
    eps = epsilon(q)

    def solve(excess: Callable[[Array], Array], x: Array) -> Array:
        def sloped(x: Array) -> tuple[Array, Array]:
            return jax.jvp(excess, (x,), (jnp.ones_like(x),))

        return bracketed_zero(
            sloped, x, jnp.zeros_like(x), jnp.full_like(x, end), 4 * eps
        )

    x = lax.custom_root(
        lambda x: cdf(x) - q,
        lax.stop_gradient(q) * end,
        solve,
        lambda slope, y: y / slope(jnp.ones_like(y)).clip(eps / 16),
    )
    return jnp.where((q >= 0) & (q <= 1) & jnp.isfinite(cdf(x)), x, jnp.nan)


def quantile(r: Array, q: Array) -> Array:
    """Inverse of `cdf`; ``q`` has the result's shape."""
    return invert(lambda theta: cdf(r, theta), q, TURN)


def draw(r: Array, u: Array) -> Array:
    """`quantile` of uniform numbers, with derivatives that favour no point of the turn.

    As a density changes, its mass can flow round the circle either way. The derivative
    of a quantile lets none cross zero. So if a peak moves over zero, its mass goes the
    long way round, carried by the few draws that fall where the density is low. Here
    the uniform numbers move too, which leaves them uniform, so that the flow is least.
    """
    return quantile(r, u + jnp.broadcast_to(_flow_past_zero(r), u.shape))


@jax.custom_jvp
def _flow_past_zero(r: Array) -> Array:
    """Zero, with the derivative that gives the draws their least mean square speed."""
    return 0 * r.real[..., 0]  # Under `jax.vmap` it must be mapped, as its tangent is.


@_flow_past_zero.defjvp
def _flow_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    # The speed at θ is (flow − dF(θ))/f(θ), so the best flow is dF's mean under 1/f.
    r = lax.stop_gradient(primals[0])
    size = fourier.fast_length(8 * r.shape[-1])
    heights = jnp.fft.irfft(r, size, norm="forward")
    weights = 1 / heights.clip(r.shape[-1] * epsilon(r))
    sums = jnp.fft.rfft(weights / weights.sum(-1, keepdims=True))[..., : r.shape[-1]]
    flow = 2 * (integral(tangents[0]) * (sums.conj() - 1)).real.sum(-1) / TURN
    return _flow_past_zero(*primals), flow


def extrema(r: Array) -> Array:
    """Rows of angles, signs and values of the local extrema of a real sum, in order.

    The sign is 1 at a maximum, −1 at a minimum, and 0 in padding, whose angle is 0.
    """
    if r.size == 1:
        return jnp.stack([0 * r.real, 0 * r.real, r.real])
    theta, sign = crossings(fourier.differentiate(r))
    return jnp.stack([theta, -sign, fourier.real_sum(r, theta)])


def least_density(r: Array) -> Array:
    """The minimum of the density, relative to the uniform one."""
    return extrema(r)[2].min()


def modes(c: Array, least: Array | None = None) -> Array:
    """Local maxima of at ``least`` a prominence, highest first, padded with NaN."""
    r = fourier.autocorrelation(c)
    # What is only rounding would give a flat density false modes.
    r -= lax.stop_gradient(jnp.where(jnp.abs(r) < 4 * epsilon(r), r, 0))
    theta, sign, heights = extrema(r)
    kept = sign > 0
    if least is not None:
        kept &= _prominences(heights, sign != 0) >= least[0]
    order = jnp.argsort(jnp.where(kept, -heights, jnp.inf))[: c.size - 1]
    # One at zero is found just before a whole turn.
    theta -= jnp.where(theta > TURN * (1 - 8 * epsilon(c)), lax.stop_gradient(theta), 0)
    return jnp.where(kept, theta, jnp.nan)[order]


def _prominences(heights: Array, used: Array) -> Array:
    """How far each extremum rises above its pass to a higher; the highest has none."""
    count = jnp.maximum(used.sum(dtype=jnp.int32), 1)
    k = jnp.arange(heights.size, dtype=jnp.int32)
    rank = jnp.argsort(jnp.argsort(jnp.where(used, heights, -jnp.inf)))
    passes = []
    for direction in (1, -1):
        way = (k[:, None] + direction * k[None, :]) % count
        arrived = lax.cummax(rank[way], 1) > rank[:, None]
        lowest = jnp.where(arrived, jnp.inf, heights[way]).min(1)
        passes.append(jnp.where(arrived[:, -1], lowest, -jnp.inf))
    return heights - jnp.maximum(*passes)


def contour_level(r: Array, mass: Array) -> Array:
    """The density, over the uniform one, above which lies ``mass[0]``."""
    heights = extrema(lax.stop_gradient(r))[2]
    low, span = heights.min(), jnp.ptp(heights)
    below = invert(lambda t: 1 - _mass_above(r, low + t * span), 1 - mass[0], 1)
    return jnp.where(span > 100 * epsilon(r), low + below * span, low)


def densest_arcs(r: Array, mass: Array) -> Array:
    """Starts and ends, ``(2, M)``, of the arcs above that level, padded with NaN."""
    theta, sign = crossings(_less(r, contour_level(r, mass)))
    count, k = (sign != 0).sum(dtype=jnp.int32), jnp.arange(r.size - 1, dtype=jnp.int32)
    first = 2 * k + (sign[0] < 0).astype(jnp.int32)
    ends = theta[jnp.stack([first, (first + 1) % jnp.maximum(count, 1)])]
    ends = jnp.where((first < count)[None], fourier.wrap(ends, TURN), jnp.nan)
    whole = jnp.array([0, TURN], theta.dtype)
    everywhere = ((count == 0) | (mass[0] == 1)) & (mass[0] > 0)
    return jnp.where(everywhere, jnp.full_like(ends, jnp.nan).at[:, 0].set(whole), ends)


def mass_profile(values: A, volumes: A | float) -> tuple[A, A]:
    """Of a density on any grid: the mass above each value, and the values, falling."""
    order = (-values).ravel().argsort()
    shares = (values * volumes).ravel()[order]
    return (shares.cumsum() - shares / 2) / shares.sum(), values.ravel()[order]


def _less(r: Array, level: Array) -> Array:
    return r.at[0].add(-level.astype(r.dtype))


def _mass_above(r: Array, level: Array) -> Array:
    theta, sign = crossings(_less(r, level))
    # Whether the first arc begins before zero; with no crossing, if it is everywhere.
    wraps = jnp.where(sign[0] == 0, r[0].real > level, sign[0] < 0)
    return jnp.where(wraps, 1, 0) - (sign * cdf(r, theta)).sum()
