"""Dense linear algebra that is safe under `jax.vmap` on a CPU.

There, jaxlib 0.10 hands the matrices of a batch to XLA's thread pool and blocks a
thread of that same pool until they are done. As many such calls at once as there are
cores then wait for ever. So every factorisation goes through this file, which gives a
CPU one matrix at a time.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, matmul, scale


def _unbatched_on_cpu(f: Callable[[Array], Array]) -> Callable[[Array], Array]:
    @functools.wraps(f)
    def safe(matrix: Array) -> Array:
        cpu = jax.custom_batching.sequential_vmap(f)
        return lax.platform_dependent(lax.stop_gradient(matrix), cpu=cpu, default=f)

    return safe


@_unbatched_on_cpu
def largest_eigenvalue(hermitian: Array) -> Array:
    """Like all but `solve`, it is not differentiable."""
    return jnp.linalg.eigvalsh(hermitian, symmetrize_input=False)[-1]


@_unbatched_on_cpu
def largest_eigenvalue_near_one(a: Array) -> Array:
    """The same; or one plus rounding, if a far quicker Cholesky test shows that."""

    def exactly(level: Array) -> Array:  # Of ``level``, or XLA could hoist it.
        return largest_eigenvalue(scale(a, 1 + 0 * level))

    level = 1 + 4 * len(a) ** 0.5 * epsilon(a)
    below = is_positive_definite(level * jnp.eye(len(a), dtype=a.dtype) - a)
    return loops.only_if(~below, exactly, jnp.full((), level, a.real.dtype))


@_unbatched_on_cpu
def eigenvectors(symmetric: Array) -> Array:
    """As columns, by rising eigenvalue."""
    return jnp.linalg.eigh(symmetric)[1]


@_unbatched_on_cpu
def inverse_cholesky(a: Array) -> Array:
    """``L⁻¹``, where ``LLᴴ`` is the matrix; NaN unless that is positive definite."""
    identity, lower = jnp.eye(len(a), dtype=a.dtype), lax.linalg.cholesky(a)
    return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)


@_unbatched_on_cpu
def is_positive_definite(hermitian: Array) -> Array:
    return jnp.isfinite(lax.linalg.cholesky(hermitian, symmetrize_input=False)[-1, -1])


def solve(matrix: Array, b: Array) -> Array:
    """``matrix⁻¹·b`` for one vector or several columns, differentiable in both."""

    def by_elimination(matrix: Array, b: Array) -> Array:
        n, both = len(matrix), jnp.column_stack([matrix, b])
        found = _unbatched_on_cpu(lambda a: jnp.linalg.solve(a[:, :n], a[:, n:]))(both)
        return found.reshape(b.shape)

    return lax.custom_linear_solve(
        lambda x: matmul(matrix, x),
        b,
        solve=lambda _, b: by_elimination(matrix, b),
        transpose_solve=lambda _, b: by_elimination(matrix.T, b),
    )
