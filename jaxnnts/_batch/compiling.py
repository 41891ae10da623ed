"""`jax.jit` with an effort that the work can repay.

XLA takes longer to optimise a program than to run small work unoptimised, so that
is left out where it cannot pay. The choice depends on shapes.
"""

import functools
from collections.abc import Callable

import jax
from jax.stages import Wrapped

from jaxnnts._base.devices import Device, is_eager

Option = tuple[str, bool | int]

# They compile in half the time, and their code is as fast. JAX 0.12 has none.
_OLD_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
_LEVEL = "xla_backend_optimization_level"


def program(
    f: Callable[..., object],
    static: tuple[int, ...],
    device: Device,
    level: int | None = None,
) -> Wrapped:
    """``f`` jitted, at XLA's usual ``level`` of optimisation or at a lower one.

    Inside a transformation, the effort is its caller's to choose.
    """
    options = (_OLD_EMITTERS,) if level is None else (_OLD_EMITTERS, (_LEVEL, level))
    return _jit(f, static, options if device.is_cpu and is_eager() else ())


@functools.cache
def _jit(
    f: Callable[..., object], static: tuple[int, ...], options: tuple[Option, ...]
) -> Wrapped:
    known = dict(filter(_is_known, options))
    return jax.jit(f, static_argnums=static, compiler_options=known or None)


@functools.cache
def _is_known(option: Option) -> bool:
    """XLA's options come and go between versions, and these only save time."""
    try:
        with jax.disable_jit(False):
            jax.jit(lambda: None).lower().compile(dict([option]))  # type: ignore[list-item]
    except jax.errors.JaxRuntimeError:
        return False
    return True
