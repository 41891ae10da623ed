"""Trigonometric sums: evaluating them, and the matrices that they generate.

``|Σ c_k e^{ikθ}|² = r_0 + 2 Re Σ r_m e^{imθ}``, where ``r`` is the autocorrelation of
``c``. Coefficients lie along the last axis.
"""

import functools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, abs2, cis, epsilon, matmul, to_complex

_LONGEST_SHIFTED = 65
_FAST_LENGTHS = sorted(2**a * 3**b * 5**c for a, b, c in np.ndindex(24, 4, 2))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def harmonics(theta: Array, order: int) -> Array:
    """Rows ``cos kθ`` and then ``sin kθ`` for ``k ≤ order``, ``(2·order + 2, n)``."""
    cos1, sin1 = cos_and_sin(theta)

    def turn(k: Array, table: Array) -> Array:
        cos, sin = lax.dynamic_index_in_dim(table, k - 1, 1, keepdims=False)
        row = jnp.stack([cos * cos1 - sin * sin1, cos * sin1 + sin * cos1])
        return lax.dynamic_update_index_in_dim(table, row, k, 1)

    # Filled in place, which is faster than a scan, doubling or a sine for each row.
    first = np.array([1, 0], theta.dtype)[:, None, None]
    table = jnp.broadcast_to(first, (2, order + 1, theta.size))
    return loops.fori_loop(1, order + 1, turn, table).reshape(-1, theta.size)


@jax.custom_jvp
def cos_and_sin(theta: Array) -> tuple[Array, Array]:
    """From Taylor series of the half angle, right to rounding.

    XLA's own functions do not vectorise on a CPU and take ten times as long.
    """
    turns = theta / TURN
    half = jnp.clip(turns - jnp.round(turns), -0.5, 0.5) * math.pi
    square, terms = half * half, 11 if epsilon(theta) < 1e-10 else 7
    cos = sin = jnp.zeros((), theta.dtype)
    for k in reversed(range(terms)):
        cos = cos * square + (-1) ** k / math.factorial(2 * k)
        sin = sin * square + (-1) ** k / math.factorial(2 * k + 1)
    sin *= half
    return cos * cos - sin * sin, 2 * cos * sin


@cos_and_sin.defjvp
def _cos_and_sin_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    cos, sin = cos_and_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


@harmonics.defjvp
def _harmonics_jvp(
    order: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    table = harmonics(primals[0], order)
    cos, sin = jnp.split(table, 2)
    k = jnp.arange(order + 1, dtype=table.dtype)[:, None]
    return table, jnp.concatenate([-k * sin, k * cos]) * tangents[0][None, :]


def from_waves(a: Array) -> Array:
    """``c`` of the real sum ``Σ a_k (cos kθ + sin kθ)``, with ``k`` from ``−M/2``."""
    mirrored = lax.rev(a, [0])
    return lax.complex(mirrored + a, mirrored - a) / 2


def in_waves(c: Array) -> tuple[Array, Array]:
    """The real and the imaginary part of any sum ``c``, as `from_waves` takes them."""
    plus, minus = (c.real + c.imag) / 2, (c.real - c.imag) / 2
    return minus + lax.rev(plus, [0]), plus - lax.rev(minus, [0])


def with_conjugates(z: Array) -> Array:
    """A real function's coefficients from ``k = −M`` on, given those from zero on."""
    return jnp.concatenate([lax.rev(z[1:], [0]).conj(), z])


def wrap(x: Array, period: Array | float) -> Array:
    """Reduce to ``[0, period)``; ``%`` alone can round up to the period."""
    x = x % period
    return jnp.where(x >= period, x - period, x)


def horner(c: Array, z: Array) -> Array:
    """``Σ c_k z^k``; the leading axes of ``c`` broadcast against ``z``."""
    shape = jnp.broadcast_shapes(c.shape[:-1], z.shape)
    z = jnp.broadcast_to(z, shape)

    def step(total: Array, coefficient: Array) -> tuple[Array, None]:
        return total * z + jnp.broadcast_to(coefficient, shape), None

    columns = jnp.moveaxis(c, -1, 0)
    start = step(jnp.zeros_like(z), columns[-1])[0]  # Sharded as every later total is.
    if len(columns) == 1:  # An empty scan fails under jax.disable_jit.
        return start
    return loops.scan(step, start, columns[:-1], reverse=True, unroll=8)[0]


@jax.jit  # Traced once for its many uses in one program.
def real_sum(r: Array, theta: Array) -> Array:
    """``r_0 + 2 Re Σ r_m e^{imθ}``, for real ``r_0``."""
    return 2 * horner(jnp.where(frequencies(r) == 0, r / 2, r), cis(theta)).real


def differentiate(r: Array) -> Array:
    """Coefficients of the derivative in ``θ``."""
    return r * 1j * frequencies(r).astype(r.dtype)


def frequencies(c: Array) -> Array:
    """``0, 1, …, M`` as reals, in the shape of ``c``."""
    return lax.broadcasted_iota(c.real.dtype, c.shape, c.ndim - 1)


def autocorrelation(c: Array) -> Array:
    """``r_m = Σ_k c_{k+m} c̄_k`` for ``m = 0, …, M``."""
    if c.shape[-1] <= _LONGEST_SHIFTED:
        return (shifted(c) * c.conj()[..., None, :]).sum(-1)
    # The shifts of a long vector take much memory. But padding must still give zeros.
    r, k = summed_autocorrelation(c[..., None, :]), frequencies(c)
    beyond = k > jnp.where(c != 0, k, 0).max(-1, keepdims=True)
    return r - lax.stop_gradient(jnp.where(beyond, r, 0))


def product(c: Array, d: Array) -> Array:
    """The coefficients of the product of two sums, each given as one vector."""
    longer, shorter = sorted((c, d), key=len, reverse=True)
    rows = shifted(jnp.pad(longer, (shorter.size - 1, 0)))[:, : shorter.size]
    return (rows * shorter[None, ::-1]).sum(1)


def summed_autocorrelation(c: Array) -> Array:
    """Summed over the rows of ``c``; by FFT, for rows too long to be `shifted`."""
    n = c.shape[-1]
    power = abs2(jnp.fft.fft(c, fast_length(2 * n - 1))).sum(-2)
    return jnp.fft.rfft(power, norm="forward")[..., :n].conj()


def fast_length(least: int) -> int:
    """The first number from ``least`` on whose factors are small, for an FFT."""
    return next(n for n in _FAST_LENGTHS if n >= least)


def shifted(c: Array) -> Array:
    """``c_{m+k}``, ``(..., N, N)``. The transpose of indexing is a slow scatter."""
    *batch, n = c.shape
    padded = jnp.concatenate([c, jnp.zeros_like(c)], -1)[..., None, :]
    flat = jnp.broadcast_to(padded, (*batch, n + 1, 2 * n)).reshape(*batch, -1)
    return flat[..., : n * (2 * n + 1)].reshape(*batch, n, 2 * n + 1)[..., :n]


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


def harmonic_sums(harmonics: Array, v: Array) -> Array:
    """``Σ v e^{ikθ}`` from ``k = −M`` to ``M``."""
    return with_conjugates(to_complex(matmul(harmonics, v)))


def at_frequencies(sums: Array, k: np.ndarray) -> Array:
    """The entries ``k`` of ``sums``, counted from the middle one."""
    index = (k + sums.size // 2).astype(np.int32)
    return sums.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def waves(turns: Array, count: int) -> Array:
    """``e^{ikθ}`` for ``count`` frequencies from zero, ``(count, points)``."""
    return cis(TURN * jnp.outer(jnp.arange(count, dtype=turns.dtype), turns))


def sum_of_squares(c: Array, tables: Sequence[Array]) -> Array:
    """``Σ_r |Σ_k c_rk Π_i b_i(k_i)|²`` at every combination of the axes' points.

    ``c`` is ``(squares, n_1, …, n_d)``, and table ``i`` is ``(n_i, points)``.
    """
    # In real arithmetic, since XLA's complex kernels are far slower.
    re, im = c.real, c.imag
    for table in tables:  # Each axis moves to the end.
        both = jnp.concatenate([jnp.moveaxis(a, 1, -1) for a in (re, im)], -1)
        re = matmul(both, jnp.concatenate([table.real, -table.imag]))
        im = matmul(both, jnp.concatenate([table.imag, table.real]))
    return (re**2 + im**2).sum(0)
