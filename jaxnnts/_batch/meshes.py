"""Work on a mesh of devices, each of which is given its own rows by `jax.shard_map`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import AbstractMesh, AxisType, Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxnnts._base.devices import mesh_sharding
from jaxnnts._base.loops import varying_together
from jaxnnts._batch.chunks import Shape, Task, Work, pad_rows

AnyMesh = Mesh | AbstractMesh

# An unsharded item is split between devices only if it has this many slots.
_WORTH_SPLITTING = 2**16


@dataclasses.dataclass(frozen=True)
class Spread:
    """The mesh axes over which each batch axis, and lastly the slots, are split."""

    mesh: AnyMesh
    axes: tuple[tuple[str, ...], ...]

    def parts(self, axis: int) -> int:
        return math.prod(self.mesh.shape[name] for name in self.axes[axis])


def find_spread(batch: Shape, work: Work) -> Spread | None:
    """How the slots lie on a mesh or, if they are whole, how to spread them on it."""
    mesh: AnyMesh = jax.sharding.get_abstract_mesh()
    for array in work.slots:
        if sharding := mesh_sharding(array):
            mesh = sharding.mesh
            spec = [*sharding.spec, *[None] * array.ndim][: array.ndim]
            spec = [*spec[: len(batch)], spec[-1]]
            if any(axes := tuple(map(axis_names, spec))):
                return Spread(mesh, axes)
    if mesh.size <= 1 or AxisType.Manual in mesh.axis_types:
        return None
    if not batch and work.length < _WORTH_SPLITTING:
        return None
    return Spread(mesh, (tuple(mesh.axis_names), *[()] * len(batch)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2, 3))
def run(
    here: Callable[..., PyTree], spread: Spread, task: Task, batch: Shape, work: Work
) -> PyTree:
    """The results of ``here`` on each device's part. Only split slots communicate."""
    mesh, ndim = spread.mesh, len(batch)
    *over_batch, over_slots = (names or None for names in spread.axes)
    by_row = PartitionSpec(*over_batch)

    part = tuple(-(-size // spread.parts(axis)) for axis, size in enumerate(batch))

    def padded(array: Array) -> Array:
        varies = batch and len(array) > 1
        return pad_rows(array, spread.parts(0)) if varies else array

    def lengthen(array: Array) -> Array:
        extra = -array.shape[-1] % spread.parts(-1)
        widths = [(0, 0)] * (array.ndim - 1) + [(0, extra)]
        return jnp.pad(array, widths) if extra else array

    def split(array: Array, *others: tuple[str, ...] | None) -> PartitionSpec:
        """What items share is never repeated, so they still share its table."""
        pairs = zip(over_batch, array.shape, strict=False)
        return PartitionSpec(*(axes if n > 1 else None for axes, n in pairs), *others)

    def by_slot(array: Array) -> PartitionSpec:
        return split(array, *[None] * (array.ndim - ndim - 1), over_slots)

    def local(items: tuple[PyTree, PyTree], shared: PyTree) -> PyTree:
        return here(task, spread.axes[-1], part, Work(*items, shared))

    slots, own, shared = work.map(padded)
    items = jax.tree.map(lengthen, slots), own
    specs = jax.tree.map(by_slot, slots), jax.tree.map(split, own)
    result = jax.shard_map(
        local,
        mesh=mesh,
        in_specs=(specs, PartitionSpec()),
        out_specs=by_row,
        check_vma=False,
    )(jax.tree.map(functools.partial(_place, mesh), items, specs), shared)
    if not batch or batch[0] % spread.parts(0) == 0:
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


def on_own_rows(
    f: Callable[..., PyTree], arrays: Sequence[Array], own: Sequence[int]
) -> PyTree:
    """``f(*arrays)``, sharded as their batch is. It must be called under `jax.jit`.

    On explicit axes, JAX cannot work out the sharding of most loops and lookups.

    Args:
        f: Each of its results starts with the axes of the batch.
        arrays: Their leading axes broadcast to the batch.
        own: For each array, how many trailing axes are not the batch's.
    """

    def local(*parts: Array) -> PyTree:
        # JAX's rules for implicit derivatives need their arguments to vary alike.
        return f(*varying_together(*parts))

    meshes = (jax.typeof(a).sharding.mesh for a in arrays)
    mesh = next((mesh for mesh in meshes if mesh.explicit_axes), None)
    if mesh is None:
        return local(*arrays)
    leading = [a.ndim - k for a, k in zip(arrays, own, strict=True)]
    split = _split_of_batch(arrays, leading)
    with jax.sharding.use_abstract_mesh(mesh):
        if not any(split):  # A `jax.vmap` may still hide a sharded axis: XLA sees it.
            return jax.sharding.auto_axes(local, out_sharding=PartitionSpec())(*arrays)

        def spec_of(array: Array, ndim: int) -> PartitionSpec:
            pairs = zip(split[len(split) - ndim :], array.shape, strict=False)
            return PartitionSpec(*(axes if n > 1 else None for axes, n in pairs))

        specs = tuple(map(spec_of, arrays, leading))
        placed = jax.sharding.reshard(tuple(arrays), specs)
        mapped = jax.shard_map(local, in_specs=specs, out_specs=PartitionSpec(*split))
        return mapped(*placed)


def _split_of_batch(
    arrays: Sequence[Array], leading: Sequence[int]
) -> list[tuple[str, ...] | None]:
    """The mesh axes that split each axis of the batch; the first array's come first."""
    split: list[tuple[str, ...] | None] = [None] * max(leading)
    taken: set[str] = set()
    for array, ndim in zip(arrays, leading, strict=True):
        spec = tuple(jax.typeof(array).sharding.spec)[:ndim]
        for axis, entry in enumerate(spec, len(split) - ndim):
            names = axis_names(entry)
            if names and not split[axis] and taken.isdisjoint(names):
                split[axis] = names
                taken.update(names)
    return split
