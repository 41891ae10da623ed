"""Fits over a mesh of devices, through `jax.shard_map`."""

import dataclasses
import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxnnts._arrays import is_traced
from jaxnnts._fitting.batching import map_fields, own_shape, pad_rows, solve_batch
from jaxnnts._fitting.problem import Problem, Recipe, Settings, Solution

# An unsharded data set is split between devices only if it is at least this long.
_WORTH_SPLITTING = 2**16


@dataclasses.dataclass(frozen=True)
class Layout:
    """The mesh axes over which each batch axis, and lastly ``n``, is split."""

    mesh: Any
    axes: tuple[tuple[str, ...], ...]

    def parts(self, axis: int) -> int:
        return math.prod(self.mesh.shape[name] for name in self.axes[axis])


def find_layout(batch: tuple[int, ...], problem: Problem) -> Layout | None:
    """How the data lie on a mesh or, if they are whole, how to spread them on it."""
    mesh: Any = jax.sharding.get_abstract_mesh()
    for array, ndim in [(problem.x, 2), (problem.weights, 1)]:
        if not isinstance(array, Array):
            continue
        sharding = jax.typeof(array).sharding if is_traced(array) else array.sharding
        if isinstance(sharding, NamedSharding) and sharding.mesh.size > 1:
            mesh = sharding.mesh
            spec = [*sharding.spec, *[None] * array.ndim][: array.ndim]
            spec = [*[None] * len(batch), *spec[:-ndim], spec[-1]][-len(batch) - 1 :]
            axes = tuple((a,) if isinstance(a, str) else tuple(a or ()) for a in spec)
            if any(axes):
                return Layout(mesh, axes)
    worth_it = batch or problem.weights.shape[-1] >= _WORTH_SPLITTING
    if not worth_it or mesh.size <= 1 or AxisType.Manual in mesh.axis_types:
        return None
    return Layout(mesh, (tuple(mesh.axis_names), *[()] * len(batch)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def solve_sharded(
    layout: Layout,
    recipe: Recipe,
    batch: tuple[int, ...],
    problem: Problem,
    settings: Settings,
) -> Solution:
    """`solve_batch` on each device's part. Only a split of ``n`` communicates."""
    mesh = layout.mesh
    *over_batch, over_n = (names or None for names in layout.axes)
    recipe = dataclasses.replace(recipe, devices=layout.axes[-1])

    def spread(array: Array, ndim: int) -> Array:
        array = jnp.broadcast_to(array, batch + own_shape(array, ndim))
        return pad_rows(array, layout.parts(0)) if batch else array

    def lengthen(array: Array) -> Array:
        extra = -array.shape[-1] % layout.parts(-1)
        widths = [(0, 0)] * (array.ndim - 1) + [(0, extra)]
        return jnp.pad(array, widths) if extra else array

    problem = map_fields(spread, problem)
    problem = problem._replace(x=lengthen(problem.x), weights=lengthen(problem.weights))
    by_row = PartitionSpec(*over_batch)
    specs = map_fields(lambda *_: by_row, problem)._replace(
        x=PartitionSpec(*over_batch, None, over_n),
        weights=PartitionSpec(*over_batch, over_n),
    )

    def local(problem: Problem, settings: Settings) -> Solution:
        return solve_batch(recipe, problem.weights.shape[:-1], problem, settings)

    solved = jax.shard_map(
        local,
        mesh=mesh,
        in_specs=(specs, PartitionSpec()),
        out_specs=by_row,
        check_vma=False,
    )(jax.tree.map(functools.partial(_place, mesh), problem, specs), settings)
    if not batch or batch[0] == len(solved.c):
        return solved
    # JAX has no uneven shards, so a batch that was padded comes back whole.
    return jax.tree.map(lambda a: _place(mesh, a, PartitionSpec())[: batch[0]], solved)


def _place(mesh: Any, array: Array, spec: PartitionSpec) -> Array:
    explicit = all(kind == AxisType.Explicit for kind in mesh.axis_types)
    move = jax.sharding.reshard if explicit else jax.lax.with_sharding_constraint
    return move(array, NamedSharding(mesh, spec))
