"""The log-likelihood and the proven gap of each lane's vector, from one more pass.

``R`` and ``G`` are Toeplitz matrices, so Schur's test can show that ``(1 + δ)G − R`` is
positive definite. That proves a gap of ``log(1 + δ)``, with no eigenvalues.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, scale
from jaxnnts._base.checks import AnyArray
from jaxnnts._kernel.forms import Forms, moments
from jaxnnts._kernel.lanes import sparse, stored, sums, to_complex
from jaxnnts._kernel.matrices import first_row
from jaxnnts._series.roots import is_definite_toeplitz

_LARGEST_EXCESS = 1e12  # Past it, the gap is infinite.


def certify(
    forms: Forms, z: Array, gram: AnyArray, orders: Array
) -> tuple[Array, Array]:
    """The mean of ``log q``, and the gap for each unit of weight.

    Args:
        forms: The data.
        z: Vectors with ``cᴴGc = 1``, ``(2N, lanes)``.
        gram: The first row of ``G``, ``(N, lanes)``.
        orders: The order in use in each lane.
    """
    w = forms.weights[None]
    q = stored(jnp.where(w > 0, forms.values(z)[None], 1))
    r = to_complex(sparse(first_row, len(z) - 1)(moments(forms, w / q)[: len(z) - 1]))
    gap = jnp.log1p(_least_excess(r, jnp.asarray(gram), orders))
    mean = sums(jnp.log(q), w, forms.axes)[0, 0]
    # Rounding can take the value of an arc below zero, and then R proves nothing.
    return mean, jnp.where(jnp.isfinite(mean), gap, jnp.inf)


def _least_excess(r: Array, gram: Array, orders: Array) -> Array:
    """A ``δ`` that passes, and exceeds the least by 1% or by ``finest`` at most."""
    finest = max(1e-12, 8 * epsilon(r))

    def is_open(bracket: Array) -> Array:
        low, high = bracket
        return (0.99 * high - low > finest) & (low < _LARGEST_EXCESS)

    def narrow(bracket: Array) -> Array:
        low, high = bracket
        trial = jnp.minimum((low + high) / 2, 4 * low + finest)[None]
        passes = is_definite_toeplitz(gram - r + scale(gram, trial), orders)
        replaced = jnp.stack([~passes, passes]) & is_open(bracket)[None]
        return jnp.where(replaced, trial, bracket)

    start = jnp.broadcast_to(jnp.array([[0], [jnp.inf]], r.real.dtype), (2, r.shape[1]))
    return lax.while_loop(
        lambda bracket: is_open(bracket).any(), narrow, loops.varying(narrow, start)
    )[1]
