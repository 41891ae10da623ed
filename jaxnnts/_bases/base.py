"""What a basis must say of itself. Bases are hashable, and static under `jax.jit`."""

import abc
import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import AnyArray
from jaxnnts._batch.chunks import LARGEST_TABLE, Size, rows_at_once
from jaxnnts.core._forms import NOT_FINITE, Faults, Forms


@dataclasses.dataclass(frozen=True)
class Basis(abc.ABC):
    """Orthonormal functions up to ``order`` on each axis, flattened in C order.

    The defaults are those of the torus. Observations ``x`` are ``(d, n)``, in radians.
    ``orders``, where it appears, is a run-time order at most ``order``: the functions
    above it count as zero, so one compilation serves every lower order.
    """

    order: tuple[int, ...]

    largest_table: ClassVar[int] = LARGEST_TABLE

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_static(cls)

    @abc.abstractmethod
    def table(self, x: Array) -> Forms:
        """The forms of some observations, with all that does not depend on ``c``."""

    @functools.cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(m + 1 for m in self.order)

    @functools.cached_property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def per_slot(self) -> int:
        """How many numbers its table has for each observation."""
        return 2 * self.size

    def footprint(self) -> Size:
        """How many numbers Newton's method works on, for one square."""
        return Size(self.per_slot, 8 * self.size**2)

    def block(self, n: int) -> int:
        """How many of ``n`` observations one step of a pass takes."""
        return rows_at_once(n, self.per_slot, self.largest_table)

    def mask(self, orders: Array) -> Array:
        """Which functions belong to ``orders``."""
        return (orders[:, None] >= indices(self.shape)).all(0)

    def dimension(self, orders: AnyArray) -> AnyArray:
        """How many functions belong to ``orders``, ``(..., d)``."""
        return (orders + 1).prod(-1, dtype=orders.dtype)

    def conjugate(self, c: Array, orders: Array) -> Array:
        """Coefficients of the conjugate amplitude, which has the same modulus."""
        mirrored = orders[:, None] - indices(self.shape)
        return c.reshape(self.shape)[*mirrored].conj()

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        """Which observations are valid; and which say nothing, and so are omitted."""
        return jnp.isfinite(x).all(0), False

    def log_measure(self, x: Array, period: Array) -> Array:
        """What ``log(cᴴAc)`` lacks of the log-likelihood: one number, or ``(n,)``."""
        return -jnp.log(period).sum()


class Observed(Forms):
    """Observations ``(..., n, d)`` in radians, as the forms of a basis."""

    def __init__(self, x: AnyArray, basis: Basis) -> None:
        self.x, self.basis = x, basis

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.x.shape[:-2]

    def tabulate(self) -> Forms:
        return self.basis.table(jnp.transpose(self.x))

    def faults(self) -> Faults:
        return {NOT_FINITE: ~self.basis.screen(jnp.transpose(self.x))[0]}


def indices(shape: tuple[int, ...]) -> np.ndarray:
    """The multi-index of each function, ``(d, N)``."""
    return np.indices(shape, np.int32).reshape(len(shape), -1)
