"""Densities of high order, held smooth by Good and Gaskins's penalty ``∫(√f)′²``."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import fix_phase, normalize
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.starts import penalised_start
from jaxnnts._models.densities.base import Density, Search


class Smooth(Density):
    """Of even order ``M``, with frequencies counted from ``M/2``.

    The penalty is that of the amplitude, which as a rule ends real and positive. Other
    vectors with its density have a larger one, so only its phase is made canonical.
    """

    kind = family = "smooth"
    extras = ("penalty",)
    counted = regular = False
    search = Search()  # Not concave: an amplitude that changes sign can stay that way.

    def canonical(self, z: Array, sample: Sample) -> Array:
        middle = jnp.where(self._frequencies(sample.orders) == 0, z, 0)
        return z * normalize(middle.sum(keepdims=True)).conj()

    def roughness(self, orders: Array) -> Array:
        return self._frequencies(orders) ** 2

    def warm_start(self, sample: Sample, total: Summation) -> Array:
        return penalised_start(total, sample, self._frequencies(sample.orders) == 0)

    def to_chart(self, c: Array, sample: Sample) -> Array:
        return fix_phase(c)

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        return self.canonical(normalize(z), sample), sample.extras

    def _frequencies(self, orders: Array) -> Array:
        return self.space.basis.indices[0] - orders[0] // 2
