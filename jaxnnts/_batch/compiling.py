"""`jax.jit` with an effort that the work can repay.

XLA takes longer to optimise a program than to run small work unoptimised, so that
is left out where it cannot pay. The choice depends on shapes.
"""

import functools
from collections.abc import Callable

import jax
from jax.stages import Wrapped

from jaxnnts._base.devices import is_eager
from jaxnnts._batch.device import Device

Option = tuple[str, bool | int]

# They compile in half the time, and their code is as fast. JAX 0.12 has none.
_OLD_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
_LEVEL = "xla_backend_optimization_level"


def program(
    f: Callable[..., object],
    static: tuple[int, ...],
    level: int | None = None,
) -> Wrapped:
    """``f`` jitted, at XLA's usual ``level`` of optimisation or at a lower one.

    Inside a transformation, the effort is its caller's to choose.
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
