"""A time limit on calls that need every process.

A collective operation waits for ever if one process never starts it. So the processes
first meet in the key-value store of `jax.distributed`, where a wait can be given up.
"""

import atexit
import collections
import contextlib
import inspect
import itertools
import logging
import os
import time
import traceback
from collections.abc import Iterator

import jax
from jaxtyping import PyTree

from jaxnnts._base.warnings import PACKAGE

Processes = tuple[int, ...]

_LIMIT, _USUAL_LIMIT = "JAXNNTS_PROCESS_TIMEOUT", "120"  # Seconds.
_SPEAK_AFTER = 10  # Seconds.
_POLL = 500  # Milliseconds.
_rounds: dict[str, Iterator[int]] = collections.defaultdict(itertools.count)
_last_round: dict[str, str] = {}


def wait_for(processes: Processes) -> None:
    """Until all reach this call, or raise a `RuntimeError` that names the call."""
    text = os.environ.get(_LIMIT, _USUAL_LIMIT)
    try:
        limit = float(text)
    except ValueError:
        raise ValueError(f"{_LIMIT} must be in seconds, not {text!r}") from None
    store, call = _store(), _public_call()
    place = f"jaxnnts/{call}/{hash(processes)}"
    while True:
        folder = f"{place}/{next(_rounds[place])}"
        store.key_value_set(f"{folder}/{jax.process_index()}", "here")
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


def _absentee(folder: str, processes: Processes, call: str, limit: float) -> str | None:
    """Wait for all, or say which process did not come and what to do about it."""
    start, spoken = time.monotonic(), False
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
    *_, outermost = (
        frame
        for frame, _ in traceback.walk_stack(inspect.currentframe())
        if frame.f_code.co_filename.startswith(PACKAGE)
        and "<locals>" not in frame.f_code.co_qualname  # A decorator's wrapper,
        and not frame.f_code.co_filename.endswith("labelled.py")  # and what it calls.
    )
    name, owner = outermost.f_code.co_name, outermost.f_locals.get("self")
    return name if owner is None else f"{type(owner).__name__}.{name}"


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
