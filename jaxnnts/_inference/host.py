"""Small sums on results: in NumPy where possible, since eager JAX compiles each one."""

from typing import TypeVar

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray

T = TypeVar("T")


def to_host(tree: T) -> T:
    """The tree in NumPy if all of it is concrete and on the host, else in JAX."""
    moved = jax.tree.map(lambda a: checks.as_array("result", a, "fiubc"), tree)
    if checks.namespace(*jax.tree.leaves(moved)) is np:
        return moved
    return jax.tree.map(jax.numpy.asarray, tree)


def to_device(tree: T, device: jax.Device | None) -> T:
    """The tree in JAX; what was in NumPy goes to ``device``, if there is one."""
    return jax.tree.map(
        lambda a: a if isinstance(a, jax.Array) else jax.device_put(a, device), tree
    )


def chi2_tail(statistic: AnyArray, dof: np.ndarray | int) -> AnyArray:
    """``P(χ² ≥ statistic)``; 1 with no degree of freedom."""
    import jax.scipy.special  # Slow to load, and seldom needed.
    import scipy.special

    xp = checks.namespace(statistic)
    dof = np.broadcast_to(dof, statistic.shape).astype(statistic.dtype)
    tail = (scipy.special if xp is np else jax.scipy.special).gammaincc
    return xp.where(
        dof > 0, tail(np.maximum(dof, 1) / 2, statistic / 2), 1 + 0 * statistic
    )
