"""The log-likelihood and the proven gap of each lane's vector, from one more pass.

``R`` and ``G`` are Toeplitz matrices, so Schur's test can show that ``(1 + δ)G − R`` is
positive definite. That proves a gap of ``log(1 + δ)``, with no eigenvalues.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import AnyArray, epsilon, scale, to_complex
from jaxnnts._kernel.forms import Forms
from jaxnnts._kernel.lanes import sparse, stored, sums
from jaxnnts._kernel.matrices import first_row
from jaxnnts._series.roots import is_definite_toeplitz

_LARGEST_EXCESS = 1e12  # Past it, the gap is infinite.


def measure(forms: Forms, z: Array) -> tuple[Array, Array]:
    """The mean of ``log q`` and the first row of ``R``, where ``cᴴGc = 1``."""
    w = forms.weights[None]
    q = stored(jnp.where(w > 0, forms.values(z)[None], 1))
    moments = sums(w / q, forms.table, forms.axes)[0, : len(z) - 1]
    r = to_complex(sparse(first_row, len(z) - 1)(moments), 0)
    return sums(jnp.log(q), w, forms.axes)[0, 0], r


def proven_gap(mean: Array, r: Array, first: AnyArray, orders: Array) -> Array:
    """For each unit of weight, from a `measure` and the ``first`` row of ``G``.

    Its ``δ`` passes the test, and exceeds the least by 1% or by ``finest`` at most.
    """
    gram = jnp.asarray(first)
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
    start = loops.varying(narrow, start)
    _, excess = lax.while_loop(lambda bracket: is_open(bracket).any(), narrow, start)
    # Rounding can take the value of an arc below zero, and then R proves nothing.
    return jnp.where(jnp.isfinite(mean), jnp.log1p(excess), jnp.inf)
