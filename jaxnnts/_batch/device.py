"""What suits the device that work is traced for."""

import contextlib
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

import jax
from jax import Array

from jaxnnts._base import loops
from jaxnnts._base.arrays import choose

T = TypeVar("T")


class Device(NamedTuple):
    """What suits a kind of device.

    Attributes:
        is_cpu: Whether work runs on the host's own cores.
        workers: How many jobs can run at once.
        budget: How many numbers the items of one chunk may hold. On a CPU they should
            fit the cache.
        block: How many numbers of a long data set one step of a pass takes.
    """

    is_cpu: bool
    workers: int
    budget: int
    block: int

    @staticmethod
    def current() -> "Device":
        """That of the default device, which an eager fit sets to that of its data."""
        if chosen := _CHOSEN.get():
            return chosen
        default = jax.config.jax_default_device  # type: ignore[attr-defined]
        if (getattr(default, "platform", default) or jax.default_backend()) != "cpu":
            return ACCELERATOR
        affinity = getattr(os, "sched_getaffinity", None)
        cores = len(affinity(0)) if affinity else os.cpu_count() or 1
        return Device(is_cpu=True, workers=cores, budget=2**18, block=3 * 2**15)


ACCELERATOR = Device(is_cpu=False, workers=1, budget=2**27, block=2**24)
_CHOSEN: ContextVar[Device | None] = ContextVar("device", default=None)


@contextlib.contextmanager
def planned_for(device: Device) -> Iterator[None]:
    """Make ``device`` the current one, for what is traced within."""
    token = _CHOSEN.set(device)
    try:
        yield
    finally:
        _CHOSEN.reset(token)


def side_by_side(count: int) -> contextlib.AbstractContextManager[None]:
    """Give each of ``count`` items under a `jax.vmap` its share of the budget.

    A CPU's budget is its cache and not a limit, so that is not divided.
    """
    device = Device.current()
    parts = 1 if device.is_cpu else max(count, 1)
    return planned_for(device._replace(budget=device.budget // parts))


def repeat_while(
    unfinished: Callable[[T], Array], advance: Callable[[T], T], state: T, burst: int
) -> T:
    """`loops.while_loop` for cheap steps.

    An accelerator waits for the host at each test of the condition. So there a trip
    takes ``burst`` steps, of which those past the end change nothing.
    """
    if Device.current().is_cpu:
        return loops.while_loop(unfinished, advance, state)

    def step(_: Array, state: T) -> T:
        return choose(unfinished(state), advance(state), state)

    return loops.while_loop(
        unfinished, lambda s: loops.fori_loop(0, burst, step, s), state
    )
