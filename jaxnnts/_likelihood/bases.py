"""Bases: how an observation becomes the matrix ``A`` in ``Σ w log(cᴴAc)``.

A basis turns observations into a *table*, once, and answers every later question
from that table. Bases are hashable, so they are static under `jax.jit`.
"""

import abc
import dataclasses
import functools
import math
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import abs2, apply, epsilon, matmul, scale, to_complex, to_real
from jaxnnts._series import fourier
from jaxnnts._series.fourier import TURN

Smoothing = Array | None
Table = Any  # Arrays whose last axis runs over the observations.
Reused = Any  # What `Basis.forms` works out on the way, for `Basis.curvature`.


@dataclasses.dataclass(frozen=True)
class Basis(abc.ABC):
    """Orthonormal functions up to ``order`` on each axis, flattened in C order.

    Observations ``x`` are ``(d, n)``, in radians. ``orders``, where it appears, is a
    run-time order at most ``order``: the functions above it count as zero, so one
    compilation serves every lower order.
    """

    order: tuple[int, ...]

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(m + 1 for m in self.order)

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @functools.cached_property
    def indices(self) -> np.ndarray:
        """The multi-index of each function, ``(d, N)``."""
        return np.indices(self.shape, np.int32).reshape(len(self.order), -1)

    @property
    def rows(self) -> int:
        """Real numbers that the table holds for each observation."""
        return 2 * self.size

    @property
    def shortest(self) -> int:
        """A number of observations below which fewer save no time."""
        return 128

    @property
    def largest_table(self) -> int:
        """Past this many numbers, a table is rebuilt on each pass, in cached blocks."""
        return 3 * 2**20

    @property
    def largest_array(self) -> int:
        """The numbers in the largest that a fit holds, whatever its data."""
        return self.size**2

    @property
    def quadratic(self) -> bool:
        """Whether the likelihoods are forms ``cᴴAc``, so that there is an ``R``."""
        return True

    @property
    def longest_fused(self) -> int:
        """The most observations at which a pass calls none of XLA's libraries."""
        return 0

    def rough(self) -> Self:
        """The same to a few digits, if that is cheaper."""
        return self

    def mask(self, orders: Array) -> Array:
        """Which functions belong to ``orders``."""
        return (orders[:, None] >= self.indices).all(0)

    def is_valid(self, x: Array) -> Array:
        """Which observations lie in the sample space."""
        return jnp.isfinite(x).all(0)

    def is_uninformative(self, x: Array) -> Array:
        """Which observations say nothing, and so are omitted whatever the policy."""
        return jnp.zeros(x.shape[1], bool)

    def log_measure(self, x: Array, period: Array) -> Array:
        """What ``log(cᴴAc)`` lacks of the log-likelihood: one number, or ``(n,)``."""
        return -jnp.log(period).sum()

    @abc.abstractmethod
    def table(self, x: Array) -> Table:
        """All the work that does not depend on ``c``."""

    @abc.abstractmethod
    def forms(self, table: Table, c: Array) -> tuple[Array, Reused]:
        """``cᴴA_j c``, ``(n,)``, and the work along the way that `curvature` reuses."""

    def squares(self, table: Table, c: Array) -> Array:
        """The sum of `forms` over the vectors of ``c``, ``(rank, N)``."""
        raise NotImplementedError

    def real_forms(self, table: Table, a: Array) -> Array:
        """The `forms` of a real amplitude, given by its real coefficients."""
        raise NotImplementedError

    def harmonics(self, x: Array) -> Array:
        """On the circle, `fourier.harmonics` averaged over each observation."""
        raise NotImplementedError

    def combine(self, table: Table, v: Array) -> Array:
        """``Σ v_j A_j``, complex ``(N, N)``, of a basis that is `quadratic`."""
        raise NotImplementedError

    def curvature(
        self,
        table: Table,
        c: Array,
        work: Reused,
        w: Array,
        q: Array,
        smoothing: Smoothing,
    ) -> tuple[Array, Array]:
        """Gradient and real Hessian of ``−Σ w log q``, for ``q = cᴴAc + smoothing``."""
        raise NotImplementedError


class Points(Basis):
    """Exact observations: ``cᴴAc = |p(x)|²`` with ``p = Σ c_k b_k``."""

    def waves(self, table: Table) -> Array:
        """Real functions at each observation, in rows."""
        return table

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        """The real and the imaginary part of ``p``, as multiples of the `waves`."""
        return to_real(c.conj()), to_real(1j * c.conj())

    def forms(self, table: Table, c: Array) -> tuple[Array, Reused]:
        re, im = self._amplitude(table, c)
        return re**2 + im**2, (re, im)

    def _amplitude(self, table: Table, c: Array) -> tuple[Array, Array]:
        re, im = (matmul(part, self.waves(table)) for part in self.in_waves(c))
        return re, im

    def real_forms(self, table: Table, a: Array) -> Array:
        return matmul(a, self.waves(table)) ** 2

    def squares(self, table: Table, c: Array) -> Array:
        parts = jnp.concatenate(jax.vmap(self.in_waves)(c))
        # XLA sums several times as fast along the last axis as along any other.
        return (matmul(self.waves(table).T, parts.T) ** 2).sum(1)

    def combine(self, table: Table, v: Array) -> Array:
        b = to_complex(table.T)
        return matmul(scale(b.conj(), v[:, None]).T, b)

    def pair(self, table: Table, re: Array, im: Array) -> Array:
        """``Σ u_j b̄_j b̄_jᵀ`` for ``u = re + i·im``, complex ``(N, N)``."""
        b = to_complex(table.T).conj()
        return matmul((b * lax.complex(re, im)[:, None]).T, b)

    def curvature(
        self,
        table: Table,
        c: Array,
        work: Reused,
        w: Array,
        q: Array,
        smoothing: Smoothing,
    ) -> tuple[Array, Array]:
        (re, im), v = work, w / q / q
        conjugate = self.pair(table, v * (re**2 - im**2), 2 * v * re * im)
        # The cost is a log of degree two, so the gradient needs no sum of its own.
        image, linear = apply(conjugate, c.conj()), jnp.zeros_like(conjugate)
        if smoothing is not None:
            linear = self.combine(table, -smoothing * v)
            image -= apply(linear, c)
        if epsilon(c) > 1e-10:  # But float32 cannot spare the digits that this loses.
            _, pull = jax.vjp(lambda c: self._amplitude(table, c), c)
            image = pull((w / q * re, w / q * im))[0].conj()
        return scale(image, -2), 2 * fourier.real_operator(linear, conjugate)


class Fourier(Points):
    """``e^{ik·θ}`` on the circle; a subclass has the torus.

    A product of two of these functions is again one, so both sums over the data
    need only the ``Π(2M + 1)`` harmonics between ``−M`` and ``M``: `combine` is
    Toeplitz, `pair` is Hankel, and on the circle a Newton step costs O(nM).

    Frequencies are counted from ``M/2``, which changes no modulus. They then come in
    opposite pairs, so the ``N`` real waves ``cos + sin`` give every amplitude. The
    table is those waves, and the harmonics.
    """

    @functools.cached_property
    def box(self) -> list[int]:
        """How many harmonics each axis has."""
        return [2 * m + 1 for m in self.order]

    @functools.cached_property
    def _places(self) -> np.ndarray:
        """Each function's place. Places add as frequencies do, on any axes."""
        return np.ravel_multi_index(tuple(self.indices), self.box)

    @property
    def rows(self) -> int:
        return 3 * self.size

    @property
    def longest_fused(self) -> int:
        return 512 if self.size <= 11 else 0

    def table(self, x: Array) -> Table:
        return _circle_table(x[0], *self.order)

    def harmonics(self, x: Array) -> Array:
        return fourier.harmonics(x[0], *self.order)

    def waves(self, table: Table) -> Array:
        return table[0]

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        return fourier.in_waves(c)

    def sums(self, table: Table, v: Array) -> Array:
        """``Σ v e^{ik·θ}`` for every ``k`` of the `box`, flat."""
        return _sums(table[1], v)

    def combine(self, table: Table, v: Array) -> Array:
        return _at(self.sums(table, v), self._places - self._places[:, None])

    def pair(self, table: Table, re: Array, im: Array) -> Array:
        a, b = self.sums(table, re), self.sums(table, im)
        k = self._places[-1] - self._places - self._places[:, None]
        return _at(lax.complex(a.real - b.imag, a.imag + b.real), k)


def _circle_table(theta: Array, order: int) -> tuple[Array, Array]:
    harmonics, odd = fourier.harmonics(theta, order), order % 2
    source = fourier.harmonics(theta / 2, order) if odd else harmonics
    used = slice(1, None, 2) if odd else slice(order // 2 + 1)
    cos, sin = (part[used] for part in jnp.split(source, 2))
    return jnp.concatenate([lax.rev((cos - sin)[1 - odd :], [0]), cos + sin]), harmonics


class Arcs(Basis):
    """Arcs of the circle, ``x = (middle, width)``; ``cᴴAc`` is the mean of ``|p|²``.

    A width of zero is an exact angle, and an infinite one says nothing.
    """

    def is_valid(self, x: Array) -> Array:
        return super().is_valid(x) & (x[1] >= 0)

    def is_uninformative(self, x: Array) -> Array:
        return x[1] == jnp.inf

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.log(jnp.where(x[1] > 0, x[1] / TURN, 1 / period[0]))

    def harmonics(self, x: Array) -> Array:
        # A sinc, not a difference of two integrals, so narrow arcs lose nothing.
        k = jnp.arange(self.size, dtype=x.dtype)
        damping = jnp.sinc(jnp.outer(k, x[1]) / TURN)
        return fourier.harmonics(x[0], *self.order) * jnp.tile(damping, (2, 1))

    def table(self, x: Array) -> Array:
        return self.harmonics(x)

    def forms(self, table: Table, c: Array) -> tuple[Array, Reused]:
        twice = np.where(np.arange(self.size) > 0, 2, 1).astype(table.dtype)
        factors = np.concatenate([twice, -twice])[:, None]
        gradients = matmul((factors * fourier.autocorrelation_jacobian(c)).T, table)
        return (to_real(c)[:, None] * gradients).sum(0) / 2, gradients

    def real_forms(self, table: Table, a: Array) -> Array:
        on_grid = jnp.fft.fft(fourier.from_waves(a), 2 * a.size)
        r = jnp.fft.rfft(abs2(on_grid))[: a.size] / (2 * a.size)
        return matmul(
            to_real(scale(r, np.where(self.indices[0], 2, 1).astype(a.dtype))), table
        )

    def combine(self, table: Table, v: Array) -> Array:
        return _at(_sums(table, v), self.indices - self.indices.T)

    def curvature(
        self,
        table: Table,
        c: Array,
        work: Reused,
        w: Array,
        q: Array,
        smoothing: Smoothing,
    ) -> tuple[Array, Array]:
        linear = -2 * self.combine(table, w / q)
        outer = matmul(work * (w / q / q)[None, :], work.T)
        hessian = outer + fourier.real_operator(linear, jnp.zeros_like(linear))
        return apply(linear, c), hessian


class Cells(Arcs):
    """The few arcs of a table of counts, each of some width."""

    @property
    def shortest(self) -> int:
        return 16

    def is_valid(self, x: Array) -> Array:
        return super().is_valid(x) & (x[1] > 0)


def _sums(harmonics: Array, v: Array) -> Array:
    """``Σ v e^{ikθ}`` from ``k = −M`` to ``M``."""
    return fourier.with_conjugates(to_complex(matmul(harmonics, v)))


def _at(sums: Array, k: np.ndarray) -> Array:
    index = (k + sums.size // 2).astype(np.int32)
    return sums.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
