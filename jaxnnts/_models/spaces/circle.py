"""One angle."""

from typing import Self

from jaxnnts import _checks as checks
from jaxnnts._distributions.circle import NNTS
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, Space


class Circle(Space):
    name, argument = "circle", "theta"
    vectors = several_orders = False
    one_square = NNTS

    @classmethod
    def of(
        cls, order: object, period: object, name: str, most: int = MAX_COEFFICIENTS
    ) -> Self:
        highest = checks.integer(name, order, most=most - 1)
        return cls((highest,), (checks.positive("period", period),))
