"""The basis of the sphere in longitude and colatitude."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import to_complex
from jaxnnts._likelihood.bases import Points
from jaxnnts._series.fourier import harmonics
from jaxnnts._series.meridian import meridian, on_meridian
from jaxnnts._series.spherical import AREA


class SphereBasis(Points):
    """``e^{ik·longitude}`` times the orthonormal functions of colatitude."""

    def is_valid(self, x: Array) -> Array:
        return super().is_valid(x) & on_meridian(x[1])

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.full((), -np.log(AREA), x.dtype)

    def table(self, x: Array) -> Array:
        around = to_complex(harmonics(x[0], self.order[0]).T).T
        b = around[:, None] * meridian(x[1], self.order[1]).T[None, :]
        return jnp.concatenate([b.real, b.imag]).reshape(self.rows, -1)
