"""Forms of any rank: whole matrices, and the Toeplitz ones that moments make."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Inexact
from numpy.typing import ArrayLike

from jaxnnts._base import loops
from jaxnnts._base.arrays import AnyArray, epsilon, matmul, scale, to_complex, to_real
from jaxnnts._base.checks import complex_dtype
from jaxnnts._series import fourier
from jaxnnts._series.fourier import at_frequencies, harmonic_sums
from jaxnnts._series.roots import is_definite_toeplitz
from jaxnnts.core._forms import (
    NEGATIVE,
    NOT_FINITE,
    ZERO,
    Faults,
    Forms,
    as_rows,
    finite_rows,
)


class Matrices(Forms):
    """Any observations: the value of row ``j`` is ``cᴴ a_j c``.

    Args:
        a: Hermitian positive semidefinite matrices, ``(..., n, N, N)``. Leading axes
            are problems.

    Examples:
        >>> a = np.array([[[1, 0], [0, 0]], [[0, 0], [0, 1]]])
        >>> print(f"{core.maximize(core.Matrices(a), [3, 1]).loglik:.3f}")
        -2.249
    """

    a: Inexact[AnyArray, "*batch n N N"]

    def __init__(self, a: ArrayLike) -> None:
        self.a = as_rows("a", a, "n, N, N")
        if self.a.shape[-1] != self.a.shape[-2]:
            raise ValueError(f"a must have shape (..., n, N, N), not {self.a.shape}")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.a.shape[:-3]

    def values(self, c: Complex[Array, "rank N"]) -> Float[Array, " n"]:
        return matmul(self._entries(), to_real(matmul(c.T, c.conj()).ravel()))

    def combine(self, v: Float[Array, " n"]) -> Complex[Array, "N N"]:
        return to_complex(matmul(v, self._entries())).reshape(self.a.shape[1:])

    def faults(self) -> Faults:
        return matrix_faults(as_complex(self.a)) | {ZERO: jnp.all(self.a == 0, (1, 2))}

    def _slopes(self, c: Complex[Array, " N"]) -> Float[Array, "2*N n"]:
        return 2 * to_real((as_complex(self.a) * c[None, None]).sum(2)).T

    def _entries(self) -> Float[Array, "n entries"]:
        return to_real(as_complex(self.a).reshape(len(self.a), -1))


class Moments(Forms):
    """Angles that are known only in distribution, such as noisy or rounded ones.

    The value of row ``j`` is ``E |Σ_k c_k exp(ikθ_j)|²``. One square is enough for
    these forms, unless there is a ``gram`` or a ``penalty``.

    Args:
        m: ``m_jk = E exp(ikθ_j)`` for ``k`` from 0 to ``N − 1``, ``(..., n, N)``.
            Leading axes are problems.

    Examples:
        >>> k, theta = np.arange(3), nnts.datasets.turtles()[:, None]
        >>> noisy = core.Moments(np.exp(1j * k * theta - (0.1 * k) ** 2 / 2))
        >>> nnts.NNTS(core.maximize(noisy).c[0])
        NNTS(order=2, period=2π)
    """

    m: Inexact[AnyArray, "*batch n N"]

    def __init__(self, m: ArrayLike) -> None:
        self.m = as_rows("m", m, "n, N")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.m.shape[:-2]

    def tabulate(self) -> Forms:
        m = as_complex(self.m.T)
        return Toeplitz(jnp.concatenate([m.real, m.imag]))

    def faults(self) -> Faults:
        m = as_complex(self.m.T)
        unit = scale(m, 1 / abs(m[:1]))  # Against overflow.
        possible = is_definite_toeplitz(unit.at[0].add(len(m) * _slack(m)))
        return {
            NOT_FINITE: ~finite_rows(self),
            ZERO: (m == 0).all(0),
            "must start with the real number E exp(0)": abs(unit[0].imag) > _slack(m),
            f"{NEGATIVE}: no distribution has these moments": ~possible,
        }


class Toeplitz(Forms):
    """A table of moments: rows of real parts, and then rows of imaginary parts."""

    def __init__(self, harmonics: Float[Array, "harmonics n"]) -> None:
        self.harmonics = harmonics

    def values(self, c: Complex[Array, "rank N"]) -> Float[Array, " n"]:
        return self.of_autocorrelation(fourier.autocorrelation(c).sum(0))

    def of_autocorrelation(self, r: Complex[Array, " N"]) -> Float[Array, " n"]:
        """The `values`, which depend on ``c`` only through ``r``."""
        twice = jnp.where(fourier.frequencies(r) > 0, 2 * r, r)
        return matmul(to_real(twice.conj()), self.harmonics)

    def combine(self, v: Float[Array, " n"]) -> Complex[Array, "N N"]:
        k = np.arange(len(self.harmonics) // 2)
        return at_frequencies(harmonic_sums(self.harmonics, v), k - k[:, None])


def as_complex(a: AnyArray) -> Array:
    return jnp.asarray(a, complex_dtype(jnp.result_type(a)))


def matrix_faults(a: Complex[Array, "n N N"]) -> Faults:
    """Why each of some matrices is not positive semidefinite, beyond rounding."""
    size, skew = abs(a).max((1, 2)), abs(a - a.conj().swapaxes(1, 2)).max((1, 2))
    k = jnp.arange(a.shape[1], dtype=jnp.int32)

    def eliminate(rest: Array, pivot: Array) -> tuple[Array, Array]:
        column = jnp.where((k >= pivot)[None], rest[:, :, pivot], 0)
        head = column[:, pivot].real
        outer = column[:, :, None] * scale(column.conj(), 1 / head[:, None])[:, None]
        return rest - outer, head > 0

    unit = scale(a, 1 / jnp.where(size > 0, size, 1)[:, None, None])
    shift = k.size * _slack(a) * jnp.eye(k.size, dtype=a.dtype)[None]
    return {
        NOT_FINITE: ~jnp.isfinite(size),
        "is not Hermitian": skew > _slack(a) * size,
        NEGATIVE: ~loops.scan(eliminate, unit + shift, k)[1].all(0),
    }


def _slack(a: Array) -> float:
    """The relative error that is put down to rounding in the making of ``a``."""
    return epsilon(a) ** 0.75
