"""Integrals over the unit cube, from shifted copies of one grid.

Each shift gives an estimate, and a lattice of shifts makes a finer grid in constant
memory. Several lattices run side by side from unrelated origins, and their spread
measures the error (randomised quasi-Monte Carlo, with fixed origins). Their size is
doubled until the spread is small.
"""

import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon, matmul, zeros_of

ACCURACY = 1e-3  # An integral whose error may be larger than this is NaN.

_LATTICES = 8
_STANDARD_ERRORS = 5  # Exceeded twice in a thousand, with so many lattices.
_LEAST_GRID = 2**11
_ENOUGH, _MOST = 2**20, 2**24  # Points, after which `ACCURACY` will do; the limit.
_GENERATOR = 182667  # Its powers make lattices that are even at each power of two.

# From parameters and the points on each axis: the mean, and the rounding error in it.
Mean = Callable[[Array, Sequence[Array]], tuple[Array, Array]]
# The same from a shift, perhaps with derivatives after the mean.
_Term = Callable[[Array, Array], tuple[PyTree, Array]]


def integral(mean: Mean, parameters: Array, least: Sequence[int]) -> Array:
    """The limit of ``mean`` on fine grids; differentiable in the real ``parameters``.

    A grid has at ``least`` so many points on each axis.
    """
    growth = max(_LEAST_GRID / math.prod(least), 1) ** (1 / len(least))
    sizes = tuple(math.ceil(growth * size) for size in least)

    def term(parameters: Array, shift: Array) -> tuple[Array, Array]:
        steps = (jnp.arange(size, dtype=shift.dtype) for size in sizes)
        points = [(k + s) / k.size for k, s in zip(steps, shift, strict=True)]
        return mean(parameters, points)

    return _average(term, sizes, parameters)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _average(term: _Term, sizes: tuple[int, ...], x: Array) -> PyTree:
    """The average of ``term`` over shifts, until its first leaf has settled."""
    points, real = math.prod(sizes), x.dtype
    shifts = jnp.asarray(_shifts(len(sizes), _MOST // points), real)

    aim = 1e-6 if epsilon(x) < 1e-10 else 0.9 * ACCURACY  # The rest is for rounding.

    def add(state: tuple) -> tuple:
        count, sums, by_lattice, _ = state
        new = term(x, shifts[count])
        sums = jax.tree.map(jnp.add, sums, new)
        by_lattice = jnp.roll(by_lattice.at[0].add(jax.tree.leaves(new)[0]), 1)
        count += 1
        spread = _STANDARD_ERRORS * _LATTICES**0.5 * by_lattice.std(ddof=1)
        complete = (count >= _LATTICES) & (count & (count - 1) == 0)
        error = jnp.where(complete, spread / count.astype(real), jnp.inf)
        return count, sums, by_lattice, error

    def unfinished(state: tuple) -> Array:
        count, *_, error = state
        wanted = jnp.where(count < _ENOUGH // points, aim, 0.9 * ACCURACY)
        return (error > wanted.astype(real)) & (count < len(shifts))

    sums, unknown = (
        zeros_of(jax.eval_shape(term, x, shifts[0])),
        jnp.full((), jnp.inf, real),
    )
    start = jnp.int32(0), sums, jnp.zeros(_LATTICES, real), unknown
    count, sums, _, error = lax.while_loop(unfinished, add, loops.varying(add, start))
    means, rounding = jax.tree.map(lambda total: total / count.astype(real), sums)
    first, *rest = jax.tree.leaves(means)
    first = jnp.where(error + rounding <= ACCURACY, first, jnp.nan)
    return jax.tree.unflatten(jax.tree.structure(means), [first, *rest])


@_average.defjvp
def _average_jvp(
    term: _Term, sizes: tuple[int, ...], primals: tuple[Array], tangents: tuple[Array]
) -> tuple[PyTree, PyTree]:
    """A loop of unknown length cannot be run backwards, so it averages derivatives."""

    def with_derivatives(x: Array, shift: Array) -> tuple[PyTree, Array]:
        def twice(x: Array) -> tuple[PyTree, tuple[PyTree, Array]]:
            return (both := term(x, shift))[0], both

        jacobian, (value, rounding) = jax.jacrev(twice, has_aux=True)(x)
        return (value, jacobian), rounding

    # The recursion gives higher orders.
    value, jacobian = _average(with_derivatives, sizes, *primals)
    return value, jax.tree.map(lambda j: matmul(j, tangents[0]), jacobian)


def _shifts(ndim: int, most: int) -> np.ndarray:
    """In cells, ``(shifts, ndim)``: a point of each lattice in turn."""
    bits = min(max((most // _LATTICES).bit_length() - 1, 3), 10)
    # With their bits reversed, the first 2^k multiples are a whole lattice.
    steps = [int(f"{k:0{bits}b}"[::-1], 2) / 2**bits for k in range(2**bits)]
    direction = [pow(_GENERATOR, axis, 2**bits) for axis in range(ndim)]
    origins = np.random.RandomState(0).uniform(size=(_LATTICES, ndim))
    return (np.outer(steps, direction)[:, None] + origins).reshape(-1, ndim) % 1
