"""Where the data lie, and the functions there whose sum is the amplitude."""

import abc
import dataclasses
import functools
import math
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import matmul
from jaxnnts._devices import visible
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.sphere import SphereMixture, SphereNNTS
from jaxnnts._distributions.torus import TorusMixture, TorusNNTS, periods
from jaxnnts._inputs import layout
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.sphere import SphereBasis
from jaxnnts._likelihood.torus import fourier_basis
from jaxnnts._series.fourier import TURN
from jaxnnts._series.meridian import on_meridian, recurrence

MAX_COEFFICIENTS = 1025


@dataclasses.dataclass(frozen=True)
class Space(abc.ABC):
    """A sample space, with its basis up to an order. The defaults are the torus's.

    Attributes:
        order: The highest frequency in each angle.
        period: One full turn of each angle, in the caller's unit.
        name: What `Fit.family` and saved fits call it.
        argument: What the caller calls its points.
        vectors: Whether a point, and so an order, has an axis of its own.
        one_square: The distribution of one square.
        squares: That of a sum of them.
    """

    order: tuple[int, ...]
    period: tuple[float, ...]

    name: ClassVar[str]
    argument: ClassVar[str]
    vectors: ClassVar[bool] = True
    one_square: ClassVar[type[Distribution]]
    squares: ClassVar[type[Distribution]]

    @classmethod
    @abc.abstractmethod
    def of(cls, order: object, period: object, name: str) -> Self:
        """Check a caller's ``period`` and ``order``, which they know as ``name``."""

    @functools.cached_property
    def basis(self) -> Basis:
        """For exact points."""
        return fourier_basis(self.order)

    @property
    def shown_order(self) -> Any:
        """``order`` as the caller writes it."""
        return self.order if self.vectors else self.order[0]

    @property
    def shown_period(self) -> Any:
        """``period`` as the caller writes it."""
        return self.period[0]

    @property
    def volume(self) -> float:
        """One over the uniform density."""
        return math.prod(self.period)

    @property
    def periodic(self) -> int:
        """How many of a point's coordinates, from the first, wrap round."""
        return len(self.period)

    def read(self, name: str, data: object, weights: object, policy: str) -> DataSets:
        """A caller's exact points, checked under the ``nan_policy``."""
        return layout.points(
            name, data, weights, self.period, policy, vectors=self.vectors
        )

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        """Uniform points ``(..., d, n)``, from as many uniform numbers."""
        return u * np.array(self.period)[:, None]

    def conjugate(self, c: Array, orders: Array) -> Array:
        """Coefficients of the conjugate amplitude, which has the same modulus."""
        index = tuple(orders[:, None] - self.basis.indices)
        return c.reshape(self.basis.shape)[index].conj()


class Circle(Space):
    """One angle."""

    name, argument, vectors = "circle", "theta", False
    one_square = NNTS

    @classmethod
    def of(cls, order: object, period: object, name: str) -> Self:
        highest = checks.integer(name, order, most=MAX_COEFFICIENTS - 1)
        return cls((highest,), (checks.positive("period", period),))


class Torus(Space):
    """Several angles, each with its own period."""

    name, argument = "torus", "angles"
    one_square, squares = TorusNNTS, TorusMixture

    @classmethod
    def of(cls, order: object, period: object, name: str) -> Self:
        orders = _orders(order, name)
        return cls(orders, periods(period, len(orders)))

    @property
    def shown_period(self) -> tuple[float, ...]:
        return self.period


class Sphere(Space):
    """Longitude and colatitude, with densities per steradian."""

    name, argument = "sphere", "points"
    one_square, squares = SphereNNTS, SphereMixture
    volume, periodic = 2 * TURN, 1

    @classmethod
    def of(cls, order: object, period: object, name: str) -> Self:
        return cls(_orders(order, name, 2), (checks.positive("period", period),) * 2)

    @functools.cached_property
    def basis(self) -> Basis:
        return SphereBasis(self.order)

    def read(self, name: str, data: object, weights: object, policy: str) -> DataSets:
        points, period = super().read(name, data, weights, policy), self.period[0]
        if policy == "propagate":
            return points
        x, w = visible(points.x), visible(points.weights)
        xp = checks.namespace(x, w)
        x, w = xp.broadcast_arrays(x[..., 1, :], w)
        checks.require(
            on_meridian(x * (TURN / period)) | xp.isnan(x) | (w == 0),
            f"the colatitude of {name}",
            x,
            f"is {{value:g}}, outside [0, {period / 2:g}]: a latitude must be "
            f"subtracted from {period / 4:g}, and degrees need period=360",
        )
        return points

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        colatitude = np.arccos(1 - 2 * u[..., 1, :]) / TURN
        return super().from_uniforms(np.stack([u[..., 0, :], colatitude], -2))

    def conjugate(self, c: Array, orders: Array) -> Array:
        change = jnp.asarray(recurrence(self.order[1])[1].astype(c.dtype))[orders[1]]
        rows = orders[0] - jnp.arange(self.basis.shape[0], dtype=orders.dtype)
        return matmul(c.reshape(self.basis.shape)[rows].conj(), change.T).ravel()


def _orders(order: Any, name: str, ndim: int | None = None) -> tuple[int, ...]:
    """A caller's order for each angle, of which there are ``ndim`` if it is given."""
    if np.ndim(order) != 1 or len(order) != (ndim or len(order) or 1):
        example = f"one order for each of the {ndim or 'd'} angles, such as (2, 2)"
        raise ValueError(f"{name} must give {example}, not {order!r}")
    orders = tuple(checks.integer(name, m, most=MAX_COEFFICIENTS - 1) for m in order)
    if (size := math.prod(m + 1 for m in orders)) > MAX_COEFFICIENTS:
        raise ValueError(
            f"{name} {orders} has {size:,} coefficients, "
            f"above the limit of {MAX_COEFFICIENTS:,}"
        )
    return orders
