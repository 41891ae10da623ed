"""What the solver asks of the matrices ``A_j``, and the answers at rank one."""

import contextlib
import functools
from collections.abc import Iterable
from typing import Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Inexact
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import (
    AnyArray,
    apply,
    epsilon,
    generic_vectors,
    matmul,
    to_complex,
    to_real,
)
from jaxnnts._base.checks import complex_dtype, float_dtype
from jaxnnts._series.fourier import real_operator

# For each thing that can be wrong with a row, the rows of which it is true.
Faults = dict[str, Bool[Array, " n"]]
NOT_FINITE = "holds a number that is not finite"
ZERO = "is zero for every c, so its log-likelihood is −∞"
NEGATIVE = "is not positive semidefinite"


class Forms:
    """Positive semidefinite matrices ``A_j``, one for each of ``n`` rows of data.

    A subclass defines `values` and `combine`, for one problem, and is then a pytree.
    Each of its attributes that is an array must have the rows on its first axis. It may
    also hold other forms. Any other attribute is static, and must be hashable.

    Examples:
        >>> class Diagonal(core.Forms):  # The likelihood of a mixture's weights, |c|².
        ...     def __init__(self, d):
        ...         self.d = d
        ...     def values(self, c):
        ...         return self.d @ (c.real**2 + c.imag**2).sum(0)
        ...     def combine(self, v):
        ...         return jnp.diag(v @ self.d)
        >>> found = core.maximize(Diagonal(jnp.eye(2)), weights=[3, 1], rank=1)
        >>> print(found.converged, (abs(found.c[0]) ** 2).round(2))
        True [0.75 0.25]
    """

    def __new__(cls, *args: object, **kwargs: object) -> Self:
        _register(cls)  # type: ignore[arg-type]
        return super().__new__(cls)

    def values(self, c: Complex[Array, "rank N"]) -> Float[Array, " n"]:
        """``cᴴA_j c`` for each row ``j``, summed over the vectors of ``c``."""
        return self._table("values").values(c)

    def combine(self, v: Float[Array, " n"]) -> Inexact[Array, "N N"]:
        """The matrix ``Σ v_j A_j``, real or complex."""
        return self._table("combine").combine(v)

    def curvature(
        self, c: Complex[Array, " N"], v: Float[Array, " n"]
    ) -> Float[Array, "2*N 2*N"]:
        """``Σ v_j (∇q_j ∇q_jᵀ − q_j ∇²q_j)``, where ``q_j`` is the value of row ``j``.

        The derivatives are in ``[Re c, Im c]``, for one vector. With ``v = w/q²`` this
        is the Hessian of ``−Σ w log q``. By default it comes from autodiff.
        """
        slopes, linear = self._slopes(c), self.combine(v * self.values(c[None]))
        outer = matmul(slopes * v[None, :], slopes.T)
        return outer - 2 * real_operator(linear, jnp.zeros_like(linear))

    def tabulate(self) -> "Forms":
        """The same matrices, with all the work done that does not depend on ``c``.

        The solver calls this once, or on each block of a long data set. A subclass that
        returns other forms from it, such as `Features`, needs no other method.
        """
        return self

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The axes of problems that come before the rows. By default there are none."""
        return ()

    def faults(self) -> Faults:
        """Each thing that can be wrong with a row, and the rows of which it is true.

        By default it tries the two methods at one vector, and compares them.
        """
        finite, real = finite_rows(self), float_dtype(*jax.tree.leaves(self))
        table = tabulated(self)
        size = jax.eval_shape(table.combine, finite.astype(real)).shape[-1]
        c = generic_vectors(1, jnp.empty(size, complex_dtype(real)))
        q = table.values(c)
        good = finite & (q > 0) & (q < jnp.inf)
        shares = jnp.where(good, 1 / q, 0) / good.sum(dtype=real).clip(1)
        matrix = tabulated(with_stand_ins(self, good)).combine(shares)
        one = (c[0].conj() * apply(matrix.astype(c.dtype), c[0])).sum()
        return {
            NOT_FINITE: ~finite | ~jnp.isfinite(q),
            ZERO: q == 0,
            NEGATIVE: q < 0,
            "gives a matrix to combine that does not agree with its value": good
            & ~(abs(one - 1) < epsilon(q) ** 0.4),
        }

    def _slopes(self, c: Complex[Array, " N"]) -> Float[Array, "2*N n"]:
        """The gradient of each value."""
        return jax.jacfwd(lambda x: self.values(to_complex(x)[None]))(to_real(c)).T

    def _table(self, method: str) -> "Forms":
        if (table := self.tabulate()) is self:
            raise TypeError(f"{type(self).__name__} must define the method {method}")
        return table


def tabulated(forms: Forms) -> Forms:
    """``forms`` after as many calls of `Forms.tabulate` as change their class."""
    table = forms.tabulate()
    return table if type(table) is type(forms) else tabulated(table)


def finite_rows(forms: Forms) -> Bool[Array, " n"]:
    each = (jnp.isfinite(_rows_last(a)) for a in jax.tree.leaves(forms))
    return jnp.concatenate([a.reshape(-1, a.shape[-1]) for a in each]).all(0)


def with_stand_ins(forms: Forms, good: Bool[Array, " n"]) -> Forms:
    """With a ``good`` row in place of each other one, to keep NaN out of the sums."""

    def filled(a: Array) -> Array:
        a = _rows_last(a)
        first = lax.dynamic_slice_in_dim(lax.stop_gradient(a), good.argmax(), 1, -1)
        stand_in = jnp.where(good.any(), first, jnp.ones_like(first))
        a = jnp.where(jnp.broadcast_to(good, a.shape), a, stand_in)
        return jnp.moveaxis(a, -1, 0)

    return jax.tree.map(filled, forms)


def _rows_last(a: Array) -> Array:
    """As a batch holds the array, so that XLA need not move it."""
    return jnp.moveaxis(a, 0, -1)


@functools.cache
def _register(cls: type[Forms]) -> None:
    """Make ``cls`` a pytree. This waits for its first use, to let a decorator do it."""
    Static = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]

    def flatten(forms: Forms) -> tuple[list[object], Static]:
        fields = dict(vars(forms))
        # JAX may put anything in place of the arrays, so their names are remembered.
        held = (k for k, a in fields.items() if isinstance(a, AnyArray | Forms))
        names = fields.pop("_array_names", None) or tuple(held)
        return [fields.pop(name) for name in names], (names, tuple(fields.items()))

    def unflatten(static: Static, arrays: Iterable[object]) -> Forms:
        forms, (names, others) = object.__new__(cls), static
        vars(forms).update([*others, *zip(names, arrays, strict=True)])
        vars(forms)["_array_names"] = names
        return forms

    with contextlib.suppress(ValueError):  # It is a pytree already.
        jax.tree_util.register_pytree_node(cls, flatten, unflatten)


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
        re, im = (part[None] for part in self.amplitude(c))
        a, b = jnp.split(self.waves, 2)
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
    is_inexact = array.dtype.kind in "fc"
    return array if is_inexact else array.astype(checks.float_dtype(array))
