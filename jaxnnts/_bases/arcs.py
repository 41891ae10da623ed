"""The Fourier basis, averaged over arcs of the circle."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._bases.base import Basis
from jaxnnts._series import fourier
from jaxnnts._series.fourier import TURN
from jaxnnts.core._matrices import Toeplitz


class Arcs(Basis):
    """``x = (middle, width)``, and a value is the mean of the squared amplitude.

    A width of zero is an exact angle, and an infinite one says nothing.
    """

    def table(self, x: Array) -> Toeplitz:
        # A sinc, not a difference of two integrals, so narrow arcs lose nothing.
        k = jnp.arange(self.size, dtype=x.dtype)
        damping = jnp.tile(jnp.sinc(jnp.outer(k, x[1]) / TURN), (2, 1))
        return Toeplitz(fourier.harmonics(x[0], *self.order) * damping)

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.isfinite(x).all(0) & (x[1] >= 0), x[1] == jnp.inf

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.log(jnp.where(x[1] > 0, x[1] / TURN, 1 / period[0]))


class Cells(Arcs):
    """The few arcs of a table of counts, each of some width."""

    def screen(self, x: Array) -> tuple[Array, Array | bool]:
        return jnp.isfinite(x).all(0) & (x[1] > 0), False
