"""The families that can be fitted: each is a basis and a distribution."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._models import observations
from jaxnnts._models.bases import Arcs, Basis, Fourier
from jaxnnts._models.circle import NNTS
from jaxnnts._models.fourier import TURN
from jaxnnts._models.observations import Observations
from jaxnnts._models.sphere import SphereBasis, SphereNNTS
from jaxnnts._models.torus import TorusNNTS, periods

MAX_COEFFICIENTS = 1025


@dataclasses.dataclass(frozen=True)
class _Family:
    basis: type[Basis]
    distribution: Any
    argument: str  # What the caller calls the data.
    ndim: int | None  # None where the order decides.


FAMILIES = {
    "circle": _Family(Fourier, NNTS, "theta", 1),
    "grouped": _Family(Arcs, NNTS, "counts", 1),
    "symmetric": _Family(Fourier, NNTS, "theta", 1),
    "torus": _Family(Fourier, TorusNNTS, "angles", None),
    "sphere": _Family(SphereBasis, SphereNNTS, "points", 2),
}


@dataclasses.dataclass(frozen=True)
class Model:
    """Everything static about what is fitted."""

    family: str
    order: tuple[int, ...]
    period: tuple[float, ...]
    free_axis: bool = False

    @functools.cached_property
    def basis(self) -> Basis:
        return FAMILIES[self.family].basis(self.order)

    @functools.cached_property
    def n_params(self) -> int:
        return int(self.parameters(np.array(self.order)))

    @property
    def vectors(self) -> bool:
        """Whether an observation, and so an order, has an axis of its own."""
        return FAMILIES[self.family].ndim != 1

    @property
    def unit(self) -> Any:
        """``period`` as the family's distribution takes it."""
        return self.period if self.family == "torus" else self.period[0]

    def distribution(self, c: Array) -> Any:
        return FAMILIES[self.family].distribution._unchecked(c, self.unit)

    def parameters(self, orders: checks.AnyArray) -> checks.AnyArray:
        """Free real parameters at ``orders``, ``(..., d)``."""
        complex_ones = (orders + 1).prod(-1, dtype=orders.dtype) - 1
        if self.family == "symmetric":
            return complex_ones + complex_ones.clip(0, int(self.free_axis))
        return 2 * complex_ones

    def observe(
        self,
        data: Any,
        weights: Any = None,
        edges: Any = None,
        nan_policy: str = "raise",
    ) -> Observations:
        """Check the caller's data against this model."""
        if self.family == "grouped":
            return observations.arcs(data, edges, weights, self.period[0], nan_policy)
        name = FAMILIES[self.family].argument
        seen = observations.points(
            name, data, weights, self.period, nan_policy, vectors=self.vectors
        )
        if self.family == "sphere" and nan_policy != "propagate":
            observations.check_colatitudes(seen, self.period[0])
        return seen


def prepare(
    family: str,
    data: Any,
    order: Any,
    weights: Any,
    period: Any,
    nan_policy: str = "raise",
    *,
    edges: Any = None,
    axis: Any = None,
    order_name: str = "order",
) -> tuple[Model, Observations]:
    """The model and the observations that a caller's arguments describe."""
    free_axis = family == "symmetric" and axis is None
    unit = TURN if period is None else period
    model = _describe(family, order, unit, free_axis, order_name)
    seen = model.observe(data, weights, edges, nan_policy)
    if period is None and family != "grouped":
        observations.warn_if_not_radians(FAMILIES[family].argument, seen)
    return model, seen


@checks.remembered
def _describe(
    family: str, order: Any, period: Any, free_axis: bool, name: str
) -> Model:
    ndim = FAMILIES[family].ndim
    if ndim != 1 and (np.ndim(order) != 1 or len(order) != (ndim or len(order) or 1)):
        example = f"one order for each of the {ndim or 'd'} angles, such as (2, 2)"
        raise ValueError(f"{name} must give {example}, not {order!r}")
    orders = tuple(
        checks.integer(name, m, most=MAX_COEFFICIENTS - 1)
        for m in ([order] if ndim == 1 else order)
    )
    if (size := math.prod(m + 1 for m in orders)) > MAX_COEFFICIENTS:
        raise ValueError(
            f"{name} {orders} has {size:,} coefficients, "
            f"above the limit of {MAX_COEFFICIENTS:,}"
        )
    if family == "torus":
        return Model(family, orders, periods(period, len(orders)))
    each = (checks.positive("period", period),) * len(orders)
    return Model(family, orders, each, free_axis)


def warn_if_unidentified(model: Model, data: Observations) -> None:
    """Warn if the model has more parameters than some data set can tell apart."""
    needed, n = model.n_params, data.x.shape[-1]
    grouped = model.family == "grouped"
    able = n - 1 if grouped else _fewest_distinct(data, needed)
    if needed > able:
        shown = model.order if model.vectors else model.order[0]
        what = f"a data set has only {able} distinct observation{'s' * (able > 1)}"
        what = f"{n} cells identify at most {able}" if grouped else what
        checks.warn(
            f"order {shown} has {needed} parameters but {what}: "
            "they cannot all be identified, and the maximum may not be unique"
        )


def _fewest_distinct(data: Observations, enough: int) -> int:
    """The least number of distinct points in a data set, exact below ``enough``."""
    x, w = data.x, data.weights
    if not isinstance(x, np.ndarray) or not isinstance(w, np.ndarray):
        return x.shape[-1]
    # The first few slots nearly always settle it, which spares a sort of the rest.
    few = 2 * enough + 8
    if not data.batch:  # Plain Python is quicker than NumPy on so little.
        slots = zip(x[0, :few].tolist(), w[:few].tolist(), strict=True)
        if len({v for v, weight in slots if weight > 0 and v == v}) >= enough:
            return enough
    for end in (few, None):
        codes = x[..., 0, :end]
        for axis in range(1, x.shape[-2]):
            codes = codes * np.float64(np.e * 1e3) + x[..., axis, :end]
        codes = np.sort(np.where(w[..., :end] > 0, codes, np.nan), axis=-1)
        counts = (codes[..., 1:] > codes[..., :-1]).sum(-1) + 1
        if counts.min() >= enough:
            return enough
    # A data set with nothing in it is reported through its status.
    return int(np.where(np.isnan(codes[..., 0]), enough, counts).min())
