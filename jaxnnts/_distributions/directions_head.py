"""An output layer for directions in space."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._distributions import amplitude
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.methods import batched
from jaxnnts._series import spherical


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class DirectionsHead:
    """Turns a network's outputs into `Directions`, as `Head` does for angles.

    Each peak is an oval cluster or a girdle, and one smooth factor multiplies their
    mixture. Zeros give the uniform density, and all finite outputs are safe. It has no
    parameters and is hashable, so it can be a static field of a module.

    Args:
        order: The highest degree of the harmonics, up to 64. It sets the narrowest
            peak, and not the number of outputs: ``2√κ`` serves a concentration ``κ``.
        peaks: The number of peaks that can move by themselves.
        axial: Whether ``v`` and ``−v`` are one axis. Only even degrees are then used.

    Examples:
        >>> head = nnts.DirectionsHead(8)
        >>> dist = head(jnp.zeros((5, head.size)))
        >>> print(dist, dist[0].prob([0, 0, 1]).round(4))  # 1/(4π)
        Directions(order=8, batch_shape=(5,)) 0.0796
    """

    order: int
    peaks: int = 4
    axial: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "order", checks.integer("order", self.order, 0, 64))
        object.__setattr__(self, "peaks", checks.integer("peaks", self.peaks, 1, 256))
        object.__setattr__(self, "axial", bool(self.axial))

    @property
    def size(self) -> int:
        """How many outputs make one distribution."""
        return _layout(self).size

    def __call__(self, outputs: ArrayLike) -> Directions:
        """A batch of `Directions`, from real ``outputs`` of shape ``(..., size)``."""
        c = _coefficients(amplitude.checked_outputs(outputs, self.size), head=self)
        return Directions._unchecked(c, TURN / 2 if self.axial else TURN)


@functools.cache
def _grid(order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Longitudes, Gauss's nodes in ``z``, and the share of the sphere at each node."""
    z, weights = np.polynomial.legendre.leggauss(rows := max(3 * order // 2 + 2, 8))
    return np.arange(2 * rows) * np.pi / rows, z, weights / (4 * rows)


def _factors(highest: int, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The harmonics up to a degree, on the grid of an ``order``, in two factors.

    They are ``(m, longitudes)`` and ``(m, degree, rows)``, with ``m`` rising through
    zero. The last array finds each harmonic among the pairs of ``m`` and degree.
    """
    from scipy import special  # Slow to load.

    longitude, z, _ = _grid(order)
    signed, degree = np.mgrid[-highest : highest + 1, : highest + 1][..., None]
    m = np.minimum(abs(signed), degree)
    ratio = np.exp(special.gammaln(degree - m + 1) - special.gammaln(degree + m + 1))
    size = (-1.0) ** m * np.sqrt((2 * degree + 1) * ratio * np.where(m, 2, 1))
    turns = abs(signed[:, 0]) * longitude
    around = np.where(signed[:, 0] < 0, np.sin(turns), np.cos(turns))
    each = spherical.degrees(highest)
    places = (np.arange(each.size) - each**2 - each + highest) * (highest + 1) + each
    return around, size * special.lpmv(m, degree, z), places


@functools.cache
def _layout(head: DirectionsHead) -> amplitude.Layout:
    """Points run through the rows of the grid at each longitude in turn."""
    around, along, places = _factors(6, head.order)
    table = (around[:, None, :, None] * along[:, :, None]).reshape(13 * 7, -1)[places]
    degree, step = spherical.degrees(6), 2 if head.axial else 1

    def harmonics(highest: int) -> np.ndarray:
        """At the size of a cosine, over their frequency."""
        kept = (degree > 0) & (degree <= highest) & (degree % step == 0)
        return table[kept] * step / (2**0.5 * degree[kept, None])

    # The homes lie on a spiral of golden angles; those of axes, on one hemisphere.
    k = np.arange(head.peaks)
    z, turn = 1 - (2 * k + 1) / (step * head.peaks), k * np.pi * (3 - 5**0.5)
    ring = np.sqrt(1 - z**2)
    nearness = np.c_[ring * np.sin(turn), z, ring * np.cos(turn)] @ table[1:4] / 3**0.5
    longitude, _, areas = _grid(head.order)
    homes = amplitude.shared_out(step * nearness**step)
    homes += np.log(np.tile(areas, longitude.size))
    return amplitude.Layout(harmonics(2), harmonics(2 + 2 * step), homes, 0)


@batched(1)
def _coefficients(
    outputs: Float[AnyArray, "*batch size"], *, head: DirectionsHead
) -> Complex[Array, "*batch 1 N"]:
    around, along, places = _factors(head.order, head.order)
    longitude, z, areas = _grid(head.order)
    along = along * np.sqrt(areas)  # The amplitude holds the other root of the area.
    if head.axial:
        along[:, 1::2] = 0

    def transform(parts: Float[Array, "2 points batch"]) -> Float[Array, "N 2 batch"]:
        rings = jnp.moveaxis(parts.reshape(2, longitude.size, z.size, -1), 0, 2)
        waves = amplitude.product(around, rings.reshape(longitude.size, -1))
        sums = amplitude.product(along, waves.reshape(len(around), z.size, -1))
        return sums.reshape(-1, 2, parts.shape[-1])[places]

    return amplitude.coefficients(outputs, _layout(head), transform)[..., None, :]
