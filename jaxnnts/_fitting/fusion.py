"""Small loops as one CPU kernel.

Without this, a single small fit spends most of its time launching some 1,500 kernels
of a few instructions each. XLA marks its own tiny loops in the same way, but the mark
is not a stable interface, so versions of JAX that are newer than our tests go without.
"""

from collections.abc import Callable
from typing import TypeVar

import jax
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

from jaxnnts._fitting.problem import Recipe
from jaxnnts._models.bases import Fourier

T = TypeVar("T")


def fused(recipe: Recipe, f: Callable[[Array], T], c: Array) -> T:
    """``f(c)``, compiled as one kernel if the recipe asks for it."""
    if not recipe.fused:
        return f(c)
    (first, *rest), tree = jax.tree.flatten(jax.jit(f)(c))
    first = set_xla_metadata(first, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(tree, [first, *rest])


def can_fuse(recipe: Recipe, n: int) -> bool:
    """Such a kernel cannot call a library, as larger products and sums would."""
    plain = (
        recipe.tuned and recipe.concave and not (recipe.n_starts or recipe.symmetric)
    )
    small = isinstance(recipe.basis, Fourier) and recipe.basis.size <= 11 and n <= 512
    return plain and small and jax.__version_info__ < (0, 13)
