"""Arrays that are split between processes, and calls that need all of those.

A collective operation waits for ever if one process never starts it. So the processes
first meet in the key-value store of `jax.distributed`, where a wait can be given up.
"""

import atexit
import collections
import contextlib
import contextvars
import functools
import itertools
import json
import logging
import math
import os
import time
import traceback
from collections.abc import Iterator, Sequence

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from jaxnnts._base.warnings import PACKAGE

Processes = tuple[int, ...]
Block = tuple[range, ...]  # The indices of a shard along each axis.

_LIMIT, _USUAL_LIMIT = "JAXNNTS_PROCESS_TIMEOUT", "120"  # Seconds.
_SPEAK_AFTER = 10  # Seconds.
_POLL = 500  # Milliseconds.
_MET = contextvars.ContextVar("met", default=False)
_rounds: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)
_last_round: dict[str, str] = {}


@functools.lru_cache(256)
def blocks_of(sharding: PyTree, shape: tuple[int, ...]) -> dict[int, set[Block]]:
    """The shards that each process holds of an array of this shape."""
    held = collections.defaultdict(set)
    for device, index in sharding.devices_indices_map(shape).items():
        held[device.process_index].add(block_at(index, shape))
    return dict(sorted(held.items()))


def block_at(index: Sequence[slice], shape: tuple[int, ...]) -> Block:
    return tuple(range(size)[part] for size, part in zip(shape, index, strict=True))


def holders(array: object) -> Processes:
    """The processes that an array is split between; none if each has all of it."""
    if not isinstance(array, Array) or isinstance(array, jax.core.Tracer):
        return ()
    if array.is_fully_addressable:
        return ()
    held = blocks_of(array.sharding, array.shape)
    first, *others = held.values()
    return tuple(held) if any(blocks != first for blocks in others) else ()


def held_rows(batch: tuple[int, ...], *arrays: Array | np.ndarray) -> list[np.ndarray]:
    """The rows that this process holds of all of ``arrays``, with no communication.

    Each array starts with the axes ``batch``, which become one axis.
    """
    with jax.transfer_guard_device_to_host("allow"):
        copies, flags = zip(*map(_held_entries, arrays), strict=True)
    held = np.all([flag.all(tuple(range(len(batch), flag.ndim))) for flag in flags], 0)
    return [copy[held] for copy in copies]


def _held_entries(array: Array | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A copy of the array, and which of its entries this process could fill in."""
    if not (isinstance(array, Array) and holders(array)):
        return np.asarray(array), np.ones(array.shape, bool)
    copy, filled = np.zeros(array.shape, array.dtype), np.zeros(array.shape, bool)
    for shard in array.addressable_shards:
        copy[shard.index], filled[shard.index] = shard.data, True
    return copy, filled


def split_arrays(*values: object) -> list[Array]:
    """Those among ``values`` that are split, if their processes are able to meet."""
    if not jax.distributed.is_initialized():
        return []
    # A caller's dict may have keys that JAX cannot sort.
    trees = [list(v.values()) if isinstance(v, dict) else v for v in values]
    return list(filter(holders, jax.tree.leaves(trees)))


def meet(*values: object) -> None:
    """Wait for each process that holds a part of ``values`` to make the same call.

    If one does not come, this is a `RuntimeError` that names the call.
    """
    if (split := split_arrays(*values)) and not _MET.get():
        limit = os.environ.get(_LIMIT, _USUAL_LIMIT)
        try:
            seconds = float(limit)
        except ValueError:
            raise ValueError(f"{_LIMIT} must be in seconds, not {limit!r}") from None
        exchange(holders(split[0]), None, seconds)


@contextlib.contextmanager
def together(*values: object) -> Iterator[None]:
    """`meet` once, and then let each process take as long as its work needs."""
    meet(*values)
    token = _MET.set(True)
    try:
        yield
    finally:
        _MET.reset(token)


def exchange(
    processes: Processes, message: PyTree, limit: float = math.inf
) -> list[PyTree]:
    """The short JSON ``message`` of each process, once all have reached this call."""
    store, call = _store(), _public_call()
    place = f"jaxnnts/{call}/{hash(processes)}"
    while True:
        folder = f"{place}/{next(_rounds[place])}"
        store.key_value_set(f"{folder}/{jax.process_index()}", json.dumps(message))
        if _read(f"{folder}/verdict") == "abandoned":  # Another once came here alone.
            continue
        absent = _absentee(folder, processes, call, limit)
        # Only the first verdict is stored, so all go on together or none does.
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            store.key_value_set(f"{folder}/verdict", "abandoned" if absent else "met")
        if _read(f"{folder}/verdict") == "met":
            break
        if absent:
            raise RuntimeError(f"{_needs_all(call)}, but {absent}")
    if place in _last_round:  # All have now read it.
        store.key_value_delete(_last_round[place])
    _last_round[place] = folder
    return [json.loads(str(_read(f"{folder}/{process}"))) for process in processes]


def _absentee(folder: str, processes: Processes, call: str, limit: float) -> str | None:
    """Wait for all, or say which process did not come and what to do about it."""
    start, spoken = time.monotonic(), limit == math.inf
    for process in processes:
        while _read(f"{folder}/{process}", _POLL) is None:
            waited = time.monotonic() - start
            if _read(f"jaxnnts/ended/{process}"):
                return f"process {process} has ended. Make this call in every process"
            if waited > limit:
                return (
                    f"process {process} did not make it within {limit:g} s. Make this "
                    "call in every process. If one is only slow, allow more seconds "
                    f"in the environment variable {_LIMIT}"
                )
            if waited > _SPEAK_AFTER and not spoken:
                spoken, log = True, logging.getLogger("jaxnnts")
                log.warning("%s: waiting for process %d", _needs_all(call), process)
    return None


def _needs_all(call: str) -> str:
    return f"{call} is a call that needs every process, as its arrays are split"


def _public_call() -> str:
    """The name of the function by which the caller entered this package."""
    codes = [frame.f_code for frame, _ in traceback.walk_stack(None)]
    ours = [code.co_qualname for code in codes if code.co_filename.startswith(PACKAGE)]
    return ours[-1] if ours else "this"


def _store() -> PyTree:
    from jax._src.distributed import global_state  # JAX has no public name for it.

    assert global_state.client is not None
    return global_state.client


def _read(key: str, milliseconds: int = 0) -> str | None:
    """The value of a key, or None if it has none by then."""
    try:
        if milliseconds:
            return _store().blocking_key_value_get(key, milliseconds)
        return _store().key_value_try_get(key)
    except jax.errors.JaxRuntimeError as error:
        if str(error).startswith(("NOT_FOUND", "DEADLINE_EXCEEDED")):
            return None
        raise


@atexit.register  # It runs before JAX's own handler, which waits for the others.
def _say_goodbye() -> None:
    if jax.distributed.is_initialized():
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            _store().key_value_set(f"jaxnnts/ended/{jax.process_index()}", "yes")
