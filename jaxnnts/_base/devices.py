"""Where arrays are, and moving them to the host."""

from contextlib import AbstractContextManager

import jax
import jax.extend.core
import numpy as np
from jax import Array

from jaxnnts._base.arrays import is_traced
from jaxnnts._base.processes import holders, meet

with jax.core.eval_context():  # This module may be loaded in the middle of a trace.
    _EAGER = jax.extend.core.get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _EAGER


def only_device(value: object) -> jax.Device | None:
    """The device that holds all of a concrete array; None for anything else."""
    if not isinstance(value, Array) or is_traced(value):
        return None
    first, *others = value.sharding.device_set
    return None if others else first


def home(*values: object) -> jax.Device | None:
    """The device that the first of ``values`` to have one is committed to, or None."""
    for value in values:
        first = value[0] if isinstance(value, list | tuple) and value else value
        if (device := only_device(first)) and getattr(first, "committed", False):
            return device
    return None


def from_host() -> AbstractContextManager[object]:
    """A context for handing NumPy data to the device, as the caller has asked."""
    return jax.transfer_guard_host_to_device("allow")


def fetch(array: object) -> np.ndarray:
    """A concrete array on this host. If it is split, every process must ask for it."""
    if holders(array):
        from jax.experimental import multihost_utils

        meet(array)
        array = multihost_utils.process_allgather(array, tiled=True)
    with jax.transfer_guard_device_to_host("allow"):  # Quicker than jax.device_get.
        return np.asarray(array)


def visible(array: Array | np.ndarray) -> Array | np.ndarray:
    """``array`` in NumPy, which compiles nothing, if this process can see all of it."""
    if not isinstance(array, Array) or is_traced(array):
        return array
    return fetch(array) if array.is_fully_addressable else array
