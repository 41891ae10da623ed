"""Many data sets in one compiled program: for traced input, and on accelerators."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._fitting.problem import PROBLEM_NDIM, Problem, Recipe, Settings, Solution
from jaxnnts._fitting.search import ROUND
from jaxnnts._fitting.solve import solve

# Numbers that the data sets of one vmap may hold. On a CPU they should fit the cache,
# and a narrow vmap also means that few fits wait for a slow one.
_CPU_BUDGET, _CPU_LANES = 2**17, 64
_ACCELERATOR_BUDGET = 2**27


def on_cpu() -> bool:
    return jax.default_backend() == "cpu"


def starts_at_once(recipe: Recipe) -> int:
    return max(recipe.n_starts if recipe.concave else min(recipe.n_starts, ROUND), 1)


def lanes(recipe: Recipe, n: int) -> int:
    """How many data sets of ``n`` observations to fit side by side; a power of two."""
    basis = recipe.basis
    each = starts_at_once(recipe) * (n * basis.rows + 8 * basis.size**2)
    if recipe.autodiff:
        each *= 4
    most = (
        min(_CPU_BUDGET // each, _CPU_LANES)
        if on_cpu()
        else _ACCELERATOR_BUDGET // each
    )
    return 2 ** max(most.bit_length() - 1, 0)


def map_fields(f: Any, problem: Problem) -> Problem:
    """Apply ``f(array, ndim of one data set's part)`` to each field that is given."""
    pairs = zip(problem, PROBLEM_NDIM, strict=True)
    return Problem(*(None if a is None else f(a, ndim) for a, ndim in pairs))


def own_shape(array: Any, ndim: int) -> tuple[int, ...]:
    return array.shape[array.ndim - ndim :]


def pad_rows(array: Array, multiple: int) -> Array:
    """Repeat the last row until ``multiple`` divides their number."""
    if not (extra := -len(array) % multiple):
        return array
    last = jnp.broadcast_to(array[-1:], (extra, *array.shape[1:]))
    return jnp.concatenate([array, last])


@functools.partial(jax.jit, static_argnums=(0, 1))
def solve_batch(
    recipe: Recipe, batch: tuple[int, ...], problem: Problem, settings: Settings
) -> Solution:
    """`solve` over leading axes that broadcast to ``batch``, `lanes` at a time."""
    if not batch:
        return solve(recipe, problem, settings)
    rows = math.prod(batch)
    steps = -(-rows // lanes(recipe, problem.weights.shape[-1]))
    width = -(-rows // steps)

    def blocks(array: Array, ndim: int) -> Array:
        own = own_shape(array, ndim)
        flat = jnp.broadcast_to(array, batch + own).reshape(rows, *own)
        return pad_rows(flat, width).reshape(-1, width, *own)

    side_by_side = jax.vmap(lambda one: solve(recipe, one, settings))
    solved = lax.map(side_by_side, map_fields(blocks, problem))
    return jax.tree.map(
        lambda a: a.reshape(-1, *a.shape[2:])[:rows].reshape(batch + a.shape[2:]),
        solved,
    )
