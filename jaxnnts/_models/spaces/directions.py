"""Unit vectors and axes, under spherical harmonics: no direction is special."""

import functools
import math
from typing import ClassVar, Self

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._devices import visible
from jaxnnts._distributions.directions import (
    Directions,
    require_three_coordinates,
    require_unit_length,
)
from jaxnnts._inputs import frames, layout
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.gridded import Gridded, GriddedSphere
from jaxnnts._likelihood.harmonics import Harmonics
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, MAX_ORDER, Space
from jaxnnts._series.fourier import TURN
from jaxnnts._series.spherical import AREA


class UnitVectors(Space):
    """Its order is the highest degree, and its densities are per steradian."""

    name, argument, several_orders = "directions", "v", False
    one_square = squares = Directions
    volume, periodic = AREA, 0
    axial: ClassVar[bool] = False

    @classmethod
    def of(
        cls, order: object, period: object, name: str, most: int = MAX_COEFFICIENTS
    ) -> Self:
        degree = checks.integer(name, order, most=MAX_ORDER)
        if degree > (highest := math.isqrt(most) - 1):
            raise ValueError(
                f"{name} is {degree}, above the limit of {highest}: for finer detail, "
                'use fit_smooth(family="directions")'
            )
        space = cls((degree,), (TURN,))
        if np.ndim(period) or period not in (TURN, space.shown_period):  # type: ignore[arg-type]
            raise ValueError("unit vectors have no period: give it to unit_vectors")
        return space

    @functools.cached_property
    def basis(self) -> Basis:
        return Harmonics(self.order, self.axial)

    @functools.cached_property
    def gridded(self) -> Gridded:
        return GriddedSphere(self.order, self.basis)

    @property
    def one_square_shape(self) -> tuple[int, ...]:
        return 1, self.basis.size

    @property
    def shown_period(self) -> float:
        """As `Directions` has it."""
        return TURN / 2 if self.axial else TURN

    def counts(self, orders: AnyArray) -> tuple[AnyArray, AnyArray]:
        degree = orders[..., 0]
        if self.axial:
            return (degree + 1) * (degree + 2) // 2, (degree + 1) * (2 * degree + 1)
        return (degree + 1) ** 2, (2 * degree + 1) ** 2

    def reach(self, orders: np.ndarray) -> np.ndarray:
        return orders[..., 0]

    def read(self, name: str, data: object, weights: object, policy: str) -> DataSets:
        require_three_coordinates(name, frames.shape_of_first(data))
        seen = layout.as_given(name, data, weights, policy, 3)
        if policy != "propagate":
            x, w = visible(seen.x), visible(seen.weights)
            xp = checks.namespace(x, w)
            x, unused = xp.broadcast_arrays(x.swapaxes(-1, -2), w[..., None] == 0)
            require_unit_length(name, x, unused[..., 0])
        return seen._replace(x=seen.x.astype(seen.weights.dtype, copy=False))

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        z, around = 2 * u[..., 1, :] - 1, TURN * u[..., 0, :]
        radius = np.sqrt(1 - z**2)
        return np.stack([radius * np.cos(around), radius * np.sin(around), z], -2)

    def conjugate(self, c: Array, orders: Array) -> Array:
        return c.conj()

    def turns(self, x: np.ndarray) -> np.ndarray:
        """Longitude and colatitude; of an axis, those of one chosen end."""
        first, second, z = np.moveaxis(x, -2, 0)
        if self.axial:
            sign = np.sign(np.where(z != 0, z, np.where(second != 0, second, first)))
            first, second, z = sign * first + 0.0, sign * second + 0.0, abs(z)
        both = np.arctan2(second, first), np.arctan2(np.hypot(first, second), z)
        return np.stack(both, -2) / TURN

    def features(self, x: np.ndarray) -> list[np.ndarray]:
        """The coordinates and their products, which a rotation only mixes."""
        each = list(np.moveaxis(x, -2, 0))
        return each * (not self.axial) + [a * b for a in each for b in each]

    def orders_needed(
        self, x: np.ndarray, widths: np.ndarray, w: np.ndarray
    ) -> np.ndarray:
        """At degree ``L``, ``E cos²`` about an axis is under ``cos²(2.405/(L + 2.5))``.

        The sample's is taken less three standard errors, about its principal axis.
        """
        x = np.where(w[..., None, :] > 0, x, 0.0)
        n = w.sum(-1, dtype=float).clip(1e-300)
        axis = np.linalg.eigh((x * w[..., None, :]) @ x.swapaxes(-1, -2))[1][..., -1:]
        along = (axis * x).sum(-2) ** 2 / (x**2).sum(-2).clip(0.5)
        mean = (w * along).sum(-1) / n
        spread = np.sqrt((w * (along - mean[..., None]) ** 2).sum(-1)) / n
        angle = np.arccos(np.sqrt((mean - 3 * spread).clip(0, 1 - 1e-12)))
        return np.ceil(2.405 / angle - 2.5).clip(0).astype(int)[..., None]


class Axes(UnitVectors):
    """``v`` and ``−v`` are one point. Densities are still over the whole sphere."""

    name, axial = "axes", True
