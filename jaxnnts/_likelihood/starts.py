"""Where a search begins."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _loops as loops
from jaxnnts._arrays import normalize, scale
from jaxnnts._checks import complex_dtype
from jaxnnts._likelihood.cost import derivatives
from jaxnnts._likelihood.sample import Sample, Summation

# Scoring contracts errors by factors between −1 and 1, in opposite pairs. Chebyshev's
# method speeds that up by leaning away from the last point but one.
_MOMENTUM = 1 / 3


def moment_start(total: Summation) -> Array:
    """The paper's start: the mean of the basis functions, normalised."""
    return normalize(total(lambda block: block.combine(block.weights))[:, 0])


def random_starts(key: Array | None, count: int, sample: Sample) -> Array:
    """``count`` vectors, uniform on the sphere."""
    assert key is not None
    parts = jax.random.normal(key, (2, count, sample.mask.size), sample.x.dtype)
    return normalize(jnp.where(sample.mask[None, :], lax.complex(*parts), 0))


def scoring_start(
    total: Summation,
    sample: Sample,
    steps: int,
    confine: Callable[[Array], Array] = lambda c: c,
) -> tuple[Array, Array]:
    """A point after scoring steps within a subspace, and the cost just before it.

    A step is a third of the work of Newton's. The first leads to the moment start.
    """

    def score(k: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        c, before, _ = state
        value, gradient, *_ = derivatives(total, c, False)
        ahead = -normalize(confine(gradient))
        new = normalize(ahead + scale(ahead - before, jnp.where(k > 0, _MOMENTUM, 0)))
        new = jnp.where(jnp.isfinite(new).all(), new, c)
        return new, jnp.where(k > 0, c, new), value

    real = sample.x.dtype
    uniform = np.eye(1, sample.basis.size, dtype=complex_dtype(real))[0]
    start: tuple = uniform, uniform, np.zeros((), real)
    c, _, value = loops.fori_loop(0, steps, score, start)
    return c, value
