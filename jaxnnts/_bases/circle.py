"""The Fourier basis of one angle."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._bases.base import Basis, indices
from jaxnnts._batch.task import Size
from jaxnnts._series import fourier
from jaxnnts.core._features import Amplitudes
from jaxnnts.core._matrices import at_frequencies, harmonic_sums


class Fourier(Basis):
    """``e^{ikθ}`` on the circle; a subclass has the torus."""

    @property
    def footprint(self) -> Size:
        size = Size.of_one_square(self.size)
        return size._replace(per_slot=3 * self.size)

    def table(self, x: Array) -> "Waves":
        (order,), theta = self.order, x[0]
        harmonics, odd = fourier.harmonics(theta, order), order % 2
        source = fourier.harmonics(theta / 2, order) if odd else harmonics
        used = slice(1, None, 2) if odd else slice(order // 2 + 1)
        cos, sin = (part[used] for part in jnp.split(source, 2))
        waves = jnp.concatenate([lax.rev((cos - sin)[1 - odd :], [0]), cos + sin])
        return Waves(self, x, waves, [harmonics])


class Waves(Amplitudes):
    """The table of a Fourier basis at the angles ``x``.

    Frequencies are counted from ``M/2``, which changes no modulus. They then come in
    opposite pairs, so the ``N`` real ``waves``, cosine plus sine, give every amplitude.

    A product of two functions of the basis is again one. So a sum over the data needs
    only the ``harmonics`` up to ``M``: `combine` is Toeplitz, `curvature` is Hankel,
    and on the circle a Newton step costs O(nM).
    """

    def __init__(
        self, basis: Fourier, x: Array, waves: Array, harmonics: list[Array]
    ) -> None:
        self.basis, self.x, self.waves, self.harmonics = basis, x, waves, harmonics

    def in_waves(self, c: Array) -> tuple[Array, Array]:
        return fourier.in_waves(c)

    def sums(self, v: Array) -> Array:
        """``Σ v e^{ik·θ}`` for every ``k`` from ``−M`` to ``M`` on each axis, flat."""
        return harmonic_sums(self.harmonics[0], v)

    def combine(self, v: Array) -> Array:
        places = self._places()
        return at_frequencies(self.sums(v), places - places[:, None])

    def curvature(self, c: Array, v: Array) -> Array:
        (re, im), places = self.amplitude(c), self._places()
        a, b = self.sums(v * (re**2 - im**2)), self.sums(2 * v * re * im)
        # Four Hankel blocks in one lookup. XLA is slow to join separate ones.
        sums = jnp.concatenate([b.imag - a.real, a.real - b.imag, a.imag + b.real])
        k = places[-1] - places - places[:, None]
        return at_frequencies(
            2 * sums, np.block([[k, k + a.size], [k + a.size, k - a.size]])
        )

    def _places(self) -> np.ndarray:
        """Each function's place among the `sums`. Places add as frequencies do."""
        return np.ravel_multi_index(tuple(indices(self.basis.shape)), box(self.basis))


def box(basis: Basis) -> list[int]:
    """How many frequencies of a density each axis has."""
    return [2 * m + 1 for m in basis.order]
