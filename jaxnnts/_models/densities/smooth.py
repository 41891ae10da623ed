"""Densities of high order, held smooth by Good and Gaskins's penalty ``∫(√f)′²``."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import fix_phase, normalize
from jaxnnts._likelihood.amplitude import real_maximum
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._models.densities.base import Density, Search, WarmStart
from jaxnnts._series.fourier import from_waves


class Smooth(Density):
    """Of even order ``M``, with frequencies counted from ``M/2``.

    The penalty is that of the amplitude, which as a rule ends real and positive. Other
    vectors with its density have a larger one, so only its phase is made canonical.
    """

    kind = family = "smooth"
    extras = ("penalty",)
    counted = regular = False
    # Not concave: an amplitude that changes sign can stay that way.
    search = Search(first_order=True)

    def canonical(self, z: Array, sample: Sample) -> Array:
        middle = jnp.where(self._frequencies(sample.orders) == 0, z, 0)
        return z * normalize(middle.sum(keepdims=True)).conj()

    def roughness(self, orders: Array) -> Array:
        return self._frequencies(orders) ** 2

    def warm_start(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> WarmStart:
        """Its steps are not counted."""
        assert sample.penalty is not None
        # A lower order lies at the start of c, but in the middle of the real waves.
        shift = (self.space.order[0] - sample.orders[0]) // 2
        penalty = jnp.roll(jnp.where(sample.mask, sample.penalty, jnp.inf), shift)
        uniform = jnp.zeros_like(penalty).at[penalty.size // 2].set(1)
        run = real_maximum(total, penalty, uniform, tol)
        c = jnp.roll(from_waves(run.point.c), -shift)
        return WarmStart(c, run.converged, jnp.int32(0))

    def to_chart(self, c: Array, sample: Sample) -> Array:
        return fix_phase(c)

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        return self.canonical(normalize(z), sample), sample.extras

    def _frequencies(self, orders: Array) -> Array:
        return self.space.basis.indices[0] - orders[0] // 2
