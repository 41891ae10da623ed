"""Small sums on results: in NumPy where possible, since eager JAX compiles each one."""

import math
from types import ModuleType
from typing import TypeVar

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray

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
    xp = checks.namespace(statistic)
    dof = np.broadcast_to(dof, statistic.shape).astype(statistic.dtype)
    tail = _special(xp).gammaincc
    certain = (dof <= 0) & ~xp.isnan(statistic)
    return xp.where(certain, 1, tail(np.maximum(dof, 1) / 2, statistic / 2))


def log_chi2_tail(statistic: AnyArray, dof: int) -> AnyArray:
    """The logarithm of `chi2_tail`, which does not underflow.

    With ``x`` half the statistic, the tail is the sum of ``exp(-x) xᵏ/k!`` over
    ``k = dof/2 - 1, dof/2 - 2, … ≥ 0``, plus a normal tail if ``dof`` is odd.
    """
    xp = checks.namespace(statistic)
    special, x = _special(xp), statistic[..., None] / 2
    k = np.arange(dof % 2 / 2, dof / 2).astype(x.dtype)
    k = k.reshape((1,) * statistic.ndim + (-1,))
    finite = xp.minimum(x, xp.finfo(x.dtype).max)
    terms = [special.xlogy(k, finite) - x - special.gammaln(k + 1)]
    if dof % 2:
        terms.append(math.log(2) + special.log_ndtr(-xp.sqrt(2 * x)))
    return special.logsumexp(xp.concatenate(terms, -1), -1)


def _special(xp: ModuleType) -> ModuleType:
    import jax.scipy.special  # Slow to load, and seldom needed.
    import scipy.special

    return scipy.special if xp is np else jax.scipy.special
