"""Exact angles on the circle."""

import functools
from typing import Any, ClassVar, Self

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families.base import MAX_COEFFICIENTS, Family, Maximum
from jaxnnts._families.observations import Observations
from jaxnnts._likelihood.bases import Basis, Fourier


class Circle(Family[NNTS]):
    """Any density of one angle."""

    name: ClassVar[str] = "circle"
    argument: ClassVar[str] = "theta"
    vectors = False
    tested_by_ratio: ClassVar[bool] = False

    @classmethod
    def of(cls, order: Any, period: Any, name: str) -> Self:
        order = checks.integer(name, order, most=MAX_COEFFICIENTS - 1)
        return cls((order,), (checks.positive("period", period),))

    @functools.cached_property
    def basis(self) -> Basis:
        return Fourier(self.order)

    def distribution(self, c: Array) -> NNTS:
        return NNTS._unchecked(c, self.unit)

    def discrepancy(
        self, dist: NNTS, loglik: np.ndarray, data: Observations, maximum: Maximum
    ) -> np.ndarray:
        """Watson's ``U²``."""
        x, w = np.broadcast_arrays(np.nan_to_num(data.x[..., 0, :]), data.weights)
        u = np.moveaxis(np.asarray(dist.cdf(np.moveaxis(x, -1, 0)), float), 0, -1)
        return watson(u % 1, w)


def watson(u: np.ndarray, w: np.ndarray) -> np.ndarray:
    """``U²`` of weighted values ``(..., n)`` in ``[0, 1)``, against uniform."""
    order = u.argsort(-1)
    u, w = np.take_along_axis(u, order, -1), np.take_along_axis(w, order, -1)
    n = w.sum(-1, keepdims=True, dtype=float)
    p = w / n
    # The variance of the gap between the two CDFs, which is linear between the jumps.
    gap = u - (p.cumsum(-1) - p / 2)
    variance = (p * gap**2 + p**3 / 12).sum(-1) - (p * gap).sum(-1) ** 2
    return n[..., 0] * variance
