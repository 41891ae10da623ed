"""What a density must say of itself, so that nothing else need ask which it is."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import fix_phase, normalize
from jaxnnts._checks import AnyArray
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.certificate import Certificate, certify
from jaxnnts._likelihood.cost import evaluate
from jaxnnts._likelihood.sample import Sample, Summation, penalty_of
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS, Space
from jaxnnts._series.fourier import TURN
from jaxnnts.optim._sphere import Point

# From a caller's angles and weights to data sets, as the observation reads them.
Reader = Callable[[object, object], DataSets]
Given = Mapping[str, object]  # Some of the `EXTRAS`, as a caller gave them.


class Search(NamedTuple):
    """What is known of a density's maximum, and so how it is sought and judged.

    Attributes:
        concave: Whether any start reaches the global one (Fejér–Riesz). Densities that
            touch zero are then the boundary of the family.
        bound_closes: Whether the certificate is sure to reach zero there.
        starts: How many random starts it needs; 0 for one that is not random.
        copies: How many times over it holds the data.
        minimum_phase: Whether `Density.canonical` is just `roots.minimum_phase`.
        first_order: Whether `Density.warm_start` is where every method must begin. As a
            rule it is the maximum already.
        newton: Whether Newton's steps, and any other method, can go on from there.
    """

    concave: bool = False
    bound_closes: bool = False
    starts: int = 0
    copies: int = 1
    minimum_phase: bool = False
    first_order: bool = False
    newton: bool = True


class WarmStart(NamedTuple):
    """Where first-order steps end, whether they came to rest, and how many count."""

    c: Array
    converged: Array
    iterations: Array


@dataclasses.dataclass(frozen=True)
class Density(abc.ABC):
    """A family of densities on a space; hashable. Only two methods are abstract.

    Attributes:
        space: With the order and the period.
        rank: How many squares ``c`` has.
        kind: What saved fits call it.
        family: What `Fit.family` calls it; if None, the observation or the space do.
        spaces: The names of those on which it has a meaning.
        extras: Which of the `EXTRAS` a fit of it must have.
        optional: Those that it may have.
        counted: Whether its parameters are counted, for AIC and tests.
        regular: Whether the Hessian of its cost is the information of its parameters.
        most_coefficients: In one square.
    """

    space: Space
    rank: int = 1

    kind: ClassVar[str]
    family: ClassVar[str | None] = None
    spaces: ClassVar[tuple[str, ...]] = ("circle",)
    extras: ClassVar[tuple[str, ...]] = ()
    optional: ClassVar[tuple[str, ...]] = ()
    counted: ClassVar[bool] = True
    regular: ClassVar[bool] = True
    most_coefficients: ClassVar[int] = MAX_COEFFICIENTS

    @property
    @abc.abstractmethod
    def search(self) -> Search: ...

    @abc.abstractmethod
    def canonical(self, z: Array, sample: Sample) -> Array:
        """The one ``c`` that a fit returns, for the maximum ``z`` of `searched`."""

    # What ``c`` means.

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one ``c``, as the caller sees it."""
        return self.space.one_square_shape

    def distribution(self, c: AnyArray, rows: AnyArray | None = None) -> Distribution:
        """Of unit vectors ``(..., *shape)``, at any `whitened` ``rows``."""
        return self.space.one_square._unchecked(c, self.space.shown_period)

    def whitened(self, x: object, extras: Mapping[str, AnyArray]) -> AnyArray:
        """A caller's rows of covariates, ``(..., p)``."""
        raise TypeError("give at, the rows to predict, just if the fit is a regression")

    def slot_moments(
        self, c: AnyArray, data: DataSets, k: int = 1
    ) -> np.ndarray | None:
        """``E e^{ikθ}`` of each slot of usable data, if that differs between them."""
        return None

    def parameters(self, orders: AnyArray) -> AnyArray:
        """Free real parameters at ``orders``, ``(..., d)``."""
        return 2 * ((orders + 1).prod(-1, dtype=orders.dtype) - 1)

    def rank_of(self, c: Array) -> int | Array:
        """How many of the squares matter."""
        return self.rank

    def roughness(self, orders: Array) -> Array:
        """The diagonal of ``K`` for a penalty of one, if it takes a penalty."""
        raise NotImplementedError

    def at(self, order: tuple[int, ...]) -> Self:
        space = dataclasses.replace(self.space, order=order)
        return dataclasses.replace(self, space=space)

    def in_radians(self) -> Self:
        """All that the solver needs, and so all that makes a new compilation."""
        space = dataclasses.replace(self.space, period=(TURN,) * len(self.space.period))
        return dataclasses.replace(self, space=space)

    # What it needs besides angles.

    def read(
        self, angles: Reader, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        """A caller's data, with its `extras`, under the ``nan_policy``."""
        return angles(data, weights)

    def basis(self, angles: Basis) -> Basis:
        """How a slot becomes a matrix, given how its angles do."""
        return angles

    # Its maximum, for one clean data set.

    def estimate_extras(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> tuple[Mapping[str, Array], Array]:
        """The extras at which ``c`` is then fitted, and whether they converged."""
        return sample.extras, jnp.array(True)

    def searched(self, sample: Sample) -> Sample:
        """The data whose unconstrained maximum is this family's."""
        return sample

    def warm_start(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> WarmStart:
        """Its own first-order steps, if it has any."""
        raise NotImplementedError

    def certify(self, sample: Sample, total: Summation, c: Array) -> Certificate:
        return certify(sample, total, c)

    def penalty_of(self, c: Array, sample: Sample) -> Array | float:
        """What its cost adds to minus the mean log-likelihood."""
        return penalty_of(c, sample.penalty)

    # Coordinates in which the maximum is isolated, for derivatives and errors.

    def to_chart(self, c: Array, sample: Sample) -> Array:
        """``c`` as a point ``z``, which is also a start for the `searched` data."""
        return c

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        """``c`` and the extras; they ignore moves along the normals at ``z``."""
        return fix_phase(normalize(z)), sample.extras

    def chart_cost(self, sample: Sample, z: Array, curvature: bool) -> Point:
        return evaluate(self.searched(sample), z, curvature)
