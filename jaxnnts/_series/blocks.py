"""Maps that take as much in each step as suits the device.

A CPU is quickest with steps that fit its cache. An accelerator is idle between steps,
so it takes as few as its budget allows.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import PyTree

from jaxnnts._base.devices import Device


def in_blocks(f: Callable[[Array], Array], most: int) -> Callable[[Array], Array]:
    """``f`` of points along a last axis, taken at ``most`` so many at a time."""

    def mapped(x: Array) -> Array:
        if (n := x.shape[-1]) <= most:
            return f(x)
        steps = -(-n // max(most, 1))
        padded = jnp.pad(x, [(0, 0), (0, -n % steps)], "edge")
        parts = lax.map(f, padded.reshape(len(x), steps, -1).swapaxes(0, 1))
        return jnp.moveaxis(parts, 0, -2).reshape(*parts.shape[1:-1], -1)[..., :n]

    return mapped


def lanes(count: int, numbers: int, device: Device) -> int:
    """How many of ``count`` items, of so many ``numbers`` each, one step takes."""
    most = 1 if device.is_cpu else max(device.budget // max(numbers, 1), 1)
    steps = max(-(-count // most), 1)
    return max(-(-count // steps), 1)


def shared(device: Device, count: int) -> Device:
    """The device as it is to each of ``count`` items that run side by side.

    A CPU's budget is its cache and not a limit, so that is not divided.
    """
    parts = 1 if device.is_cpu else max(count, 1)
    return device._replace(budget=device.budget // parts)


def in_lanes(
    f: Callable[[PyTree], PyTree], items: PyTree, numbers: int, device: Device
) -> PyTree:
    """`lax.map` over items that each work on so many ``numbers``, in `lanes`."""
    count = len(jax.tree.leaves(items)[0])
    if (width := lanes(count, numbers, device)) == 1:
        return lax.map(f, items)

    def grouped(a: Array) -> Array:  # A remainder would be compiled by itself.
        padded = jnp.concatenate([a, a[: -count % width]])
        return padded.reshape(len(padded) // width, width, *a.shape[1:])

    def joined(a: Array) -> Array:
        return a.reshape(len(a) * width, *a.shape[2:])[:count]

    return jax.tree.map(joined, lax.map(jax.vmap(f), jax.tree.map(grouped, items)))
