"""What suits the device that work is traced for: its budgets, loops and compiler."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import NamedTuple, TypeVar

import jax
from jax import Array
from jax.stages import Wrapped

from jaxnnts._base import loops
from jaxnnts._base.arrays import choose
from jaxnnts._base.devices import is_eager

T = TypeVar("T")

Option = tuple[str, bool | int]

# They compile in half the time, and their code is as fast. JAX 0.12 has none.
_OLD_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
_LEVEL = "xla_backend_optimization_level"
_MOST_UNROLLED = 12  # More trips would take too long to compile.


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


def in_bursts(
    unfinished: Callable[[T], Array], advance: Callable[[T], T], burst: int
) -> Callable[[T], T]:
    """The body of a `lax.while_loop` whose steps are cheap.

    An accelerator waits for the host at each test of the condition. So there a trip
    takes ``burst`` steps, of which those past the end change nothing.
    """
    if Device.current().is_cpu:
        return advance

    def step(_: Array, state: T) -> T:
        return choose(unfinished(state), advance(state), state)

    return functools.partial(loops.fori_loop, 0, burst, step)


def unrolling(trips: int, on_cpu: int = 1) -> int:
    """For a loop of cheap trips, each of which is a few launches on an accelerator."""
    return on_cpu if Device.current().is_cpu else max(min(trips, _MOST_UNROLLED), 1)


def program(
    f: Callable[..., object],
    static: tuple[int, ...],
    level: int | None = None,
) -> Wrapped:
    """``f`` jitted, at XLA's usual ``level`` of optimisation or at a lower one.

    XLA takes longer to optimise a program than to run small work unoptimised. Inside
    a transformation, the effort is its caller's to choose.
    """
    options = (_OLD_EMITTERS,) if level is None else (_OLD_EMITTERS, (_LEVEL, level))
    device = Device.current()
    return _jit(f, static, options if device.is_cpu and is_eager() else (), device)


@functools.cache
def _jit(
    f: Callable[..., object],
    static: tuple[int, ...],
    options: tuple[Option, ...],
    device: Device,
) -> Wrapped:
    """A new function for each ``device``, since JAX keeps the traces of a function."""
    known = dict(filter(_is_known, options))
    own = functools.update_wrapper(functools.partial(f), f)
    return jax.jit(own, static_argnums=static, compiler_options=known or None)


@functools.cache
def _is_known(option: Option) -> bool:
    """XLA's options come and go between versions, and these only save time."""
    try:
        with jax.disable_jit(False):
            jax.jit(lambda: None).lower().compile(dict([option]))  # type: ignore[list-item]
    except jax.errors.JaxRuntimeError:
        return False
    return True
