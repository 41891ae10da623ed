"""An output layer: from unconstrained numbers to densities that are easy to train."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._arrays import matmul, norm
from jaxnnts._distributions.base import compiled
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.torus import TorusNNTS, periods
from jaxnnts._series.fourier import TURN, cos_and_sin

_LARGEST = 12.0  # An output past this would ask for a peak narrower than any grid.
_TWIST = 0.1  # Radians of phase for each unit of output: little, so it trains last.
_FLOOR = 0.01  # An imaginary amplitude, whose square keeps the density above zero.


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
        listed: Any = order if np.ndim(order) else [order]
        orders = tuple(checks.integer("order", m, most=1024) for m in listed)
        if not orders:
            raise ValueError("order must have an entry for each angle, not none")
        checks.size(
            "the grid of this order", math.prod(2 * m + 2 for m in orders) * 256
        )
        each = periods(period, len(orders))
        fields = (orders, each) if np.ndim(order) else (orders[0], each[0])
        values = *fields, checks.integer("peaks", peaks, 1, 256)
        for field, value in zip(dataclasses.fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)

    @property
    def size(self) -> int:
        """How many outputs make one distribution."""
        grid = _grid(self._each_order)
        return self.peaks * (1 + len(grid.near)) + len(grid.far) + len(grid.near)

    def __call__(self, outputs: ArrayLike) -> Any:
        """A batch of `NNTS` or `TorusNNTS`, from real ``outputs``, ``(..., size)``."""
        x = checks.as_array("outputs", outputs)
        if x.shape[-1:] != (self.size,):
            raise ValueError(
                f"outputs must have shape (..., {self.size}), not {x.shape}"
            )
        checks.require_finite("outputs", x)
        x = x.astype(checks.float_dtype(x))
        c = _coefficients(x, orders=self._each_order, peaks=self.peaks)
        kind = TorusNNTS if isinstance(self.order, tuple) else NNTS
        return kind._unchecked(c, self.period)

    @property
    def _each_order(self) -> tuple[int, ...]:
        return self.order if isinstance(self.order, tuple) else (self.order,)


@dataclasses.dataclass(frozen=True)
class _Grid:
    """Points ``(d, G)``, and on them the cosines and then the sines of two series."""

    shape: tuple[int, ...]
    points: np.ndarray
    near: np.ndarray  # A peak's: its place and width, and its skew or its tilt.
    far: np.ndarray  # The shared factor's.


@functools.cache
def _grid(orders: tuple[int, ...]) -> _Grid:
    shape, d = tuple(max(3 * m // 2 + 2, 8) for m in orders), len(orders)
    points = np.indices(shape).reshape(d, -1) * TURN / np.array(shape)[:, None]

    def waves(highest: int) -> np.ndarray:
        box = itertools.product(range(-highest, highest + 1), repeat=d)
        k = np.array([k for k in box if k > (0,) * d and sum(map(abs, k)) <= highest])
        damping = np.tile(np.linalg.norm(k, axis=1), 2)[:, None]
        return np.concatenate([np.cos(k @ points), np.sin(k @ points)]) / damping

    return _Grid(shape, points, waves(2), waves(max(8 // d, 2)))


@compiled
def _coefficients(x: checks.AnyArray, *, orders: tuple[int, ...], peaks: int) -> Array:
    one = functools.partial(_one, orders, peaks)
    c = jax.vmap(one)(jnp.clip(x, -_LARGEST, _LARGEST).reshape(-1, x.shape[-1]))
    return c.reshape(*x.shape[:-1], *(m + 1 for m in orders))


def _one(orders: tuple[int, ...], peaks: int, x: Array) -> Array:
    grid = _grid(orders)
    near, far = grid.near.astype(x.dtype), grid.far.astype(x.dtype)
    own, shared, twist = jnp.split(x, [peaks * (1 + len(near)), x.size - len(near)])
    logits, shapes = jnp.split(own.reshape(peaks, -1), [1], 1)

    # A peak sharpens exponentially in its outputs, as a network would have it.
    shapes *= jnp.exp(
        jnp.sqrt(1 + (shapes**2).sum(1, keepdims=True)).clip(max=_LARGEST) - 1
    )
    # Each peak has a home, which tells them apart even when all outputs are zero.
    homes = np.cos(grid.points[:1] - TURN * np.arange(peaks)[:, None] / peaks)
    homes -= np.log(np.exp(homes).sum(0))
    mass = np.log(np.exp(homes).sum(1, keepdims=True))
    each = _exp_from_top(matmul(shapes, near) + homes.astype(x.dtype))
    shares = _exp_from_top(logits[:, 0] + mass[:, 0].astype(x.dtype)) / each.sum(1)
    # The floor keeps the slope of the root finite where every peak has underflowed.
    mixture = sum(share * peak for share, peak in zip(shares, each, strict=True))
    root = jnp.sqrt(mixture + 1e-20) * _exp_from_top(matmul(shared, far) / 2)

    # A real amplitude alone would reach only half of the densities of a low order.
    cos, sin = cos_and_sin(_TWIST * matmul(twist, near))
    # Real and imaginary parts on a first axis: XLA's complex kernels are far slower.
    amplitude = jnp.stack([root * cos, root * sin]).reshape(2, *grid.shape)
    for m, size in zip(orders, grid.shape, strict=True):  # Each axis moves to the end.
        phase = TURN / size * np.outer(np.arange(m + 1) - m // 2, np.arange(size))
        re, im = np.cos(phase) / size**0.5, -np.sin(phase) / size**0.5
        transform = np.array([[re, -im], [im, re]], x.dtype)
        amplitude = jnp.einsum(
            "pg...,qpkg->q...k", amplitude, transform, precision="highest"
        )
    floor = np.zeros(amplitude.shape, x.dtype)
    floor[1, *(m // 2 for m in orders)] = _FLOOR
    parts = (amplitude + floor * norm(root)).reshape(2, -1)
    return lax.complex(*parts * lax.rsqrt((parts**2).sum()))


def _exp_from_top(x: Array) -> Array:
    """``exp(x)``, scaled along the last axis so that its greatest is one."""
    return jnp.exp(x - lax.stop_gradient(x).max(-1, keepdims=True))
