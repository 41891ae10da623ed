"""A function that treats each row of a batch by itself, on a mesh with explicit axes.

JAX cannot work out the sharding of most loops, reshapes and lookups. Rows need nothing
from one another, so each device is simply given its own.
"""

from collections.abc import Callable, Sequence

import jax
from jax import Array
from jax.sharding import PartitionSpec
from jaxtyping import PyTree

from jaxnnts._base.loops import varying_together
from jaxnnts._batch.meshes import axis_names


def on_own_rows(
    f: Callable[..., PyTree], arrays: Sequence[Array], own: Sequence[int]
) -> PyTree:
    """``f(*arrays)``, sharded as their batch is. It must be called under `jax.jit`.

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
