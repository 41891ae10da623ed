"""Array helpers that hold under strict dtype promotion and on accelerators.

Some let a loss mask out a bad row. Such a row has a cotangent of zero, but zero times
NaN is NaN, and that would reach every parameter that the rows share. So work is done on
harmless stand-ins, and NaN is put into the result afterwards. A bad row that is not
masked still has a NaN derivative.
"""

import functools
import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Inexact

T = TypeVar("T")

TURN = 2 * math.pi
# NumPy where the data are on the host, so that work on them costs no compilation.
AnyArray = Array | np.ndarray
# Within one signature, jaxtyping takes each name of an axis to be one size.
Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Vector = Inexact[Array, " N"]  # Real or complex.
RealVector = Float[Array, " n"]  # Often the two parts of a `Vector`, end to end.

# Float32 products default to reduced precision on GPU and TPU.
matmul = functools.partial(jnp.matmul, precision=lax.Precision.HIGHEST)

_AT_ONCE = 2**18  # Numbers, so that NumPy's working arrays stay small.
Fill = AnyArray | float


def apply(matrix: Array, vector: Array) -> Array:
    """The product with a complex vector, or with each of several laid end to end."""
    if vector.size > len(matrix):
        return matmul(vector.reshape(-1, len(matrix)), matrix.T).ravel()
    return (matrix * vector[None, :]).sum(1)  # In this form XLA fuses a small one.


def abs2(z: Array) -> Array:
    """``|z|²``; unlike ``abs(z)**2`` it has the right Hessian at zero."""
    return z.real**2 + z.imag**2


def norm(z: Array) -> Array:
    """Euclidean norm along the last axis."""
    return jnp.sqrt(abs2(z).sum(-1))


def scale(z: Array, factor: AnyArray | float) -> Array:
    """Multiply ``z``, which may be complex, by a real factor."""
    if z.dtype.kind != "c":
        return z * factor
    return lax.complex(z.real * factor, z.imag * factor)


def normalize(z: Array) -> Array:
    """Scale to unit norm along the last axis."""
    return scale(z, 1 / norm(z)[..., None])


def normalize_safely(z: Array) -> Array:
    """`normalize` for input whose squares may overflow or underflow."""
    largest = lax.stop_gradient(jnp.abs(z).max(-1, keepdims=True))
    return normalize(scale(z, 1 / largest))


def cis(angle: Array) -> Array:
    """``exp(i·angle)``."""
    return lax.complex(jnp.cos(angle), jnp.sin(angle))


def to_real(z: Array, axis: int = -1) -> Array:
    """Real parts, then imaginary parts: ``(..., N)`` to ``(..., 2N)``."""
    return jnp.concatenate([z.real, z.imag], axis)


def to_complex(x: Array, axis: int = -1) -> Array:
    """The inverse of `to_real`."""
    return lax.complex(*jnp.split(x, 2, axis))


def pivot(c: Array) -> Array:
    """Mark the first entry of ``c`` that is large enough to carry a phase."""
    large = abs2(c) > epsilon(c) * abs2(c).max()
    return jnp.arange(c.size) == jnp.argmax(large)


def fix_phase(c: Array) -> Array:
    """Multiply ``c`` by the phase that makes its `pivot` real and positive."""
    mark = pivot(c)
    turned = c * normalize(jnp.where(mark, c, 0).sum(keepdims=True)).conj()
    return lax.complex(turned.real, jnp.where(mark, 0, turned.imag))


def epsilon(x: AnyArray) -> float:
    """Machine epsilon of a real or complex array."""
    return float(jnp.finfo(x.dtype).eps)


def generic_vectors(count: int, like: Array) -> Array:
    """Fixed unit vectors with no symmetry, ``(count, N)``, in the dtype of ``like``."""
    parts = np.random.RandomState(0).normal(size=(count, like.shape[-1], 2))
    z = parts[..., 0] + 1j * parts[..., 1] if like.dtype.kind == "c" else parts[..., 0]
    return jnp.asarray(z / np.linalg.norm(z, axis=-1, keepdims=True), like.dtype)


def choose(condition: Array, a: T, b: T) -> T:
    """`jnp.where` over matching pytrees."""
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), a, b)


def zeros_of(shapes: T) -> T:
    """Zeros in the ``shapes`` that `jax.eval_shape` gives, to start a loop with."""
    return jax.tree.map(lambda s: jnp.zeros(s.shape, s.dtype), shapes)


def unsorted(values: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Put ``values`` that were taken in this ``order`` back in their places."""
    found = np.empty_like(values)
    np.put_along_axis(found, order, values, -1)
    return found


def resized(array: AnyArray, length: int) -> np.ndarray:
    """``array`` with its last axis cut, or extended with zeros."""
    if array.shape[-1] >= length:
        return np.asarray(array)[..., :length]
    padded = np.zeros((*array.shape[:-1], length), array.dtype)
    padded[..., : array.shape[-1]] = array
    return padded


def with_stand_in(x: Array, bad: Array, value: np.ndarray | float = 1.0) -> Array:
    """An argument ``x``, with the real constant ``value`` wherever it is ``bad``.

    Derivatives pass through unchanged, so any NaN from `spoiled` reaches its source.
    """
    return _by_parts(_stand_in, x, bad, value)


def spoiled(x: Array, bad: Array, value: Array | float = np.nan) -> Array:
    """A result ``x``, with ``value`` wherever it is ``bad``.

    The derivative at those entries is NaN, unless the tangent or cotangent is zero.
    """
    return _by_parts(_spoiled, x, bad, value)


def _by_parts(f: Callable[..., Array], x: Array, bad: Array, value: Fill) -> Array:
    """Apart, XLA can join the two to the real arithmetic before and after them."""
    bad = jnp.broadcast_to(bad, x.shape)
    if x.dtype.kind != "c":
        return f(x, bad, value)
    return lax.complex(f(x.real, bad, value), f(x.imag, bad, 0 * value))


def _filled(x: Array, bad: Array, value: Fill) -> Array:
    return jnp.where(bad, value, x)


_stand_in, _spoiled = jax.custom_jvp(_filled), jax.custom_jvp(_filled)
_stand_in.defjvp(lambda primals, tangents: (_stand_in(*primals), tangents[0]))
_spoiled.defjvp(
    lambda primals, tangents: (_spoiled(*primals), nan_unless(~primals[1], tangents[0]))
)


def nan_unless(exists: Array, tangent: Array) -> Array:
    """Make a tangent or cotangent NaN unless it ``exists`` or is zero.

    ``exists`` is one flag for the whole of it, or has a flag for each entry.
    """

    def solve(_: object, t: Array) -> Array:
        zero = t == 0 if exists.ndim else (t == 0).all()
        return jnp.where(exists | zero, t, jnp.nan)

    return lax.custom_linear_solve(lambda t: t, tangent, solve, symmetric=True)


def masked_log(p: Array) -> Array:
    """``log p``, whose entries at zero or NaN a loss can mask out."""
    bad, limit = ~(p > 0), jnp.where(p == 0, -jnp.inf, lax.stop_gradient(p))
    return spoiled(jnp.log(with_stand_in(p, bad)), bad, limit)


def by_rows(
    f: Callable[[np.ndarray], T],
    batch: tuple[int, ...],
    size: int,
    most: int = _AT_ONCE,
) -> T:
    """``f`` of a few rows' flat places at a time, joined in the ``batch``'s shape.

    Each row has so many numbers as ``size``, and a part has at ``most`` so many.
    """
    rows = np.arange(math.prod(batch))
    parts = in_parts(rows, size, most) or [rows]  # An empty batch still has a result.
    whole = jax.tree.map(lambda *each: np.concatenate(each), *map(f, parts))
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), whole)


def in_parts(rows: np.ndarray, size: float, most: int) -> list[np.ndarray]:
    """Even parts of at ``most`` so many numbers, of ``rows`` of that ``size``."""
    each = max(int(most // max(size, 1)), 1)
    return np.array_split(rows, -(-rows.size // each)) if rows.size else []
