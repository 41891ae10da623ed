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

_TIED = 1e-6  # Values of a CDF that differ by rounding alone.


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
        found = self.lattice_of(data)
        coarse = found is not None and (found.size > 0) & (found.size < 360)
        return _watson(u, w, coarse)


def _watson(u: np.ndarray, w: np.ndarray, grouped: np.ndarray | bool) -> np.ndarray:
    """``U²`` of weighted values ``(..., n)`` of a CDF, against the uniform density.

    In rows that are ``grouped``, ties are one step, judged at its middle. Otherwise
    the height of the steps would swamp the lack of fit.
    """
    u = (u + np.where(grouped, _TIED, 0)) % 1
    order = u.argsort(-1)
    u, w = np.take_along_axis(u, order, -1), np.take_along_axis(w, order, -1)
    n = w.sum(-1, keepdims=True, dtype=float)
    p = w / n
    after = p.cumsum(-1)
    before = after - p
    if np.any(grouped):
        first = (np.diff(u, prepend=-1) > _TIED) | ~np.asarray(grouped)
        before = np.maximum.accumulate(np.where(first, before, 0), -1)
        ends = np.where(np.roll(first, -1, -1), after, 1)
        after = np.minimum.accumulate(ends[..., ::-1], -1)[..., ::-1]
    # The variance of the gap between the two CDFs, which is linear between the jumps.
    gap, within = u - (before + after) / 2, np.where(grouped, 0, p**3 / 12)
    variance = (p * gap**2 + within).sum(-1) - (p * gap).sum(-1) ** 2
    return n[..., 0] * variance
