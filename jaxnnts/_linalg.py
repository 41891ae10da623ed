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

from jaxnnts._arrays import matmul


def _unbatched_on_cpu(f: Callable[[Array], Array], matrix: Array) -> Array:
    return lax.platform_dependent(
        lax.stop_gradient(matrix), cpu=jax.custom_batching.sequential_vmap(f), default=f
    )


def largest_eigenvalue(hermitian: Array) -> Array:
    """Not differentiable."""
    return _unbatched_on_cpu(
        lambda a: jnp.linalg.eigvalsh(a, symmetrize_input=False)[-1], hermitian
    )


def eigenvectors(symmetric: Array) -> Array:
    """As columns, by rising eigenvalue. Not differentiable."""
    return _unbatched_on_cpu(lambda a: jnp.linalg.eigh(a)[1], symmetric)


def is_positive_definite(hermitian: Array) -> Array:
    return _unbatched_on_cpu(
        lambda a: jnp.isfinite(lax.linalg.cholesky(a, symmetrize_input=False)[-1, -1]),
        hermitian,
    )


def solver(matrix: Array) -> Callable[[Array], Array]:
    """``b ↦ matrix⁻¹·b``, differentiable in both."""
    inverse = _unbatched_on_cpu(jnp.linalg.inv, matrix)
    return lambda b: lax.custom_linear_solve(
        lambda x: matmul(matrix, x),
        b,
        solve=lambda _, b: matmul(inverse, b),
        transpose_solve=lambda _, b: matmul(inverse.T, b),
    )
