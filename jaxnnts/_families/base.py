"""What a family must say of itself, so that nothing else need ask which it is."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, fix_phase, normalize
from jaxnnts._checks import AnyArray
from jaxnnts._devices import visible
from jaxnnts._distributions.base import Distribution
from jaxnnts._families import observations, scrutiny
from jaxnnts._families.observations import Given, Observations
from jaxnnts._inputs import lattice
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.cost import best_form, closed_form, hessian_product
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._series.fourier import TURN
from jaxnnts._series.roots import clearly_canonical, minimum_phase
from jaxnnts.optim._sphere import Point

D = TypeVar("D", bound=Distribution, covariant=True)
# The maximised log-likelihood of the data in hand, at this many orders more.
Maximum = Callable[[int], np.ndarray]

MAX_COEFFICIENTS = 1025
# Off the circle, many of these reach the best value that any random start does.
_SEARCH_STARTS = 64


@dataclasses.dataclass(frozen=True)
class Family(abc.ABC, Generic[D]):
    """A kind of density and of data, at one order and period; hashable.

    The defaults are those of exact points in several angles.

    Attributes:
        order: The highest frequency in each angle.
        period: One full turn of each angle, in the caller's unit.
        name: What `Fit.family` and saved fits call it.
        argument: What the caller calls the data.
        vectors: Whether an observation, and so an order, has an axis of its own.
        breadth: How many times over a search holds the data.
        periodic: Whether an observation begins with its angles, each of a full turn.
        tested_by_ratio: Whether `discrepancy` is a difference of log-likelihoods.
    """

    order: tuple[int, ...]
    period: tuple[float, ...]

    name: ClassVar[str]
    argument: ClassVar[str]
    vectors: ClassVar[bool] = True
    breadth: ClassVar[int] = 1
    periodic: ClassVar[bool] = True
    tested_by_ratio: ClassVar[bool] = True

    # What it is.

    @classmethod
    def about(cls, axis: Any) -> type["Family[D]"]:
        """The family for a caller who gives this ``axis``, or None."""
        if axis is not None:
            raise ValueError('axis belongs to family="symmetric"')
        return cls

    @classmethod
    @abc.abstractmethod
    def of(cls, order: Any, period: Any, name: str) -> Self:
        """Check a caller's ``period`` and ``order``, which they know as ``name``."""

    @property
    @abc.abstractmethod
    def basis(self) -> Basis:
        """How an observation becomes a matrix."""

    @abc.abstractmethod
    def distribution(self, c: Array) -> D:
        """The density of unit vectors ``(..., *shape)``."""

    @property
    def rank(self) -> int:
        """How many squares ``c`` has room for."""
        return 1

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one ``c``, as the caller sees it."""
        return self.basis.shape

    def rank_of(self, c: Array) -> Any:
        """`Fit.rank`."""
        return self.rank

    @property
    def regular(self) -> bool:
        """Whether the Hessian of its cost is the information of distinct parameters."""
        return True

    @property
    def unit(self) -> Any:
        """``period`` as the distribution takes it."""
        return self.period[0]

    @property
    def concave(self) -> bool:
        """Whether any start reaches the global maximum (Fejér–Riesz).

        Densities that touch zero are then the boundary of the family.
        """
        return len(self.order) == 1

    @property
    def provable(self) -> bool:
        """Whether the certificate is sure to reach zero at the maximum."""
        return self.concave

    @property
    def starts(self) -> int:
        """How many random starts a search needs; 0 for one that is not random."""
        return 0 if self.concave else _SEARCH_STARTS

    def parameters(self, orders: AnyArray) -> AnyArray:
        """Free real parameters at ``orders``, ``(..., d)``."""
        return 2 * ((orders + 1).prod(-1, dtype=orders.dtype) - 1)

    @functools.cached_property
    def n_params(self) -> int:
        return int(self.parameters(np.array(self.order)))

    @property
    def shown_order(self) -> Any:
        """``order`` as the caller writes it."""
        return self.order if self.vectors else self.order[0]

    def at(self, order: tuple[int, ...]) -> Self:
        return dataclasses.replace(self, order=order)

    def in_radians(self) -> "Family[D]":
        """All that the solver needs, and so all that makes a new compilation."""
        return dataclasses.replace(self, period=(TURN,) * len(self.period))

    def record(self) -> dict[str, Any]:
        """What a saved fit says of its family."""
        common = {"order": list(self.order), "period": list(self.period)}
        plain = {"free_axis": False, "resolution": None, "rank": 1}
        return {"family": self.name, **common, **plain}

    # Its data.

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        """Check the caller's data, and lay them out."""
        return observations.points(
            self.argument, data, weights, self.period, nan_policy, vectors=self.vectors
        )

    def warn_of_units(self, data: Observations) -> None:
        """Warn if data that came with no period look like another unit."""
        scrutiny.warn_if_not_radians(self.argument, data)

    def scrutinise(self, data: Observations) -> None:
        """Warn of whatever else a caller should know of their data."""

    def lattice_of(self, data: Observations) -> lattice.Lattice | None:
        """The lattice of each angle, ``(..., d)``, if concrete data have any."""
        x, w = visible(data.x), visible(data.weights)
        if not self.periodic or checks.namespace(x, w) is not np:
            return None
        turns = x[..., : len(self.period), :] / np.array(self.period)[:, None]
        found = lattice.find(turns, w[..., None, :] > 0)
        return found if found.size.any() else None

    def saturating(
        self, data: Observations, found: lattice.Lattice | None
    ) -> np.ndarray:
        """The orders ``(..., d)`` past which data on this lattice tell nothing more."""
        size = np.zeros(len(self.order), int) if found is None else found.size
        return np.where(size > 0, (size - 1) // 2, MAX_COEFFICIENTS)

    def arcs(self, data: Observations) -> tuple[np.ndarray, np.ndarray | float]:
        """Middles and widths in turns, ``(..., d, n)``, of the angles that wrap."""
        return data.x / np.array(self.period)[:, None], 0.0

    def identifiable(self, data: Observations) -> tuple[int, str]:
        """How many parameters every data set can tell apart, if too few, and why."""
        able = scrutiny.fewest_distinct(data, self.n_params)
        noun = "observations" if able > 1 else "observation"
        return able, f"a data set has only {able} distinct {noun}"

    def warn_if_unidentified(self, data: Observations) -> None:
        able, reason = self.identifiable(data)
        if self.n_params > able:
            checks.warn(
                f"order {self.shown_order} has {self.n_params} parameters but "
                f"{reason}: they cannot all be identified, and the maximum may not be "
                "unique"
            )

    # Its maximum, for one clean data set. ``axis`` is in radians, or None.

    def locate(
        self, data: Sample, total: Summation, axis: Any, tol: Array, max_iter: Array
    ) -> tuple[Array | None, Array | None, Array]:
        """The axis to fit about, any good start, and whether the axis came to rest."""
        return axis, None, jnp.array(True)

    def roughness(self, orders: Array) -> Array:
        """The diagonal of ``K`` for a penalty of one."""
        raise NotImplementedError

    def start(self, total: Summation, data: Sample) -> Array | None:
        """Where every method must begin, if not at the moment start."""
        return None

    def posed(self, data: Sample, axis: Any) -> Sample:
        """The data whose plain maximum `canonical` turns into this family's."""
        return data

    def posed_start(self, c: Array, axis: Any) -> Array:
        """``c`` as a start for the `posed` data."""
        return c

    def canonical(self, c: Array, orders: Array, axis: Any) -> Array:
        """The one vector that a fit returns, of those with the density found."""
        return minimum_phase(c) if self.concave else self.oriented(c, orders)

    def presumed(self, c: Array, axis: Any) -> tuple[Array, Array]:
        """`canonical` on the circle if no root need move, and whether that is so.

        If not, `posed_start` gives back ``c``, up to its phase.
        """
        return fix_phase(c), clearly_canonical(c)

    def oriented(self, c: Array, orders: Array) -> Array:
        """Of a vector and its `mirror`, the one with more weight on low indices."""
        mirrored = jnp.where(self.basis.mask(orders), self.mirror(c, orders), 0)
        rank = jnp.arange(c.size, dtype=c.real.dtype)
        lower = (rank * abs2(mirrored)).sum() < (rank * abs2(c)).sum()
        return fix_phase(jnp.where(lower, mirrored, c))

    def mirror(self, c: Array, orders: Array) -> Array:
        """Coefficients of the conjugate sum, which has the same modulus."""
        index = tuple(orders[:, None] - self.basis.indices)
        return c.reshape(self.basis.shape)[index].conj()

    def rivals(self, r: Array, axis: Any) -> tuple[Array, ...]:
        """``R`` for the densities that were searched, and lastly for the family's."""
        return (r,)

    # A chart in which the maximum is an isolated one, for derivatives and errors.
    # A fit lies at the `posed_start` of its ``c``.

    def from_chart(self, z: Array, orders: Array, axis: Any) -> tuple[Array, Any]:
        """Coefficients and axis; they ignore moves along the normals at ``z``."""
        return fix_phase(normalize(z)), None

    def chart_cost(self, args: tuple[Sample, Any], z: Array, curvature: bool) -> Point:
        """The cost at ``z``, for ``args`` of data and axis."""
        data = self.posed(*args)
        total = data.summation()
        if data.has_hessian:
            return closed_form(total, z, curvature)
        point = best_form(data, False)(total, z, False)
        times = hessian_product(data, total, z) if curvature else None
        return point._replace(hessian=times)

    # Resampling, of concrete data in the full shape of their batch.

    def likelihoods(self, dist: Any, x: AnyArray) -> Array:
        """Of observations ``(..., d)``, which broadcast against the batch."""
        return dist.prob(x if self.vectors else x[..., 0])

    def likelihoods_of(self, dist: Any, data: Observations) -> np.ndarray:
        """Of each slot, ``(..., n)``; of no meaning where it holds no angle."""
        x = np.moveaxis(np.nan_to_num(data.x, nan=1, posinf=1, neginf=1), -1, 0)
        return np.moveaxis(np.array(self.likelihoods(dist, x), float), 0, -1)

    def simulate(
        self, dist: Any, data: Observations, count: int, key: Any
    ) -> Observations:
        """``count`` data sets like ``data`` from ``dist``, along a new first axis."""
        draws = self.draw(dist, data, count, key)
        period = np.array(self.period)[:, None]
        if found := self.lattice_of(data):  # Rounded, as the data were.
            return draws.replaced(found.nearest(draws.x / period) * period)
        return draws

    def draw(self, dist: Any, data: Observations, count: int, key: Any) -> Observations:
        """`simulate`, but of exact points however ``data`` were observed."""
        sizes = data.sizes()
        n = int(sizes.max())
        checks.size("the simulation", count * n * sizes.size * self.basis.size)
        draws = np.asarray(dist.sample(checks.random_key(key), (count, n)))
        x = np.moveaxis(draws if self.vectors else draws[..., None], 1, -1)
        return data.replaced(x, np.arange(n) < sizes[..., None])

    def discrepancy(
        self, dist: Any, loglik: np.ndarray, data: Observations, maximum: Maximum
    ) -> np.ndarray:
        """A statistic of lack of fit: the likelihood ratio against one order more."""
        return ratio(maximum(1), loglik)

    def residual_df(self, data: Observations) -> int | None:
        """The degrees of freedom of `discrepancy`, if it tends to χ²."""
        return None


def ratio(alternative: np.ndarray, null: np.ndarray) -> np.ndarray:
    """The likelihood-ratio statistic of two maximised log-likelihoods."""
    return np.maximum(2 * (alternative - null), 0)


def checked_orders(order: Any, name: str, ndim: int | None = None) -> tuple[int, ...]:
    """A caller's order for each angle, of which there are ``ndim`` if it is given."""
    if np.ndim(order) != 1 or len(order) != (ndim or len(order) or 1):
        example = f"one order for each of the {ndim or 'd'} angles, such as (2, 2)"
        raise ValueError(f"{name} must give {example}, not {order!r}")
    orders = tuple(checks.integer(name, m, most=MAX_COEFFICIENTS - 1) for m in order)
    if (size := math.prod(m + 1 for m in orders)) > MAX_COEFFICIENTS:
        raise ValueError(
            f"{name} {orders} has {size:,} coefficients, "
            f"above the limit of {MAX_COEFFICIENTS:,}"
        )
    return orders
