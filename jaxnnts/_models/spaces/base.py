"""What a space must say of itself, and of the functions whose sum is the amplitude."""

import abc
import dataclasses
import functools
import math
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs import diagnostics, layout
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.gridded import Gridded, GriddedTorus
from jaxnnts._likelihood.torus import fourier_basis

MAX_COEFFICIENTS = 1025
MAX_ORDER = MAX_COEFFICIENTS - 1


@dataclasses.dataclass(frozen=True)
class Space(abc.ABC):
    """A sample space, with its basis up to an order. The defaults are the torus's.

    Attributes:
        order: The highest frequency in each angle.
        period: One full turn of each angle, in the caller's unit.
        name: What `Fit.family` and saved fits call it.
        argument: What the caller calls its points.
        vectors: Whether a point has an axis of its own.
        several_orders: Whether a caller gives an order for each angle, as a sequence.
        one_square: The distribution of one square.
        squares: That of a sum of them.
    """

    order: tuple[int, ...]
    period: tuple[float, ...]

    name: ClassVar[str]
    argument: ClassVar[str]
    vectors: ClassVar[bool] = True
    several_orders: ClassVar[bool] = True
    one_square: ClassVar[type[Distribution]]
    squares: ClassVar[type[Distribution]]

    @classmethod
    @abc.abstractmethod
    def of(
        cls, order: object, period: object, name: str, most: int = MAX_COEFFICIENTS
    ) -> Self:
        """Check a caller's ``period``, and the ``order`` that they know as ``name``.

        It may give a square at ``most`` so many coefficients.
        """

    @functools.cached_property
    def basis(self) -> Basis:
        """For exact points."""
        return fourier_basis(self.order)

    @functools.cached_property
    def gridded(self) -> Gridded:
        """The same, for orders too high for a table."""
        return GriddedTorus(self.order, self.basis)

    @property
    def one_square_shape(self) -> tuple[int, ...]:
        """Of the coefficients of ``one_square``."""
        return self.basis.shape

    @property
    def shown_order(self) -> Any:
        """``order`` as the caller writes it."""
        return self.order if self.several_orders else self.order[0]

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

    def counts(self, orders: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The coefficients of a real amplitude and of a density, at ``orders``."""
        amplitude, density = (k * orders + 1 for k in (1, 2))
        return (
            amplitude.prod(-1, dtype=orders.dtype),
            density.prod(-1, dtype=orders.dtype),
        )

    def reach(self, orders: np.ndarray) -> np.ndarray:
        """The highest frequency of a real amplitude at ``orders (..., d)``."""
        return orders.max(-1) / 2

    def read(self, name: str, data: object, weights: object, policy: str) -> DataSets:
        """A caller's exact points, checked under the ``nan_policy``."""
        return layout.points(
            name, data, weights, self.period, policy, vectors=self.vectors
        )

    def warn_of_fit(self, dist: Distribution, data: DataSets) -> None:  # noqa: B027
        """Warn of a concrete fit to concrete data, if its family misleads there."""

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        """Uniform points ``(..., d, n)``, from as many uniform numbers."""
        return u * np.array(self.period)[:, None]

    def conjugate(self, c: Array, orders: Array) -> Array:
        """Coefficients of the conjugate amplitude, which has the same modulus."""
        index = tuple(orders[:, None] - self.basis.indices)
        return c.reshape(self.basis.shape)[index].conj()

    # For the checks of concrete data, ``x (..., d, n)``.

    def turns(self, x: np.ndarray) -> np.ndarray:
        """Angles of each point, in turns, that are alike if the points are."""
        k = self.periodic
        return x[..., :k, :] / np.array(self.period[:k])[:, None]

    def features(self, x: np.ndarray) -> list[np.ndarray]:
        """A few smooth functions of the points, each ``(..., n)``."""
        turns = np.moveaxis(self.turns(x), -2, 0)
        waves = (np.exp(2j * np.pi * k * angle) for angle in turns for k in (1, 2, 3))
        return [part for wave in waves for part in (wave.real, wave.imag)]

    def orders_needed(
        self, x: np.ndarray, widths: np.ndarray, w: np.ndarray
    ) -> np.ndarray:
        """The least orders that can be as narrow as the data, for the first angles."""
        return diagnostics.orders_needed(self.turns(x), widths, w[..., None, :])


def each_order(order: Any, name: str, most: int, ndim: int = 0) -> tuple[int, ...]:
    """A caller's order for each angle, of which there are ``ndim`` if it is given."""
    if np.ndim(order) != 1 or len(order) != (ndim or len(order) or 1):
        example = f"one order for each of the {ndim or 'd'} angles, such as (2, 2)"
        raise ValueError(f"{name} must give {example}, not {order!r}")
    orders = tuple(checks.integer(name, m, most=MAX_ORDER) for m in order)
    if (size := math.prod(m + 1 for m in orders)) > most:
        raise ValueError(
            f"{name} {orders} has {size:,} coefficients, above the limit of {most:,}"
        )
    return orders
