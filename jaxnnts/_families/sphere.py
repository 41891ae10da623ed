"""Directions in space, as longitude and colatitude."""

import functools
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import matmul, to_complex
from jaxnnts._devices import visible
from jaxnnts._distributions.sphere import SphereNNTS
from jaxnnts._families.base import Family, checked_orders
from jaxnnts._families.observations import Given, Observations
from jaxnnts._likelihood.bases import Basis, Points
from jaxnnts._series.fourier import TURN, harmonics
from jaxnnts._series.meridian import meridian, on_meridian, recurrence


class SphereBasis(Points):
    """``e^{ik·longitude}`` times the orthonormal functions of colatitude."""

    def admits(self, x: Array) -> Array:
        return super().admits(x) & on_meridian(x[1])

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.full((), -np.log(2 * TURN), x.dtype)

    def table(self, x: Array) -> Array:
        around = to_complex(harmonics(x[0], self.order[0]).T).T
        b = around[:, None] * meridian(x[1], self.order[1]).T[None, :]
        return jnp.concatenate([b.real, b.imag]).reshape(self.rows, -1)


class Sphere(Family[SphereNNTS]):
    """A density per steradian."""

    name, argument = "sphere", "points"
    periodic = False

    @classmethod
    def of(cls, order: Any, period: Any, name: str) -> Self:
        orders = checked_orders(order, name, 2)
        return cls(orders, (checks.positive("period", period),) * 2)

    @functools.cached_property
    def basis(self) -> Basis:
        return SphereBasis(self.order)

    def distribution(self, c: Array) -> SphereNNTS:
        return SphereNNTS._unchecked(c, self.unit)

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        seen = super().observe(data, weights, nan_policy, given)
        if nan_policy != "propagate":
            _check_colatitudes(visible(seen.x), visible(seen.weights), self.unit)
        return seen

    def arcs(self, data: Observations) -> tuple[np.ndarray, float]:
        return data.x[..., :1, :] / self.unit, 0.0

    def mirror(self, c: Array, orders: Array) -> Array:
        change = jnp.asarray(recurrence(self.order[1])[1].astype(c.dtype))[orders[1]]
        rows = orders[0] - jnp.arange(self.basis.shape[0], dtype=orders.dtype)
        return matmul(c.reshape(self.basis.shape)[rows].conj(), change.T).ravel()


def _check_colatitudes(x: checks.AnyArray, w: checks.AnyArray, period: float) -> None:
    """Refuse second coordinates that are off the sphere, as latitudes would be."""
    xp = checks.namespace(x, w)
    x, w = xp.broadcast_arrays(x[..., 1, :], w)
    checks.require(
        on_meridian(x * (TURN / period)) | xp.isnan(x) | (w == 0),
        "the colatitude of points",
        x,
        f"is {{value:g}}, outside [0, {period / 2:g}]: a latitude must be subtracted "
        f"from {period / 4:g}, and degrees need period=360",
    )
