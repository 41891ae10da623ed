"""The peaks and the level sets of a density on one angle, in radians."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import epsilon
from jaxnnts._series import fourier, univariate
from jaxnnts._series.crossings import crossings
from jaxnnts._series.fourier import TURN

A = TypeVar("A", Array, np.ndarray)


def modes(c: Array, least: Array | None = None) -> Array:
    """Local maxima of at ``least`` a prominence, highest first, padded with NaN."""
    r = fourier.autocorrelation(c)
    # What is only rounding would give a flat density false modes.
    r -= lax.stop_gradient(jnp.where(jnp.abs(r) < 4 * epsilon(r), r, 0))
    theta, sign, heights = univariate.extrema(r)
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
    heights = univariate.extrema(lax.stop_gradient(r))[2]
    low, span = heights.min(), jnp.ptp(heights)
    below = univariate.invert(
        lambda t: 1 - _mass_above(r, low + t * span), 1 - mass[0], 1
    )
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
    return jnp.where(wraps, 1, 0) - (sign * univariate.cdf(r, theta)).sum()
