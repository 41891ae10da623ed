"""Several angles at once."""

import functools
from typing import Any, Self

from jax import Array

from jaxnnts._distributions.torus import TorusNNTS, periods
from jaxnnts._families.base import Family, checked_orders
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.torus import fourier_basis


class Torus(Family[TorusNNTS]):
    """The square of a trigonometric sum in ``d`` angles, each with its own period."""

    name, argument = "torus", "angles"

    @classmethod
    def of(cls, order: Any, period: Any, name: str) -> Self:
        orders = checked_orders(order, name)
        return cls(orders, periods(period, len(orders)))

    @functools.cached_property
    def basis(self) -> Basis:
        return fourier_basis(self.order)

    def distribution(self, c: Array) -> TorusNNTS:
        return TorusNNTS._unchecked(c, self.unit)

    @property
    def unit(self) -> tuple[float, ...]:
        return self.period
