"""Where arrays are, and what suits the device that work is traced for."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.extend.core
import numpy as np
from jax import Array, lax

from jaxnnts._arrays import choose, is_traced

T = TypeVar("T")


with jax.core.eval_context():  # This module may be loaded in the middle of a trace.
    _EAGER = jax.extend.core.get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _EAGER


def on_cpu() -> bool:
    """Whether the default device is a CPU. An eager fit sets it to that of its data."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return (getattr(device, "platform", device) or jax.default_backend()) == "cpu"


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def only_device(value: object) -> Any:
    """The device that holds all of a concrete array; None for anything else."""
    if not isinstance(value, Array) or is_traced(value):
        return None
    first, *others = value.sharding.device_set
    return None if others else first


def home(*values: Any) -> Any:
    """The device that the first of ``values`` to have one is committed to, or None."""
    for value in values:
        first = value[0] if isinstance(value, list | tuple) and value else value
        if (device := only_device(first)) and first.committed:
            return device
    return None


def from_host() -> Any:
    """A context for handing NumPy data to the device, as the caller has asked."""
    return jax.transfer_guard_host_to_device("allow")


def fetch(array: Any) -> np.ndarray:
    """A concrete array on this host, even if other processes hold parts of it."""
    if isinstance(array, Array) and not array.is_fully_addressable:
        from jax.experimental import multihost_utils

        array = multihost_utils.process_allgather(array, tiled=True)
    with jax.transfer_guard_device_to_host("allow"):  # Quicker than jax.device_get.
        return np.asarray(array)


def visible(array: Any) -> Any:
    """``array`` in NumPy, which compiles nothing, if this process can see all of it."""
    seen = isinstance(array, Array) and not is_traced(array)
    return fetch(array) if seen and array.is_fully_addressable else array


def repeat_while(
    unfinished: Callable[[T], Array], advance: Callable[[T], T], state: T, burst: int
) -> T:
    """`lax.while_loop` for cheap steps.

    An accelerator waits for the host at each test of the condition. There, a trip
    takes ``burst`` steps, of which those past the end change nothing.
    """
    if on_cpu():
        return lax.while_loop(unfinished, advance, state)

    def step(_: Array, state: T) -> T:
        return choose(unfinished(state), advance(state), state)

    return lax.while_loop(unfinished, lambda s: lax.fori_loop(0, burst, step, s), state)
