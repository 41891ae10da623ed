"""A plain function over many rows, with as many side by side as a device can hold."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import Device
from jaxnnts._batch.task import Shape


def map_within_budget(
    f: Callable[[Array], PyTree], batch: Shape, numbers: int, device: Device
) -> PyTree:
    """``f`` of each place in the flattened ``batch``, with that as its leading axes.

    Args:
        f: It looks up its own arguments, so what rows share is never repeated.
        batch: The shape of the batch.
        numbers: About how many ``f`` holds for one row.
        device: Its budget sets the size of a block.
    """
    count = math.prod(batch)
    most = min(device.budget // (numbers + device.workspace), device.most_lanes)
    steps = max(-(-count // max(most, 1)), 1)
    width = -(-count // steps)
    loops = (steps,) * (steps > 1) + (width,) * (width != 1)
    # The last row fills the last block, since a shorter one would be compiled apart.
    rows = jnp.arange(steps * width).clip(max=count - 1).reshape(loops)
    block = f if width == 1 else jax.vmap(f)
    # Without the checkpoint, a gradient would keep the working arrays of every block.
    result = lax.map(jax.checkpoint(block), rows) if steps > 1 else block(rows)

    def in_batch(array: Array) -> Array:
        own = array.shape[len(loops) :]
        return array.reshape(steps * width, *own)[:count].reshape(batch + own)

    return jax.tree.map(in_batch, result)


def row_of(array: AnyArray, ndim: int, batch: Shape, place: Array) -> Array:
    """The last ``ndim`` axes of ``array`` at a place of the batch it broadcasts to."""
    sizes, index = array.shape[: array.ndim - ndim], jnp.unravel_index(place, batch)
    if 0 in sizes:  # JAX traces a row even of an empty batch.
        return jnp.ones(array.shape[len(sizes) :], array.dtype)
    pairs = zip(sizes, index[len(batch) - len(sizes) :], strict=True)
    return jnp.asarray(array)[tuple(k if size > 1 else 0 for size, k in pairs)]
