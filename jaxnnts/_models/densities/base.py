"""What a density must say of itself, so that nothing else need ask which it is."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple, Self

from jax import Array

from jaxnnts._base.arrays import fix_phase, normalize
from jaxnnts._base.checks import AnyArray
from jaxnnts._bases.base import Basis
from jaxnnts._batch.task import Size
from jaxnnts._distributions.base import Distribution
from jaxnnts._models.sample import Sample
from jaxnnts._models.spaces import MAX_COEFFICIENTS, Space
from jaxnnts.core._options import Search
from jaxnnts.core._problem import with_hessian
from jaxnnts.core._solve import Outcome
from jaxnnts.optim._sphere import Point

Estimates = Mapping[str, Array]  # Those of the `EXTRAS` that a fit works out.


class Description(NamedTuple):
    """The facts about a family that its order does not change.

    Attributes:
        kind: What saved fits call it.
        family: What `Fit.family` calls it; if None, the observation or the space do.
        spaces: The names of those on which it has a meaning.
        extras: Which of the `EXTRAS` a fit of it must have.
        optional: Those that it may have.
        estimated: Those that it finds for itself.
        counted: Whether its parameters are counted, for AIC and tests.
        regular: Whether the Hessian of its cost is the information of its parameters.
        most_coefficients: In one square.
    """

    kind: str
    family: str | None = None
    spaces: tuple[str, ...] = ("circle",)
    extras: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    counted: bool = True
    regular: bool = True
    most_coefficients: int = MAX_COEFFICIENTS


class Effort(NamedTuple):
    """What a fit takes, for planning a batch.

    Attributes:
        size: The work of one start, for one square.
        starts: How many random starts it has by default; 0 for one that is not random.
        bound_closes: Whether any start leads to a proven maximum.
        orders: Those that small work is padded to, so that compilations recur.
        has_kernel: Whether `_kernel` can fit it.
    """

    size: Size
    starts: int = 0
    bound_closes: bool = False
    orders: tuple[int, ...] = ()
    has_kernel: bool = False


def plain_point(sample: Sample, c: Array) -> Array:
    return fix_phase(sample.coordinates().point(c))


def plain_coefficients(sample: Sample, z: Array) -> tuple[Array, Estimates]:
    return fix_phase(normalize(sample.coordinates().coefficients(z))), {}


def _plain_cost(sample: Sample, z: Array, curvature: bool) -> Point:
    return with_hessian(sample.problem(), z, curvature)


class Chart(NamedTuple):
    """Coordinates ``z`` in which the maximum is isolated, for derivatives and errors.

    Attributes:
        point: ``z`` for the coefficients ``c``.
        coefficients: ``c`` and any estimates at ``z``. They ignore moves along the
            normals there.
        cost: The cost at ``z``, with its Hessian if that is asked for.
        charge: What that cost adds to minus the mean log-likelihood, at ``c``.
    """

    point: Callable[[Sample, Array], Array] = plain_point
    coefficients: Callable[[Sample, Array], tuple[Array, Estimates]] = (
        plain_coefficients
    )
    cost: Callable[[Sample, Array, bool], Point] = _plain_cost
    charge: Callable[[Sample, Array], Array | float] = lambda sample, c: 0.0


@dataclasses.dataclass(frozen=True)
class Density(abc.ABC):
    """A hashable family of densities on a ``space``, each of ``rank`` squares."""

    space: Space
    rank: int = 1

    description: ClassVar[Description]
    chart: ClassVar[Chart] = Chart()

    @abc.abstractmethod
    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        """The certified maximum of one data set, its flat ``c``, and any estimates."""

    @abc.abstractmethod
    def effort(self, basis: Basis) -> Effort:
        """What `maximize` takes, for observations of this basis."""

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one ``c``, as the caller sees it."""
        return self.space.basis.shape

    @property
    def refuses_exposure(self) -> str | None:
        """Why it cannot be fitted under uneven exposure, if it cannot."""
        return None

    def distribution(self, c: AnyArray) -> Distribution:
        """Of unit vectors ``(..., *shape)``."""
        return self.space.distribution(c, len(self.shape) > len(self.space.basis.shape))

    def parameters(self, orders: AnyArray) -> AnyArray:
        """The free real parameters at ``orders``, ``(..., d)``."""
        return 2 * (self.space.basis.dimension(orders) - 1)

    def at(self, order: tuple[int, ...]) -> Self:
        space = dataclasses.replace(self.space, order=order)
        return dataclasses.replace(self, space=space)
