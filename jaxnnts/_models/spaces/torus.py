"""Several angles, each with its own period."""

from typing import Self

from jaxnnts._distributions.torus import TorusMixture, TorusNNTS, periods
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, Space, each_order


class Torus(Space):
    name, argument = "torus", "angles"
    one_square, squares = TorusNNTS, TorusMixture

    @classmethod
    def of(
        cls, order: object, period: object, name: str, most: int = MAX_COEFFICIENTS
    ) -> Self:
        orders = each_order(order, name, most)
        return cls(orders, periods(period, len(orders)))

    @property
    def shown_period(self) -> tuple[float, ...]:
        return self.period
