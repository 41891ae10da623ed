"""Counts in arcs that make one turn."""

import functools
import math
from typing import Any

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._devices import home
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families.base import Maximum, ratio
from jaxnnts._families.circle import Circle
from jaxnnts._families.observations import (
    NAN_POLICIES,
    Given,
    Observations,
    check_weights,
    per_slot,
)
from jaxnnts._inputs import frames
from jaxnnts._inputs.lattice import Lattice
from jaxnnts._likelihood.bases import Arcs, Basis


class Grouped(Circle):
    """A density on the circle, seen through the number of angles in each arc."""

    name, argument = "grouped", "counts"
    periodic, tested_by_ratio = False, True

    @functools.cached_property
    def basis(self) -> Basis:
        return Arcs(self.order)

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        return _observe(data, given.edges, weights, self.period[0], nan_policy)

    def warn_of_units(self, data: Observations) -> None:
        """Edges in another unit do not make one turn, which is an error."""

    def saturating(self, data: Observations, found: Lattice | None) -> np.ndarray:
        return np.array([data.x.shape[-1] // 2])

    def arcs(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        return data.arcs_in_turns(self.unit)

    def identifiable(self, data: Observations) -> tuple[int, str]:
        cells = data.x.shape[-1]
        return cells - 1, f"{cells} cells identify at most {cells - 1}"

    def likelihoods(self, dist: NNTS, x: AnyArray) -> Array:
        middle, width = x[..., 0], x[..., 1]
        return dist._arc_prob(middle - width / 2, width)

    def simulate(
        self, dist: NNTS, data: Observations, count: int, key: Any
    ) -> Observations:
        checks.size("the resamples", count * data.weights.size)
        shares = self.likelihoods_of(dist, data)
        shares /= shares.sum(-1, keepdims=True)
        draw = checks.generator(key).multinomial
        return data.replaced(weights=draw(data.sizes(), shares, (count, *data.batch)))

    def discrepancy(
        self, dist: NNTS, loglik: np.ndarray, data: Observations, maximum: Maximum
    ) -> np.ndarray:
        """The likelihood ratio against the saturated table."""
        w = data.weights.astype(float)
        shares = np.where(w > 0, w / w.sum(-1, keepdims=True), 1)
        return ratio((w * np.log(shares)).sum(-1), loglik)

    def residual_df(self, data: Observations) -> int | None:
        left = data.x.shape[-1] - 1 - self.n_params
        return checks.integer("Q − 1 − 2·order", left, 1)


def _observe(
    counts: Any, edges: Any, weights: Any, period: float, nan_policy: str
) -> Observations:
    """Counts ``(..., Q)`` between edges ``(..., Q + 1)`` that make one turn."""
    checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    counts, weights, labels = frames.unlabelled("counts", counts, weights)
    device = home(counts, weights)
    w, edges = checks.as_data("counts", counts), checks.as_data("edges", edges, "fiu")
    if w.ndim == 0 or w.size == 0:
        raise ValueError(f"counts has no data: its shape is {w.shape}, not (..., Q)")
    if edges.shape[-1:] != (w.shape[-1] + 1,):
        raise ValueError(
            f"{w.shape[-1]} counts need {w.shape[-1] + 1} edges, "
            f"but edges has shape {edges.shape}"
        )
    batch = checks.broadcast(counts=w.shape[:-1], edges=edges.shape[:-1])
    checks.size("counts", math.prod(batch) * w.shape[-1])
    # Counts set the precision, since edges mostly come from a float64 helper.
    dtype = checks.float_dtype(w if w.dtype.kind == "f" else edges)
    x, w = _middles_and_widths(edges, period, dtype), w.astype(dtype)

    if weights is not None:
        factors = per_slot("weights", weights, "counts", w.shape[-1]).astype(dtype)
        batch = checks.broadcast(counts=(*batch, 1), weights=factors.shape)[:-1]
        if nan_policy != "propagate":
            check_weights("weights", factors)
        xp = checks.namespace(w, factors)
        w, factors = xp.broadcast_arrays(w, factors)
        w = xp.where(factors == 0, 0, w) * factors
    xp = checks.namespace(w, x)
    omitted = xp.isnan(w) & (nan_policy == "omit")
    if nan_policy != "propagate":
        check_weights("counts", xp.where(omitted, 0, w))
    if nan_policy == "omit":  # A fit drops and counts the slots whose x is NaN.
        x = xp.where(*xp.broadcast_arrays(~omitted[..., None, :], x), np.nan)
        w = xp.where(omitted, 1, w)
    return Observations(
        x, w, batch, device=device, edges=edges.astype(dtype), labels=labels
    )


def _middles_and_widths(edges: AnyArray, period: float, dtype: np.dtype) -> AnyArray:
    xp = checks.namespace(edges)
    rounding = 4 * float(np.finfo(checks.float_dtype(edges)).eps)
    edges = edges.astype(float if xp is np else dtype)
    checks.require(xp.isfinite(edges), "edges", edges, "is {value}, but must be finite")
    first, last = edges[..., :1], edges[..., -1:]
    rising = xp.concatenate([first == first, edges[..., 1:] > edges[..., :-1]], axis=-1)
    checks.require(
        rising,
        "edges",
        edges,
        "is {value:g}, not above the edge before it: edges must be sorted and "
        f"distinct (to cross zero, carry on past {period:g} or start below 0)",
    )
    span = (last - first)[..., 0]
    whole = abs(span - period) <= 1e-5 * period + rounding * abs(last[..., 0])
    checks.require(
        whole,
        "edges",
        span,
        f"span {{value:.7g}}, but must make one full turn of period={period:.7g}: "
        "give every edge, and set period if they are not in radians",
    )
    lower = edges[..., :-1]
    width = xp.concatenate([edges[..., 1:-1], first + period], axis=-1) - lower
    width = xp.where(whole[..., None], width, -1)  # Flags traced edges as bad.
    middle = checks.cast_angles(lower + width / 2, period, dtype)
    return xp.stack([middle, width.astype(dtype)], axis=-2)
