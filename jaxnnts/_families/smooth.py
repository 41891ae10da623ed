"""Densities of high order, held smooth by Good and Gaskins's penalty ``∫(√f)′²``."""

import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import fix_phase, normalize
from jaxnnts._families.circle import Circle
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._likelihood.starts import penalised_start


class Smooth(Circle):
    """Of even order ``M``, with frequencies counted from ``M/2``.

    The penalty is that of the amplitude, which as a rule ends real and positive. Other
    vectors with its density have a larger one, so only its phase is made canonical.
    """

    name = "smooth"

    @property
    def concave(self) -> bool:
        return False  # Starts whose amplitude changes sign can stay that way.

    @property
    def starts(self) -> int:
        return 0

    @property
    def regular(self) -> bool:
        return False

    def roughness(self, orders: Array) -> Array:
        return self._from_middle(orders) ** 2

    def start(self, total: Summation, data: Sample) -> Array:
        uniform = self._from_middle(data.orders) == 0
        return penalised_start(total, data, uniform)

    def canonical(self, c: Array, orders: Array, axis: None) -> Array:
        middle = jnp.where(self._from_middle(orders) == 0, c, 0).sum(keepdims=True)
        return c * normalize(middle).conj()

    def posed_start(self, c: Array, axis: None) -> Array:
        return fix_phase(c)

    def from_chart(self, z: Array, orders: Array, axis: None) -> tuple[Array, None]:
        return self.canonical(normalize(z), orders, None), None

    def _from_middle(self, orders: Array) -> Array:
        return self.basis.indices[0] - orders[0] // 2
