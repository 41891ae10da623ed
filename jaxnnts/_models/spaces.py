"""Where the data lie: each space has a basis, a distribution and some geometry."""

import dataclasses
import functools
import math
from typing import ClassVar, NamedTuple

import numpy as np

from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._bases.base import Basis
from jaxnnts._bases.sphere import Harmonics, SphereBasis
from jaxnnts._bases.waves import fourier_basis
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.sphere import SphereMixture, SphereNNTS
from jaxnnts._distributions.torus import TorusMixture, TorusNNTS
from jaxnnts._series.spherical import AREA

MAX_COEFFICIENTS = 1025
MAX_ORDER = MAX_COEFFICIENTS - 1


class Notation(NamedTuple):
    """How a caller writes the things of a space.

    Attributes:
        argument: The name of its points.
        order: Its order, as one number or as one for each angle.
        period: Its period, likewise.
        periodic: How many of a point's coordinates, from the first, wrap round.
        vectors: Whether a point has an axis of its own.
    """

    argument: str
    order: int | tuple[int, ...]
    period: float | tuple[float, ...]
    periodic: int
    vectors: bool = True

    @property
    def several_orders(self) -> bool:
        return isinstance(self.order, tuple)


@dataclasses.dataclass(frozen=True)
class Space:
    """A sample space, with its basis up to an order. The methods are the torus's.

    Attributes:
        order: The highest frequency in each angle.
        period: One full turn of each angle, in the caller's unit.
        name: What `Fit.family` and saved fits call it.
    """

    order: tuple[int, ...]
    period: tuple[float, ...]

    name: ClassVar[str]

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation("angles", self.order, self.period, len(self.period))

    @functools.cached_property
    def basis(self) -> Basis:
        """For exact points."""
        return fourier_basis(self.order)

    def distribution(self, c: AnyArray, several: bool) -> Distribution:
        """Of unit vectors ``c``, with an axis of squares if there are ``several``."""
        return (TorusMixture if several else TorusNNTS)._unchecked(c, self.period)

    @property
    def volume(self) -> float:
        """One over the uniform density."""
        return math.prod(self.period)

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        """Uniform points ``(..., d, n)``, from as many uniform numbers."""
        return u * np.array(self.period)[:, None]

    def even_points(self, count: int) -> np.ndarray:
        """``(d, count)``, which fill the space evenly."""
        d = len(self.period) if self.notation.periodic else 2
        steps = np.r_[1 / count, 2 ** (np.arange(1, d) / d)]
        return self.from_uniforms(steps[:, None] * (np.arange(count) + 0.5) % 1)

    def turns(self, x: np.ndarray) -> np.ndarray:
        """Angles in turns, of points ``(..., d, n)``. Like points have like angles."""
        k = self.notation.periodic
        return x[..., :k, :] / np.array(self.period[:k])[:, None]

    def features(self, x: np.ndarray) -> list[np.ndarray]:
        """A few smooth functions of the points, each ``(..., n)``."""
        turns = np.moveaxis(self.turns(x), -2, 0)
        waves = (np.exp(2j * np.pi * k * angle) for angle in turns for k in (1, 2, 3))
        return [part for wave in waves for part in (wave.real, wave.imag)]


class Torus(Space):
    """Several angles, each with its own period."""

    name = "torus"


class Circle(Space):
    """One angle."""

    name = "circle"

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation("theta", self.order[0], self.period[0], 1, vectors=False)

    def distribution(self, c: AnyArray, several: bool) -> Distribution:
        return NNTS._unchecked(c, self.period[0])


class Sphere(Space):
    """The sphere of the published family, in longitude and colatitude."""

    name, volume = "sphere", AREA

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation("points", self.order, self.period[0], 1)

    @functools.cached_property
    def basis(self) -> Basis:
        return SphereBasis(self.order)

    def distribution(self, c: AnyArray, several: bool) -> Distribution:
        return (SphereMixture if several else SphereNNTS)._unchecked(c, self.period[0])

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        colatitude = np.arccos(1 - 2 * u[..., 1, :]) / TURN
        return super().from_uniforms(np.stack([u[..., 0, :], colatitude], -2))


class UnitVectors(Space):
    """Directions, under spherical harmonics. Its order is their highest degree."""

    name, volume = "directions", AREA

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation("v", self.order[0], TURN, 0)

    @functools.cached_property
    def basis(self) -> Basis:
        return Harmonics(self.order)

    def distribution(self, c: AnyArray, several: bool) -> Distribution:
        return Directions._unchecked(c, self.notation.period)

    def from_uniforms(self, u: np.ndarray) -> np.ndarray:
        z, around = 2 * u[..., 1, :] - 1, TURN * u[..., 0, :]
        radius = np.sqrt(1 - z**2)
        return np.stack([radius * np.cos(around), radius * np.sin(around), z], -2)

    def turns(self, x: np.ndarray) -> np.ndarray:
        """Longitude and colatitude."""
        first, second, z = np.moveaxis(x, -2, 0)
        both = np.arctan2(second, first), np.arctan2(np.hypot(first, second), z)
        return np.stack(both, -2) / TURN

    def features(self, x: np.ndarray) -> list[np.ndarray]:
        """The coordinates and their products, which a rotation only mixes."""
        each = list(np.moveaxis(x, -2, 0))
        return each + [a * b for a in each for b in each]


class Axes(UnitVectors):
    """``v`` and ``−v`` are one point. Densities are still over the whole sphere."""

    name = "axes"

    @functools.cached_property
    def notation(self) -> Notation:
        return Notation("v", self.order[0], TURN / 2, 0)

    @functools.cached_property
    def basis(self) -> Basis:
        return Harmonics(self.order, axial=True)

    def turns(self, x: np.ndarray) -> np.ndarray:
        """Those of one chosen end."""
        first, second, z = np.split(x, 3, -2)
        sign = np.sign(np.where(z != 0, z, np.where(second != 0, second, first)))
        return super().turns(sign * x + 0.0)

    def features(self, x: np.ndarray) -> list[np.ndarray]:
        return super().features(x)[3:]


def reach(space: Space, orders: np.ndarray) -> np.ndarray:
    """The highest frequency of a real amplitude at ``orders``, ``(..., d)``."""
    return orders.max(-1) / (2 if space.notation.periodic else 1)
