"""A batch over a mesh of devices, through `jax.shard_map`."""

import dataclasses
import functools
import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxnnts._base.devices import is_traced
from jaxnnts._batch import blocks
from jaxnnts._batch.chunks import pad_rows
from jaxnnts._batch.task import Shape, Task, Work

AnyMesh = Mesh | AbstractMesh

# An unsharded item is split between devices only if it has this many slots.
_WORTH_SPLITTING = 2**16


@dataclasses.dataclass(frozen=True)
class Layout:
    """The mesh axes over which each batch axis, and lastly the slots, are split."""

    mesh: AnyMesh
    axes: tuple[tuple[str, ...], ...]

    def parts(self, axis: int) -> int:
        return math.prod(self.mesh.shape[name] for name in self.axes[axis])


def find_layout(batch: Shape, work: Work) -> Layout | None:
    """How the slots lie on a mesh or, if they are whole, how to spread them on it."""
    mesh: AnyMesh = jax.sharding.get_abstract_mesh()
    for array in work.slots:
        if not isinstance(array, Array):
            continue
        sharding = jax.typeof(array).sharding if is_traced(array) else array.sharding
        if isinstance(sharding, NamedSharding) and sharding.mesh.size > 1:
            mesh = sharding.mesh
            spec = [*sharding.spec, *[None] * array.ndim][: array.ndim]
            spec = [*spec[: len(batch)], spec[-1]]
            if any(axes := tuple(map(axis_names, spec))):
                return Layout(mesh, axes)
    if mesh.size <= 1 or AxisType.Manual in mesh.axis_types:
        return None
    if not batch and work.length < _WORTH_SPLITTING:
        return None
    return Layout(mesh, (tuple(mesh.axis_names), *[()] * len(batch)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def run(layout: Layout, task: Task, batch: Shape, work: Work) -> PyTree:
    """`blocks.run_traced` on each device's part. Only a split of slots communicates."""
    mesh, ndim = layout.mesh, len(batch)
    *over_batch, over_slots = (names or None for names in layout.axes)
    by_row = PartitionSpec(*over_batch)

    part = tuple(-(-size // layout.parts(axis)) for axis, size in enumerate(batch))

    def spread(array: Array) -> Array:
        varies = batch and len(array) > 1
        return pad_rows(array, layout.parts(0)) if varies else array

    def lengthen(array: Array) -> Array:
        extra = -array.shape[-1] % layout.parts(-1)
        widths = [(0, 0)] * (array.ndim - 1) + [(0, extra)]
        return jnp.pad(array, widths) if extra else array

    def split(array: Array, *others: tuple[str, ...] | None) -> PartitionSpec:
        """What items share is never repeated, so they still share its table."""
        pairs = zip(over_batch, array.shape, strict=False)
        return PartitionSpec(*(axes if n > 1 else None for axes, n in pairs), *others)

    def by_slot(array: Array) -> PartitionSpec:
        return split(array, *[None] * (array.ndim - ndim - 1), over_slots)

    def local(items: tuple[PyTree, PyTree], shared: PyTree) -> PyTree:
        return blocks.run_traced(task, layout.axes[-1], part, Work(*items, shared))

    slots, own, shared = work.map(spread)
    items = jax.tree.map(lengthen, slots), own
    specs = jax.tree.map(by_slot, slots), jax.tree.map(split, own)
    result = jax.shard_map(
        local,
        mesh=mesh,
        in_specs=(specs, PartitionSpec()),
        out_specs=by_row,
        check_vma=False,
    )(jax.tree.map(functools.partial(_place, mesh), items, specs), shared)
    if not batch or batch[0] % layout.parts(0) == 0:
        return result
    # JAX has no uneven shards, so a batch that was padded comes back whole.
    return jax.tree.map(lambda a: _place(mesh, a, PartitionSpec())[: batch[0]], result)


def _place(mesh: AnyMesh, array: Array, spec: PartitionSpec) -> Array:
    """Explicit axes are set in the type, and `jax.shard_map` sees to any others."""
    if not mesh.explicit_axes:
        return jax.lax.with_sharding_constraint(array, NamedSharding(mesh, spec))
    kept = (tuple(a for a in axis_names(e) if a in mesh.explicit_axes) for e in spec)
    typed = PartitionSpec(*(names or None for names in kept))
    return jax.sharding.reshard(array, NamedSharding(mesh, typed))


def axis_names(entry: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """The mesh axes in one entry of a `PartitionSpec`."""
    return (entry,) if isinstance(entry, str) else tuple(entry or ())
