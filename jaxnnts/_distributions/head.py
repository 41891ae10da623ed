"""An output layer: from unconstrained numbers to densities that are easy to train."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._distributions import amplitude
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.methods import batched
from jaxnnts._distributions.torus import TorusNNTS


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True, init=False)
class Head:
    """Turns a network's outputs into NNTS densities, on the circle or the torus.

    The outputs draw a positive density on a grid: a mixture of a few peaks, times one
    smooth factor. The coefficients are those of its square root, cut off at ``order``.
    With no zeros to be trapped between data, it trains far better than
    `NNTS.from_real`. Zeros give the uniform density, and all finite outputs are safe.

    It has no parameters and is hashable, so it can be a static field of a module.

    Args:
        order: The highest frequency, or one for each angle of a torus. It sets the
            narrowest peak, not the number of outputs, so be generous: ``4√κ`` serves a
            peak of concentration ``κ``.
        period: One full turn, for all angles or for each.
        peaks: The number of peaks that can move by themselves.

    Examples:
        >>> head = nnts.Head(32, period=24)
        >>> head(jnp.zeros((5, head.size)))
        NNTS(order=32, period=24, batch_shape=(5,))
        >>> pair = nnts.Head((8, 8))
        >>> print(pair(jnp.zeros(pair.size)).prob([1, 2]).round(4))  # 1/(2π)²
        0.0253
    """

    order: Any
    period: Any
    peaks: int

    def __init__(
        self,
        order: int | Sequence[int],
        period: float | Sequence[float] = TURN,
        *,
        peaks: int = 4,
    ) -> None:
        listed = checks.entries(order)
        orders = tuple(checks.integer("order", m, most=1024) for m in listed)
        if not orders:
            raise ValueError("order must have an entry for each angle, not none")
        points = math.prod(2 * m + 2 for m in orders)
        checks.size("the grid of this order", 256 * points)
        each = checks.periods(period, len(orders))
        fields = (orders, each) if np.ndim(order) else (orders[0], each[0])
        values = *fields, checks.integer("peaks", peaks, 1, 256)
        for field, value in zip(dataclasses.fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    @property
    def size(self) -> int:
        """How many outputs make one distribution."""
        return _layout(self._each_order, self.peaks).size

    def __call__(self, outputs: ArrayLike) -> Any:
        """A batch of `NNTS` or `TorusNNTS`, from real ``outputs``, ``(..., size)``."""
        x = amplitude.checked_outputs(outputs, self.size)
        c = _coefficients(x, orders=self._each_order, peaks=self.peaks)
        kind = TorusNNTS if isinstance(self.order, tuple) else NNTS
        return kind._unchecked(c, self.period)

    @property
    def _each_order(self) -> tuple[int, ...]:
        return self.order if isinstance(self.order, tuple) else (self.order,)


def _grid_shape(orders: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(max(3 * m // 2 + 2, 8) for m in orders)


@functools.cache
def _layout(orders: tuple[int, ...], peaks: int) -> amplitude.Layout:
    shape, d = _grid_shape(orders), len(orders)
    points = np.indices(shape).reshape(d, -1) * TURN / np.array(shape)[:, None]

    def waves(highest: int) -> np.ndarray:
        box = itertools.product(range(-highest, highest + 1), repeat=d)
        k = np.array([k for k in box if k > (0,) * d and sum(map(abs, k)) <= highest])
        damping = np.tile(np.linalg.norm(k, axis=1), 2)[:, None]
        return np.concatenate([np.cos(k @ points), np.sin(k @ points)]) / damping

    homes = np.cos(points[:1] - TURN * np.arange(peaks)[:, None] / peaks)
    middle = np.ravel_multi_index([m // 2 for m in orders], [m + 1 for m in orders])
    return amplitude.Layout(
        waves(2), waves(max(8 // d, 2)), amplitude.shared_out(homes), int(middle)
    )


@batched(1)
def _coefficients(
    outputs: Float[AnyArray, "*batch size"], *, orders: tuple[int, ...], peaks: int
) -> Complex[Array, "..."]:
    def transform(parts: Float[Array, "2 points batch"]) -> Float[Array, "N 2 batch"]:
        """The pair of parts moves past each axis as that axis is transformed."""
        done, batch = 1, parts.shape[-1]
        for m, size in zip(orders, _grid_shape(orders), strict=True):
            phase = TURN / size * np.outer(np.arange(m + 1) - m // 2, np.arange(size))
            re, im = np.cos(phase) / size**0.5, -np.sin(phase) / size**0.5
            matrix = np.stack([np.hstack([re, -im]), np.hstack([im, re])], 1)
            rows = (done,) * (done > 1)  # A batch of one product would be slower.
            matrices = np.tile(matrix.reshape(-1, 2 * size), (*rows, 1, 1))
            parts = amplitude.product(matrices, parts.reshape(*rows, 2 * size, -1))
            done *= m + 1
        return parts.reshape(done, 2, batch)

    c = amplitude.coefficients(outputs, _layout(orders, peaks), transform)
    return c.reshape(*outputs.shape[:-1], *(m + 1 for m in orders))
