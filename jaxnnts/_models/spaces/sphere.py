"""The sphere of the published family, in longitude and colatitude."""

import functools
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import matmul
from jaxnnts._devices import fetch, visible
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.sphere import SphereMixture, SphereNNTS
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.sphere import SphereBasis
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, Space, each_order
from jaxnnts._series.fourier import TURN
from jaxnnts._series.meridian import on_meridian, recurrence
from jaxnnts._series.spherical import AREA

_FAR = 15  # Degrees.
_MISSED = 10  # Points that the density at the peak would put within that of it.
_LOOKED_AT = 256  # Data sets of a batch.


class Sphere(Space):
    """Its densities are per steradian."""

    name, argument = "sphere", "points"
    one_square, squares = SphereNNTS, SphereMixture
    volume, periodic = AREA, 1

    @classmethod
    def of(
        cls, order: object, period: object, name: str, most: int = MAX_COEFFICIENTS
    ) -> Self:
        orders = each_order(order, name, most, 2)
        return cls(orders, (checks.positive("period", period),) * 2)

    @functools.cached_property
    def basis(self) -> Basis:
        return SphereBasis(self.order)

    def read(self, name: str, data: object, weights: object, policy: str) -> DataSets:
        points, period = super().read(name, data, weights, policy), self.period[0]
        for column in getattr(frames.first_set(data), "columns", ()):
            if frames.names_a_latitude(column):
                checks.warn(
                    f"the column {column!r} is named as a latitude, but {name} are "
                    "read as longitude and then colatitude, which is zero at the north "
                    "pole: use fit_directions on unit_vectors(longitude=, latitude=)"
                )
        if policy == "propagate":
            return points
        x, w = visible(points.as_read), visible(points.weights)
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

    def warn_of_fit(self, dist: Distribution, data: DataSets) -> None:
        """Near a pole a high density has little mass, so a fit may leave one."""
        batch, unit = dist.batch_shape, TURN / self.period[0]
        rows = np.arange(np.prod(batch, dtype=int))[:_LOOKED_AT]
        data = data._replace(batch=batch, extras={}).usable().rows(rows)
        c = fetch(dist.c).reshape(-1, *dist.c.shape[len(batch) :])[rows]
        grid = np.mgrid[:360:10, :181:10].reshape(2, -1).T
        values = fetch(dist._unchecked(c, 360.0).prob(grid[:, None]))
        peak, used = grid[values.argmax(0)], data.weights > 0

        x = np.where(used[:, None], data.x, 0) * unit
        east, down = np.radians(peak.T)[..., None]
        across = np.sin(down) * np.sin(x[:, 1]) * np.cos(east - x[:, 0])
        nearest = np.where(used, np.cos(down) * np.cos(x[:, 1]) + across, -1).max(1)
        rim = np.cos(np.radians(_FAR))
        expected = used.sum(1) * values.max(0) * TURN * (1 - rim)
        if (far := (nearest < rim) & (expected > _MISSED)).any():
            flags = np.zeros(batch, bool)
            flags.flat[rows] = far
            distance = np.degrees(np.arccos(nearest[far][0]))
            checks.warn(
                f"the density{checks.which(flags)} peaks at colatitude "
                f"{peak[far][0, 1]}°, {distance:.0f}° from "
                "the nearest point: this family depends on where the poles are. Use "
                'fit_directions, or fit_smooth(family="directions")'
            )

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        colatitude = np.arccos(1 - 2 * u[..., 1, :]) / TURN
        return super().from_uniforms(np.stack([u[..., 0, :], colatitude], -2))

    def conjugate(self, c: Array, orders: Array) -> Array:
        change = jnp.asarray(recurrence(self.order[1])[1].astype(c.dtype))[orders[1]]
        rows = orders[0] - jnp.arange(self.basis.shape[0], dtype=orders.dtype)
        return matmul(c.reshape(self.basis.shape)[rows].conj(), change.T).ravel()
