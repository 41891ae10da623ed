"""Dense linear algebra that is safe under `jax.vmap` on a CPU.

There, jaxlib 0.10 hands the matrices of a batch to XLA's thread pool and blocks a
thread of that same pool until they are done. As many such calls at once as there are
cores then wait for ever. So every factorisation goes through this file, which gives a
CPU one matrix at a time.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, matmul, scale

_WORTH_THREADS = 200  # Rows of a matrix.


def _unbatched_on_cpu(f: Callable[[Array], Array], matrix: Array) -> Array:
    return lax.platform_dependent(
        lax.stop_gradient(matrix), cpu=jax.custom_batching.sequential_vmap(f), default=f
    )


def _largest(hermitian: Array) -> Array:
    return jnp.linalg.eigvalsh(hermitian, symmetrize_input=False)[-1]


def _is_definite(hermitian: Array) -> Array:
    return jnp.isfinite(lax.linalg.cholesky(hermitian, symmetrize_input=False)[-1, -1])


def largest_eigenvalue(hermitian: Array) -> Array:
    """Not differentiable."""
    return _unbatched_on_cpu(_largest, hermitian)


def largest_eigenvalue_near_one(hermitian: Array) -> Array:
    """The same; or one plus rounding, if a far quicker Cholesky test shows that."""
    level = 1 + 4 * len(hermitian) ** 0.5 * epsilon(hermitian)

    def find(a: Array) -> Array:
        def exactly(level: Array) -> Array:  # Of ``level``, or XLA could hoist it.
            return _largest(scale(a, 1 + 0 * level))

        below = _is_definite(level * jnp.eye(len(a), dtype=a.dtype) - a)
        return loops.only_if(~below, exactly, jnp.full((), level, a.real.dtype))

    return _unbatched_on_cpu(find, hermitian)


def eigenvectors(symmetric: Array) -> Array:
    """As columns, by rising eigenvalue. Not differentiable."""
    return _unbatched_on_cpu(lambda a: jnp.linalg.eigh(a)[1], symmetric)


def inverse_cholesky(hermitian: Array) -> Array:
    """``L⁻¹``, where ``LLᴴ`` is the matrix; NaN unless that is positive definite."""

    def invert(a: Array) -> Array:
        identity, lower = jnp.eye(len(a), dtype=a.dtype), lax.linalg.cholesky(a)
        return lax.linalg.triangular_solve(lower, identity, left_side=True, lower=True)

    def by_rows(a: Array) -> Array:
        lower = lax.linalg.cholesky(a)

        def substitute(k: Array, rows: Array) -> Array:
            rest = (jnp.arange(len(a), dtype=k.dtype) == k).astype(a.dtype)
            rest -= matmul(lower[k], rows)
            return rows.at[k].set(scale(rest, 1 / lower[k, k].real))

        return loops.fori_loop(0, len(a), substitute, 0 * lower)

    # LAPACK's solve wakes its own threads, which wait for milliseconds on busy cores.
    on_cpu = by_rows if len(hermitian) <= _WORTH_THREADS else invert
    return lax.platform_dependent(
        lax.stop_gradient(hermitian),
        cpu=jax.custom_batching.sequential_vmap(on_cpu),
        default=invert,
    )


def is_positive_definite(hermitian: Array) -> Array:
    return _unbatched_on_cpu(_is_definite, hermitian)


def solver(matrix: Array) -> Callable[[Array], Array]:
    """``b ↦ matrix⁻¹·b``, differentiable in both."""
    inverse = _unbatched_on_cpu(jnp.linalg.inv, matrix)
    return lambda b: lax.custom_linear_solve(
        lambda x: matmul(matrix, x),
        b,
        solve=lambda _, b: matmul(inverse, b),
        transpose_solve=lambda _, b: matmul(inverse.T, b),
    )


def solve(matrix: Array, b: Array) -> Array:
    """``matrix⁻¹·b`` for one vector, differentiable in both.

    Unlike `solver`, it leaves a small residual even if the matrix is nearly singular.
    """

    def by_elimination(matrix: Array, b: Array) -> Array:
        both = jnp.column_stack([matrix, b])
        return _unbatched_on_cpu(lambda a: jnp.linalg.solve(a[:, :-1], a[:, -1]), both)

    return lax.custom_linear_solve(
        lambda x: matmul(matrix, x),
        b,
        solve=lambda _, b: by_elimination(matrix, b),
        transpose_solve=lambda _, b: by_elimination(matrix.T, b),
    )
