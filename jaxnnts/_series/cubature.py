"""Integrals over the unit cube, from shifted copies of one grid.

One grid is enough for a smooth function, whose shortest waves on it are then small.
Otherwise each shift gives an estimate, and a lattice of shifts makes a finer grid in
constant memory. Several lattices run side by side from unrelated origins, and their
spread measures the error (randomised quasi-Monte Carlo, with fixed origins). Their size
is doubled until the spread is small.
"""

import functools
import itertools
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
_LEAST_GRID = 2**13
_ENOUGH, _MOST = 2**20, 2**28  # Points, after which `ACCURACY` will do; the limit.
_GENERATOR = 182667  # Its powers make lattices that are even at each power of two.

_LARGEST_FIRST = 2**16  # Points of the one grid.
_CAUTION = 3  # Its error, over the largest of its shortest waves.

# From parameters and the points on each axis: the values, and their rounding errors.
Function = Callable[[Array, Sequence[Array]], tuple[Array, Array]]
# Their means from a shift, perhaps with derivatives after the first.
_Term = Callable[[Array, Array], tuple[PyTree, Array]]


def first_grid(least: Sequence[int], real: np.dtype) -> list[Array] | None:
    """The points on each of its axes, unless it would be large.

    Each size is twice another prime, so that no symmetry of a density can hide in it.
    """
    primes: list[int] = []
    for size in least[::-1]:
        odd = itertools.count(max(9 * size // 10, 19) | 1, 2)
        unused = (p for p in odd if p not in primes)
        primes.append(next(p for p in unused if all(p % np.arange(3, p, 2))))
    if math.prod(sizes := [2 * p for p in primes[::-1]]) > _LARGEST_FIRST:
        return None
    return [jnp.asarray((np.arange(n) + 0.38) / n, real) for n in sizes]


def on_one_grid(values: Array, rounding: Array) -> tuple[Array, Array]:
    """The mean of ``values``, and whether it is as accurate as `integral` would be."""
    waves, real = lax.stop_gradient(values), values.dtype
    for n in values.shape:
        angles = np.pi * np.outer([0, 1, 1 - 2 / n], np.arange(n))
        probes = np.vstack([np.cos(angles), np.sin(angles[2])]).astype(real) / n
        waves = jnp.tensordot(waves, probes, (0, 1), precision="highest")
    error = _CAUTION * abs(waves.ravel()[1:]).max()
    return values.mean(), error <= jnp.minimum(_aim(values), ACCURACY - rounding.mean())


def integral(
    f: Function, parameters: Array, least: Sequence[int], needed: Array
) -> Array:
    """The limit of the mean of ``f``, if ``needed``; differentiable in ``parameters``.

    A grid has at ``least`` so many points on each axis.
    """
    growth = max(_LEAST_GRID / math.prod(least), 1) ** (1 / len(least))
    sizes = tuple(math.ceil(growth * size) for size in least)

    def term(parameters: Array, shift: Array) -> tuple[Array, Array]:
        steps = (jnp.arange(size, dtype=shift.dtype) for size in sizes)
        points = [(k + s) / k.size for k, s in zip(steps, shift, strict=True)]
        return jax.tree.map(jnp.mean, f(parameters, points))

    return _average(term, sizes, parameters, needed)


def _aim(like: Array) -> float:
    return 1e-6 if epsilon(like) < 1e-10 else 0.9 * ACCURACY


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _average(term: _Term, sizes: tuple[int, ...], x: Array, needed: Array) -> PyTree:
    """The average of ``term`` over shifts, until its first leaf has settled."""
    points, real = math.prod(sizes), x.dtype
    shifts = jnp.asarray(_shifts(len(sizes), _MOST // points), real)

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
        count, (_, rounding), _, error = state
        # Rounding takes its part of the accuracy, and may leave too little to try for.
        left = ACCURACY - rounding / jnp.maximum(count, 1).astype(real)
        wanted = jnp.where(count < _ENOUGH // points, jnp.minimum(_aim(x), left), left)
        hopeless = (count >= _LATTICES) & (left <= 0)
        return needed & (error > wanted) & ~hopeless & (count < len(shifts))

    sums = zeros_of(jax.eval_shape(term, x, shifts[0]))
    unknown = jnp.full((), jnp.inf, real)
    start = jnp.int32(0), sums, jnp.zeros(_LATTICES, real), unknown
    count, sums, _, error = lax.while_loop(unfinished, add, loops.varying(add, start))
    count = jnp.maximum(count, 1).astype(real)
    means, rounding = jax.tree.map(lambda total: total / count, sums)
    first, *rest = jax.tree.leaves(means)
    first = jnp.where(~needed | (error <= ACCURACY - rounding), first, jnp.nan)
    return jax.tree.unflatten(jax.tree.structure(means), [first, *rest])


@_average.defjvp
def _average_jvp(
    term: _Term, sizes: tuple[int, ...], primals: tuple, tangents: tuple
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
    bits = min(max((most // _LATTICES).bit_length() - 1, 3), 11)
    # With their bits reversed, the first 2^k multiples are a whole lattice.
    steps = [int(f"{k:0{bits}b}"[::-1], 2) / 2**bits for k in range(2**bits)]
    direction = [pow(_GENERATOR, axis, 2**bits) for axis in range(ndim)]
    origins = np.random.RandomState(0).uniform(size=(_LATTICES, ndim))
    return (np.outer(steps, direction)[:, None] + origins).reshape(-1, ndim) % 1
