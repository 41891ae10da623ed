"""Forms of rank one: each value is the squared modulus of an amplitude."""

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Complex, Float, Inexact
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import matmul, to_real
from jaxnnts._base.checks import AnyArray
from jaxnnts.core._forms import NOT_FINITE, ZERO, Faults, Forms, finite_rows


class Features(Forms):
    """Exact observations: the value of row ``j`` is ``|Σ_k c_k b_jk|²``.

    Args:
        b: The ``N`` functions of a basis at each of ``n`` observations, real or
            complex, ``(..., n, N)``. Leading axes are problems.

    Examples:
        >>> b = np.exp(1j * np.outer(nnts.datasets.turtles(), np.arange(5)))
        >>> print(f"{core.maximize(core.Features(b)).loglik:.2f}")
        35.72
    """

    b: Inexact[AnyArray, "*batch n N"]

    def __init__(self, b: ArrayLike) -> None:
        self.b = as_rows("b", b, "n, N")

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.b.shape[:-2]

    def tabulate(self) -> Forms:
        b = jnp.transpose(self.b)
        if not jnp.iscomplexobj(b):
            return RealAmplitudes(b)
        return Amplitudes(jnp.concatenate([b.real, b.imag]))

    def faults(self) -> Faults:
        return {NOT_FINITE: ~finite_rows(self), ZERO: jnp.all(self.b.T == 0, 0)}


class Amplitudes(Forms):
    """A table of a basis: rows of real parts, and then rows of imaginary parts.

    XLA multiplies real matrices several times as fast as complex ones.
    """

    def __init__(self, waves: Float[Array, "waves n"]) -> None:
        self.waves = waves

    def in_waves(self, c: Complex[Array, " N"]) -> tuple[Array, Array]:
        """The amplitude's real and imaginary parts, as multiples of the rows."""
        return to_real(c.conj()), to_real(1j * c.conj())

    def amplitude(self, c: Complex[Array, " N"]) -> tuple[Array, Array]:
        """Its real and its imaginary part, at each observation."""
        re, im = (matmul(part, self.waves) for part in self.in_waves(c))
        return re, im

    def values(self, c: Complex[Array, "rank N"]) -> Float[Array, " n"]:
        if len(c) == 1:
            re, im = self.amplitude(c[0])
            return re**2 + im**2
        parts = jnp.concatenate(jax.vmap(self.in_waves)(c))
        # XLA sums several times as fast along the last axis as along any other.
        return (matmul(self.waves.T, parts.T) ** 2).sum(1)

    def combine(self, v: Float[Array, " n"]) -> Complex[Array, "N N"]:
        products = matmul(self.waves * v[None, :], self.waves.T)
        (rr, ri), (ir, ii) = (jnp.split(half, 2, 1) for half in jnp.split(products, 2))
        return lax.complex(rr + ii, ri - ir)

    def curvature(
        self, c: Complex[Array, " N"], v: Float[Array, " n"]
    ) -> Float[Array, "2*N 2*N"]:
        """At rank one, ``∇q ∇qᵀ`` and its quarter turn add up to ``2q ∇²q``."""
        a, b = jnp.split(self._slopes(c), 2)
        # Each block is the symmetric part of one product, which halves the work.
        left = jnp.stack([(a + b) * (v / 4)[None], a * (v / 2)[None]])
        right = jnp.stack([a - b, b])
        halves = jnp.einsum("skn,sln->skl", left, right, precision="highest")
        same, mixed = halves + halves.swapaxes(1, 2)
        return jnp.block([[same, mixed], [mixed, -same]])

    def _slopes(self, c: Complex[Array, " N"]) -> Float[Array, "2*N n"]:
        (re, im), (a, b) = (
            (p[None] for p in self.amplitude(c)),
            jnp.split(self.waves, 2),
        )
        return 2 * jnp.concatenate([a * re + b * im, a * im - b * re])


class RealAmplitudes(Amplitudes):
    """A table of a real basis, which has no rows of imaginary parts."""

    def in_waves(self, c: Complex[Array, " N"]) -> tuple[Array, Array]:
        return c.real, c.imag

    def combine(self, v: Float[Array, " n"]) -> Complex[Array, "N N"]:
        real = matmul(self.waves * v[None, :], self.waves.T)
        return lax.complex(real, jnp.zeros_like(real))

    def _slopes(self, c: Complex[Array, " N"]) -> Float[Array, "2*N n"]:
        return 2 * jnp.concatenate([self.waves * p[None] for p in self.amplitude(c)])


def as_rows(name: str, value: object, axes: str) -> AnyArray:
    """A caller's array of real or complex numbers, whose shape ends in ``axes``."""
    array, ndim = checks.as_array(name, value, "fiubc"), len(axes.split())
    if array.ndim < ndim or not array.size:
        raise ValueError(f"{name} must have shape (..., {axes}), not {array.shape}")
    return (
        array if array.dtype.kind in "fc" else array.astype(checks.float_dtype(array))
    )
