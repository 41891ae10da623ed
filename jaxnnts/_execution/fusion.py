"""A small loop as one CPU kernel.

Without this, a single small item spends most of its time launching some 1,000 kernels
of a few instructions each, and is fast enough only if XLA optimises them. So it saves
two fifths of the wait for a first `select`. XLA marks its own tiny loops in the same
way, but the mark is not a stable interface, so versions of JAX that are newer than our
tests go without.
"""

from collections.abc import Callable
from typing import TypeVar

import jax

T = TypeVar("T")

try:
    from jax.experimental.xla_metadata import set_xla_metadata
except ImportError:
    AVAILABLE = False
else:
    AVAILABLE = jax.__version_info__ < (0, 13)


def as_one_kernel(f: Callable[[], T]) -> T:
    """``f()``, which must call no library, as larger products and sums would."""
    (first, *rest), tree = jax.tree.flatten(jax.jit(f)())
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(tree, [first, *rest])
