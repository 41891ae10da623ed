"""Eager work on a batch that is split between processes.

Each process cuts every argument down to its own data sets, and works on those as if it
were alone. The results are then joined into arrays of the whole batch.
"""

import builtins
import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from jaxnnts._base import warnings as _warnings
from jaxnnts._base.devices import fetch, from_host, is_eager
from jaxnnts._base.processes import (
    block_at,
    blocks_of,
    exchange,
    holders,
    split_arrays,
    together,
)
from jaxnnts._base.warnings import FitWarning
from jaxnnts._batch.task import Shape
from jaxnnts._fitting.result import Fit, model_of, orders_of, widened
from jaxnnts._inputs.data import EXTRAS
from jaxnnts._inputs.exposure import Exposure, unchecked
from jaxnnts._models.model import Model

T = TypeVar("T")

_ERRORS = vars(builtins) | vars(_warnings)  # The classes that every process knows.


@dataclasses.dataclass(frozen=True)
class Argument:
    """A caller's value, whose last ``ndim`` axes come after those of the batch.

    If ``ndim`` is None, the value holds data sets in a form that cannot be cut.
    """

    value: PyTree
    ndim: int | None
    new_axes: int = 0  # Those that come before the batch's.


def arguments_of(model: Model, data: object, **others: object) -> dict[str, PyTree]:
    """A model's ``data`` and the keywords that go with them, as `Argument` trees."""
    point = 1 + model.space.notation.vectors
    ndims = {"weights": 1, "clusters": 1, "exposure": 1, "key": 1, **EXTRAS}
    ndims["init"] = len(model.shape)

    def rows(value: object, ndim: int) -> Argument:
        return Argument(value, ndim if _is_array(value) else None)

    def other(name: str, value: object) -> PyTree:
        if isinstance(value, Exposure):
            parts = value.points, value.weights, value.end
            return unchecked(map(Argument, parts, (point, 1, 1)))
        return Argument(value, ndims.get(name, 0))

    marked: PyTree = rows(data, point)
    if model.design or model.observation.paired:
        marked = Argument(data, None)
        if type(data) is tuple and len(data) == 2:
            marked = rows(data[0], 1), rows(data[1], 2 if model.design else 1)
    return {"data": marked} | {k: other(k, value) for k, value in others.items()}


def leading(tree: PyTree, ndim: int, new_axes: int = 0) -> PyTree:
    """A result as an `Argument` tree: ``new_axes``, and then ``ndim`` of the batch."""
    return jax.tree.map(lambda a: Argument(a, a.ndim - ndim - new_axes, new_axes), tree)


class Part(NamedTuple):
    """The data sets of a batch that this process holds.

    Attributes:
        sharding: That of the batch.
        batch: The shape of the whole batch.
        axis: The one axis of the batch that is split between processes.
    """

    sharding: NamedSharding
    batch: Shape
    axis: int

    @property
    def rows_of_each(self) -> dict[int, np.ndarray]:
        """For each process, its places along ``axis``."""
        return {
            process: np.unique(np.concatenate([block[self.axis] for block in blocks]))
            for process, blocks in blocks_of(self.sharding, self.batch).items()
        }

    @property
    def rows(self) -> np.ndarray:
        return self.rows_of_each[jax.process_index()]

    def cut(self, argument: Argument) -> object:
        """What this process needs of an argument; any array comes in NumPy."""
        value, rows = argument.value, self.rows
        if not isinstance(value, Array | np.ndarray):
            return value
        if jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
            # It may lie on the whole mesh.
            bits = jax.device_put(fetch(jax.random.key_data(value)))
            return jax.random.wrap_key_data(bits, impl=jax.random.key_impl(value))
        place = len(_batch_of(argument)) - len(self.batch) + self.axis
        axis = argument.new_axes + place
        if not (isinstance(value, Array) and holders(value)):
            whole = fetch(value) if isinstance(value, Array) else value
            shared = place < 0 or whole.shape[axis] == 1
            return whole if shared else whole.take(rows, axis)
        own = np.empty(_resized(value.shape, axis, len(rows)), value.dtype)
        for shard in value.addressable_shards:
            own[_among(rows, axis, shard.index, value.shape)] = fetch(shard.data)
        return own

    def run(self, work: Callable[[], T], new_axes: int = 0) -> T:
        """The joined results of ``work``, which have ``new_axes`` before the batch.

        JAX arrays stay with their processes. What ``work`` gives in NumPy is small,
        and every process gets all of it. An error in one process is raised in all.
        """
        processes, rows = tuple(self.rows_of_each), self.rows
        where = f"in process {jax.process_index()}, whose row 0 is row {rows[0]} of all"
        devices = self.sharding.mesh.local_devices
        mesh = Mesh(np.array(devices), ("own",)) if devices[1:] else None
        try:
            with (
                jax.set_mesh(mesh),
                jax.default_device(devices[0]),
                warnings.catch_warnings(record=True) as caught,
            ):
                result = work()
            for warning in caught:
                ours = issubclass(warning.category, FitWarning)
                message = f"{warning.message}" + f" ({where})" * ours
                warnings.warn_explicit(
                    message, warning.category, warning.filename, warning.lineno
                )
        except Exception as error:
            names = (kind.__name__ for kind in type(error).__mro__)
            known = next(name for name in names if name in _ERRORS)
            exchange(processes, [known, f"{error} ({where})"])
            error.add_note(f"This was {where}.")
            raise
        for name, message in filter(None, exchange(processes, None)):
            raise _ERRORS[name](message)
        return self._joined(self._at_one_order(result), new_axes)

    def _at_one_order(self, result: PyTree) -> PyTree:
        """Parts of a fit that chose their own orders are padded to the highest."""
        if not isinstance(result, Fit):
            return result
        own = model_of(result).space.order, orders_of(result) is not None
        orders, mixed = zip(*exchange(tuple(self.rows_of_each), own), strict=True)
        if any(mixed) or np.ptp(orders, 0).any():
            return widened(result, tuple(np.max(orders, 0).tolist()))
        return result

    def _joined(self, result: T, new_axes: int) -> T:
        axis, each, rows = new_axes + self.axis, self.rows_of_each, self.rows
        spec = PartitionSpec(*[None] * new_axes, *self.sharding.spec)
        sharding = self.sharding.update(spec=spec)

        def joined(path: tuple, leaf: Array | np.ndarray, kinds: tuple) -> PyTree:
            in_numpy, dtypes = zip(*kinds, strict=True)
            own = fetch(leaf).astype(np.result_type(*dtypes), copy=False)
            if own.shape[axis] == 1 and min(map(len, each.values())) > 1:
                return own  # An exposure that the data sets share.
            own = np.broadcast_to(own, _resized(own.shape, axis, len(rows)))
            shape = _resized(own.shape, axis, self.batch[self.axis])
            with from_host(), jax.enable_x64(True):  # NumPy's digits are all kept.
                whole = jax.make_array_from_callback(
                    shape, sharding, lambda i: own[_among(rows, axis, i, shape)]
                )
                is_data = jax.tree_util.GetAttrKey("exposure") in path
                return fetch(whole) if all(in_numpy) and not is_data else whole

        leaves, structure = jax.tree.flatten_with_path(result)
        kinds = [(not isinstance(a, Array), a.dtype.name) for _, a in leaves]
        of_all = zip(*exchange(tuple(each), kinds), strict=True)
        pairs = zip(leaves, of_all, strict=True)
        return jax.tree.unflatten(structure, [joined(*leaf, k) for leaf, k in pairs])


def by_parts(
    work: Callable[..., T], arguments: Mapping[str, PyTree], new_axes: int = 0
) -> T:
    """``work(part, **arguments)``, in each process for the data sets that it holds.

    The ``part`` is None, and the arguments are whole, unless one axis of the batch is
    all that is split between processes.

    Args:
        work: Each array of its result has the axes of the batch.
        arguments: Trees of `Argument`.
        new_axes: How many axes of a result come before those of the batch.
    """
    whole = jax.tree.map(lambda a: a.value, arguments)
    if not (is_eager() and split_arrays(*whole.values())):
        return work(None, **whole)
    with together(*whole.values()):
        if (part := _part_of(jax.tree.leaves(arguments))) is None:
            return work(None, **whole)
        return part.run(
            lambda: work(part, **jax.tree.map(part.cut, arguments)), new_axes
        )


def shared_out(work: Callable[[np.ndarray], T], count: int, array: Array) -> T:
    """``work(arange(count))``, of which each process that holds ``array`` does a share.

    Every process gets the whole result, whose arrays start with the axis of ``count``.
    """
    devices = [d for d in jax.devices() if d in array.sharding.device_set]
    sharding = NamedSharding(Mesh(np.array(devices), ("all",)), PartitionSpec("all"))
    part = Part(sharding, (math.ceil(count / len(devices)) * len(devices),), 0)
    with jax.set_mesh(None):
        padded = part.run(lambda: work(part.rows % count))
        return jax.device_put(jax.tree.map(lambda a: fetch(a)[:count], padded))


def _part_of(arguments: list[Argument]) -> Part | None:
    """How the split ``arguments`` lie, if all lie alike and the rest can be cut too."""
    arrays = [a for a in arguments if _is_array(a.value)]
    try:
        batch = np.broadcast_shapes(*map(_batch_of, arrays))
        for other in arguments:
            if other.ndim is None or (_batch_of(other) and not _is_array(other.value)):
                return None
    except ValueError:  # Ragged lists, or shapes that the work will complain of.
        return None
    parts = []
    for argument in arrays:
        if not (isinstance(array := argument.value, Array) and holders(array)):
            continue
        ndim, axes = len(_batch_of(argument)), _split_axes(array)
        named = isinstance(array.sharding, NamedSharding)
        if not named or len(axes) != 1 or not 0 <= axes[0] - argument.new_axes < ndim:
            return None
        # Only the split axis is sharded in a result, since others may have size one.
        spec, axis = (
            [None] * len(batch),
            len(batch) - ndim + axes[0] - argument.new_axes,
        )
        spec[axis] = array.sharding.spec[axes[0]]  # type: ignore[attr-defined]
        sharding = array.sharding.update(spec=PartitionSpec(*spec))  # type: ignore[attr-defined]
        parts.append(Part(sharding, batch, axis))
    layouts = [blocks_of(part.sharding, batch) for part in parts]
    return parts[0] if parts and all(k == layouts[0] for k in layouts) else None


def _is_array(value: object) -> bool:
    return isinstance(value, Array | np.ndarray)


def _batch_of(argument: Argument) -> Shape:
    shape = np.shape(argument.value)
    return shape[argument.new_axes : max(len(shape) - (argument.ndim or 0), 0)]


def _split_axes(array: Array) -> list[int]:
    """The axes of which some process does not hold every index."""
    held = blocks_of(array.sharding, array.shape).values()
    return [
        axis
        for axis, size in enumerate(array.shape)
        if any(sum(map(len, {block[axis] for block in own})) < size for own in held)
    ]


def _resized(shape: Shape, axis: int, size: int) -> Shape:
    return (*shape[:axis], size, *shape[axis + 1 :])


def _among(rows: np.ndarray, axis: int, index: PyTree, shape: Shape) -> tuple:
    """Where the shard at ``index`` lies in an array of only ``rows`` on ``axis``."""
    span = block_at(index, shape)[axis]
    first = int(rows.searchsorted(span.start))
    return *index[:axis], slice(first, first + len(span)), *index[axis + 1 :]
