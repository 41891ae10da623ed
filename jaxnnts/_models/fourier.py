"""Trigonometric sums: evaluating them, and the matrices that they generate.

``|Σ c_k e^{ikθ}|² = r_0 + 2 Re Σ r_m e^{imθ}``, where ``r`` is the autocorrelation of
``c``. Coefficients lie along the last axis.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import cis

TURN = 2 * math.pi


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def harmonics(theta: Array, order: int) -> Array:
    """Rows ``cos kθ`` and then ``sin kθ`` for ``k ≤ order``, ``(2·order + 2, n)``."""
    first = jnp.cos(theta), jnp.sin(theta)

    def turn(k: Array, table: Array) -> Array:
        cos, sin = table[:, k - 1]
        row = [cos * first[0] - sin * first[1], cos * first[1] + sin * first[0]]
        return table.at[:, k].set(jnp.stack(row))

    table = jnp.zeros((2, order + 1, theta.size), theta.dtype).at[0, 0].set(1)
    if order:
        table = lax.fori_loop(1, order + 1, turn, table)
    return table.reshape(-1, theta.size)


@harmonics.defjvp
def _harmonics_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    table = harmonics(primals[0], order)
    cos, sin = jnp.split(table, 2)
    k = jnp.arange(order + 1, dtype=table.dtype)[:, None]
    return table, jnp.concatenate([-k * sin, k * cos]) * tangents[0][None, :]


def horner(c: Array, z: Array) -> Array:
    """``Σ c_k z^k``; the leading axes of ``c`` broadcast against ``z``."""
    shape = jnp.broadcast_shapes(c.shape[:-1], z.shape)
    z = jnp.broadcast_to(z, shape)

    def step(total: Array, coefficient: Array) -> tuple[Array, None]:
        return total * z + jnp.broadcast_to(coefficient, shape), None

    columns = jnp.moveaxis(c, -1, 0)
    return lax.scan(step, jnp.zeros_like(z), columns, reverse=True, unroll=8)[0]


def real_sum(r: Array, theta: Array) -> Array:
    """``r_0 + 2 Re Σ r_m e^{imθ}``, for real ``r_0``."""
    return 2 * horner(r.at[..., 0].multiply(0.5), cis(theta)).real


def differentiate(r: Array) -> Array:
    """Coefficients of the derivative in ``θ``."""
    return r * 1j * frequencies(r).astype(r.dtype)


def frequencies(c: Array) -> Array:
    """``0, 1, …, M`` as reals, in the shape of ``c``."""
    return lax.broadcasted_iota(c.real.dtype, c.shape, c.ndim - 1)


def autocorrelation(c: Array) -> Array:
    """``r_m = Σ_k c_{k+m} c̄_k`` for ``m = 0, …, M``."""
    size = c.shape[-1]
    spectrum = jnp.fft.fft(c, 2 * size)
    return jnp.fft.ifft(spectrum * spectrum.conj())[..., :size]


def autocorrelation_jacobian(c: Array) -> Array:
    """Derivative of ``[Re r, Im r]`` in ``[Re c, Im c]``, ``(2N, 2N)``."""
    m, k = np.indices((c.size, c.size))
    padded = jnp.append(c, jnp.zeros(1, c.dtype))
    return real_operator(
        padded[np.where(k >= m, k - m, -1)].conj(),
        padded[np.where(k + m < c.size, k + m, -1)],
    )


def real_operator(linear: Array, conjugate: Array) -> Array:
    """The real matrix of ``v ↦ linear·v + conjugate·v̄`` on ``[Re v, Im v]``."""
    plus, minus = linear + conjugate, linear - conjugate
    return jnp.block([[plus.real, -minus.imag], [plus.imag, minus.real]])
