"""What a density on one angle gives from its autocorrelation ``r``, in radians."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import abs2, cis, epsilon, scale
from jaxnnts._series import fourier
from jaxnnts._series.crossings import crossings
from jaxnnts._series.fourier import TURN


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
        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            x, low, high, _, count = state
            error, density = jax.jvp(excess, (x,), (jnp.ones_like(x),))
            low, high = jnp.where(error < 0, x, low), jnp.where(error < 0, high, x)
            # Newton's step where it stays in the bracket. Should that drag on, every
            # other step bisects.
            step = x - error / density
            trusted = (step > low) & (step < high) & ((count < 12) | (count % 2 == 0))
            close = jnp.abs(error) <= eps * (4 + end * density)
            done = close | ~(high - low > 2 * eps * end)
            x = jnp.where(done, x, jnp.where(trusted, step, (low + high) / 2))
            return x, low, high, (done | jnp.isnan(error)).all(), count + 1

        bounds = jnp.zeros_like(x), jnp.full_like(x, end)
        start: tuple[Array, ...] = x, *bounds, jnp.array(False), jnp.int32(0)
        return lax.while_loop(
            lambda s: ~s[3] & (s[4] < 256), advance, loops.varying(advance, start)
        )[0]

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
