"""`jax.jit` with an effort that the work can repay.

Optimising a program takes XLA longer than running small work unoptimised. The choice
depends on shapes alone, so the same call always gives the same bits.
"""

import enum
import functools
from collections.abc import Callable
from typing import Any

import jax

from jaxnnts import _devices

# They compile in half the time, and their code is as fast. JAX 0.12 has none.
_OLD_EMITTERS = ("xla_cpu_use_fusion_emitters", False)
_LEVEL = "xla_backend_optimization_level"


class Effort(enum.Enum):
    """How hard XLA optimises for a CPU, as its options."""

    NONE = (_OLD_EMITTERS, (_LEVEL, 0))  # Half the wait of SOME, for slower code.
    SOME = (_OLD_EMITTERS, (_LEVEL, 1))
    FULL = (_OLD_EMITTERS,)


def program(f: Callable[..., Any], effort: Effort, static: tuple[int, ...] = ()) -> Any:
    """``f`` jitted. Inside a transformation, the effort is its caller's to choose."""
    return _jit(
        f, static, effort.value if _devices.is_eager() and _devices.on_cpu() else ()
    )


@functools.cache
def _jit(f: Callable[..., Any], static: tuple[int, ...], options: tuple) -> Any:
    known = dict(filter(_is_known, options))
    return jax.jit(f, static_argnums=static, compiler_options=known or None)


@functools.cache
def _is_known(option: tuple[str, Any]) -> bool:
    """XLA's options come and go between versions, and these only save time."""
    try:
        with jax.disable_jit(False):
            jax.jit(lambda: None).lower().compile(dict([option]))
    except jax.errors.JaxRuntimeError:
        return False
    return True
