"""`jax.jit` with an effort that the work can repay.

Optimising a program takes XLA longer than running small work unoptimised. The choice
depends on shapes alone, so the same call always gives the same bits.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.extend.core

from jaxnnts import _devices

_OLD_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
_UNOPTIMISED = ("xla_backend_optimization_level", 0)

with jax.ensure_compile_time_eval():
    _EAGER = jax.extend.core.get_opaque_trace_state()


def is_eager() -> bool:
    """Whether no JAX transformation is under way."""
    return jax.extend.core.get_opaque_trace_state() == _EAGER


def program(f: Callable[..., Any], small: bool, static: tuple[int, ...] = ()) -> Any:
    """``f`` jitted. Inside a transformation, the effort is its caller's to choose."""
    if not (is_eager() and _devices.on_cpu()):
        return _jit(f, static, ())
    return _jit(f, static, (_OLD_EMITTERS, _UNOPTIMISED) if small else (_OLD_EMITTERS,))


@functools.cache
def _jit(f: Callable[..., Any], static: tuple[int, ...], options: tuple) -> Any:
    known = dict(filter(_is_known, options))
    return jax.jit(f, static_argnums=static, compiler_options=known or None)


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between versions, and these only save time."""
    try:
        jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
