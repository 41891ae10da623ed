"""A family of densities, a space and an observation, put together."""

import dataclasses
import math
from functools import cached_property, partial
from typing import Self

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, meet, visible
from jaxnnts._bases.base import Basis
from jaxnnts._bases.covariates import Covariates
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs import lattice
from jaxnnts._inputs.clusters import attach
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.design import Design
from jaxnnts._inputs.lattice import Lattice
from jaxnnts._models import regression
from jaxnnts._models.densities import free
from jaxnnts._models.densities.free import sufficient_rank
from jaxnnts._models.exposure.gram import mass_of
from jaxnnts._models.exposure.reading import with_exposure
from jaxnnts._models.families import FAMILIES, Family
from jaxnnts._models.observations.points import Given, Observation, lattice_of
from jaxnnts._models.spaces import MAX_COEFFICIENTS, Space
from jaxnnts._series.gridding import MOST_ANGLES


@dataclasses.dataclass(frozen=True)
class Model:
    """What is fitted; hashable.

    Attributes:
        density: The key of its `Family`.
        space: Where the data lie, and the order.
        observation: How they were observed.
        rank: The number of squares.
        auto_rank: Whether that is as many as the certificate needs.
        design: The covariates, of a regression only.
    """

    density: str
    space: Space
    observation: Observation
    rank: int = 1
    auto_rank: bool = False
    design: Design | None = None

    def __post_init__(self) -> None:
        space = self.space
        if space.name not in self.family.spaces:
            raise ValueError(f"there is no {self.density} density on the {space.name}")
        if self.name == "smooth" and len(space.order) > MOST_ANGLES:
            raise ValueError(
                f"a smooth fit takes up to {MOST_ANGLES} angles, not {len(space.order)}"
            )
        if self.design and (size := math.prod(self.shape[1:])) > MAX_COEFFICIENTS:
            raise ValueError(
                f"{self.shape[1]} columns at order {space.order[0]} have {size:,} "
                f"coefficients, above the limit of {MAX_COEFFICIENTS:,}"
            )
        if self.observation.arcs and space.notation.vectors:
            raise ValueError(
                f"resolution and arcs are for the circle, not for the {space.name}"
            )
        if self.observation.tabulated and self.design:
            raise ValueError("covariates belong to single angles, not to counts")

    @property
    def family(self) -> Family:
        return FAMILIES[self.density]

    @property
    def name(self) -> str:
        kind = self.observation.kind
        of_data = {"points": self.space.name, "counts": "grouped"}.get(kind, kind)
        return self.family.name or of_data

    @property
    def extras(self) -> tuple[str, ...]:
        """Which of the `EXTRAS` its fits must have."""
        return self.family.extras + ("edges",) * self.observation.tabulated

    @cached_property
    def basis(self) -> Basis:
        angles = self.observation.basis(self.space)
        if self.design is None:
            return angles
        return Covariates(angles.order, angles, len(self.design.columns))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """Of one ``c``. Directions have an axis of squares, even for one."""
        squares = self.family.has_squares or not self.space.notation.periodic
        columns = () if self.design is None else (len(self.design.columns),)
        return (self.rank,) * squares + columns + self.space.basis.shape

    @property
    def starts(self) -> int:
        """How many random starts it has by default; 0 for one that is not random."""
        return self.family.starts(self.basis, self.rank)

    @property
    def bound_closes(self) -> bool:
        """Whether any start leads to a proven maximum."""
        return self.starts <= 1 and self.design is None

    @property
    def is_counted(self) -> bool:
        """Whether its parameters are counted, for AIC and tests."""
        return self.family.parameters is not None

    @property
    def is_regular(self) -> bool:
        """Whether the Hessian of its cost is the information of its parameters."""
        return self.is_counted and not self.family.has_squares

    @property
    def is_concave(self) -> bool:
        """Whether it is one square of one angle, whose family is a convex set."""
        return self.is_regular and len(self.space.order) == 1

    @cached_property
    def n_params(self) -> int:
        return int(self.parameters(np.array(self.space.order)))

    def parameters(self, orders: AnyArray) -> AnyArray:
        """The free real parameters at ``orders``, ``(..., d)``.

        A family with no count has at least those of one free density.
        """
        count = self.family.parameters or free.parameters
        return count(self.space.basis, orders, None if self.auto_rank else self.rank)

    def distribution(self, c: AnyArray) -> Distribution:
        """Of unit vectors ``(..., *shape)``."""
        if self.design is not None:
            raise TypeError("give at, the rows to predict, since this is a regression")
        return self.space.distribution(c, len(self.shape) > len(self.space.basis.shape))

    def with_design(self, design: Design) -> Self:
        return dataclasses.replace(self, design=design)

    def at(self, order: tuple[int, ...]) -> Self:
        """A lower order keeps the rank, since a fit may be using all of it."""
        space, rank = dataclasses.replace(self.space, order=order), self.rank
        if self.auto_rank:
            rank = max(rank, sufficient_rank(space.basis))
        return dataclasses.replace(self, space=space, rank=rank)

    def read(
        self,
        data: object,
        weights: object,
        policy: str = "raise",
        clusters: object = None,
        exposure: object = None,
        **extras: object,
    ) -> DataSets:
        """Check a caller's data, weights, clusters and `EXTRAS`, and lay them out."""
        if exposure is not None and (why := self.family.refuses_exposure(self.space)):
            raise ValueError(why)
        meet(data, weights, exposure, extras)  # The checks may be collective.
        given: Given = {k: value for k, value in extras.items() if value is not None}
        angles = partial(self.observation.read, self.space, policy=policy, given=given)
        if self.design is None:
            seen = angles(data, weights)
        else:
            seen = regression.read(self.design, angles, data, weights, policy, given)
        if exposure is not None or self.observation.tabulated:
            seen = with_exposure(self.space, self.observation, seen, exposure, policy)
        if "axis" in given and "axis" not in self.family.estimated:
            axis = checks.as_data("axis", given["axis"], "fiu")
            checks.require_finite("axis", axis)
            axis = checks.cast_angles(axis, self.space.period[0], seen.x.dtype)
            seen = seen.with_extras(axis=axis)
        if clusters is not None:
            seen = self._clustered(seen, data, clusters)
        if "penalty" not in given:
            return seen
        penalty = checks.as_data("penalty", given["penalty"], "fiu")
        penalty = penalty.astype(seen.x.dtype)
        good = (penalty > 0) & (penalty < math.inf)
        checks.require(good, "penalty", penalty, "is {value}, not positive and finite")
        return seen.with_extras(penalty=penalty)

    def _clustered(self, seen: DataSets, data: object, clusters: object) -> DataSets:
        if self.observation.tabulated:
            raise ValueError(
                "a table of counts has no rows to cluster: give each cluster's counts "
                "as the weights of its own intervals, as in fit_intervals"
            )
        # The labels go with the first of any pair: (theta, x), and then (start, end).
        for is_pair in (seen.covariates is not None, self.observation.paired):
            data = data[0] if is_pair and isinstance(data, tuple | list) else data
        table = self.space.notation.vectors or (
            seen.covariates is not None and hasattr(data, "columns")
        )
        return attach(seen, data, clusters, table)

    def at_rows(self, c: AnyArray, rows: AnyArray) -> Distribution:
        """The distributions of a regression at whitened rows ``(..., p)``."""
        return self.space.distribution(regression.coefficients_at(c, rows), False)

    # What concrete data can identify.

    def lattice_of(self, data: DataSets) -> Lattice | None:
        if self.observation.paired or self.observation.tabulated:
            return None
        return lattice_of(self.space, data)

    def lattice_sizes(self, data: DataSets) -> np.ndarray:
        """Points to a turn, ``(..., d)`` with an entry for each order; or zeros."""
        none = np.zeros(len(self.space.order), int)
        if self.space.notation.periodic:
            return none if (found := self.lattice_of(data)) is None else found.size
        x, w = visible(data.x), visible(data.weights)
        if not isinstance(x, np.ndarray) or not isinstance(w, np.ndarray):
            return none
        return lattice.graticule(self.space.turns(x.astype(float)), w > 0)[..., None]

    def identified(self, data: DataSets, sizes: np.ndarray | None = None) -> np.ndarray:
        """The orders ``(..., d)`` past which the data can tell nothing more."""
        size = self.lattice_sizes(data) if sizes is None else sizes
        most = MAX_COEFFICIENTS
        if self.observation.tabulated:
            most = data.n_cells // 2
        elif step := self.observation.resolution:
            most = round(self.space.period[0] / step) // 2
        return np.minimum(np.where(size > 0, (size - 1) // 2, MAX_COEFFICIENTS), most)

    # The rest is for `DataSets.usable` data.

    def arcs(self, data: DataSets) -> tuple[np.ndarray, np.ndarray]:
        """Middles and widths in turns, ``(..., k, n)``; see `Space.turns`."""
        return self.space.turns(np.asarray(data.x)), self.widths(data)

    def widths(self, data: DataSets) -> np.ndarray:
        """Those of `arcs`; zero for exact points."""
        if not self.observation.arcs:
            return np.zeros((1, 1))
        return np.asarray(data.x)[..., 1:, :] / self.space.period[0]

    def likelihoods(self, c: AnyArray, data: DataSets) -> np.ndarray:
        """Of each slot, ``(..., n)``; of no meaning where it holds no angle."""
        x = self._slots_first(np.nan_to_num(data.x, nan=1, posinf=1, neginf=1), c)
        each = self.observation.likelihoods(self.space, self._by_slot(c, data), x)
        found = np.moveaxis(fetch(each).astype(float), 0, -1)
        if data.exposure is None:
            return found
        ndim = len(self.shape)
        return found / mass_of(self.space, data.exposure, c, ndim)[..., None]

    def simulate(
        self, c: AnyArray, data: DataSets, count: int, key: Array | None
    ) -> DataSets:
        """``count`` data sets like ``data`` from ``c``, along a new first axis."""
        data = data if self.observation.tabulated else data.repeated()
        dist, key = self._by_slot(c, data), checks.random_key(key)
        return self.observation.simulate(self.space, dist, data, count, key)

    def _by_slot(self, c: AnyArray, data: DataSets) -> Distribution:
        """The distribution, with a first axis for the slots if it differs by slot."""
        if data.covariates is None:
            return self.distribution(c)
        rows = np.where(np.isfinite(data.covariates), data.covariates, 1)
        rows = np.where(rows.any(-2, keepdims=True), rows, 1)
        return self.at_rows(c, self._slots_first(rows, c))

    def _slots_first(self, x: np.ndarray, c: AnyArray) -> np.ndarray:
        """``(n, ..., d)``, with an axis for each of the batch of ``c``."""
        missing = c.ndim - len(self.shape) + 2 - x.ndim
        return np.moveaxis(x[(None,) * max(missing, 0)], -1, 0)
