"""Counts in arcs that make one turn."""

import math

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import home
from jaxnnts._bases.base import Basis
from jaxnnts._bases.waves import Cells
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import NAN_POLICIES, DataSets
from jaxnnts._models.observations.points import Given, Observation
from jaxnnts._models.spaces import Space


class Counts(Observation):
    """The data are counts ``(..., Q)``, between edges ``(..., Q + 1)``."""

    kind, tabulated = "counts", True

    def read(
        self, space: Space, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        checks.choice("nan_policy", policy, NAN_POLICIES)
        counts, weights = frames.paired({"counts": data, "weights": weights})
        edges = checks.as_data("edges", given["edges"], "fiu")
        if isinstance(counts, list) and policy != "raise" and edges.ndim:
            none = np.zeros(edges.shape[-1] - 1, int)
            counts = [row if np.size(row) else none for row in counts]
        w = checks.as_data("counts", counts)
        if w.ndim == 0 or w.size == 0:
            raise ValueError(f"counts has no data: its shape is {w.shape}")
        if edges.shape[-1:] != (w.shape[-1] + 1,):
            raise ValueError(
                f"{w.shape[-1]} counts need {w.shape[-1] + 1} edges, "
                f"but edges has shape {edges.shape}"
            )
        batch = checks.broadcast(counts=w.shape[:-1], edges=edges.shape[:-1])
        checks.size("counts", math.prod(batch) * w.shape[-1])
        integers = w.dtype.kind in "iub" and weights is None
        # Counts set the precision, since edges mostly come from a float64 helper.
        dtype = checks.float_dtype(w if w.dtype.kind == "f" else edges)
        edges = _unwrapped(edges, space.period[0])
        x = _middles_and_widths(edges, space.period[0], dtype)
        w = checks.widest(w, dtype)

        if weights is not None:
            factors = checks.per_row("weights", weights, "counts", w.shape[-1])
            batch = checks.broadcast(counts=(*batch, 1), weights=factors.shape)[:-1]
            checks.weights("weights", factors, dtype, policy, batch)
            xp = checks.namespace(w, factors)
            w, factors = (
                checks.widest(a, dtype) for a in xp.broadcast_arrays(w, factors)
            )
            w = xp.where(factors == 0, 0, w) * factors
        xp = checks.namespace(w, x)
        omitted = xp.isnan(w) & (policy == "omit")
        checks.weights("counts", xp.where(omitted, 0, w), dtype, policy, batch)
        w = w.astype(dtype)
        if policy == "omit":  # A fit drops and counts the slots whose x is NaN.
            x = xp.where(*xp.broadcast_arrays(~omitted[..., None, :], x), np.nan)
            w = xp.where(omitted, 1, w)
        seen = DataSets(x, w, batch, home=home(counts, weights))
        return seen._replace(integers=integers).with_extras(edges=edges.astype(dtype))

    def simulate(
        self, space: Space, dist: Distribution, data: DataSets, count: int, key: Array
    ) -> DataSets:
        checks.size("the resamples", count * data.weights.size)
        cells = np.moveaxis(np.nan_to_num(data.x, nan=1), -1, 0)
        each = np.array(self.likelihoods(space, dist, cells), float)
        shares = np.moveaxis(each, 0, -1)
        if data.exposure is not None:
            shares *= data.exposure.weights / data.exposure.x[..., 1, :]
        shares /= shares.sum(-1, keepdims=True)
        draw = checks.generator(key).multinomial
        return data.replaced(weights=draw(data.sizes(), shares, (count, *data.batch)))

    def basis(self, space: Space) -> Basis:
        return Cells(space.order)


def cells_of(space: Space, data: DataSets) -> AnyArray:
    """The ``x`` of a table, with its omitted cells too."""
    return _middles_and_widths(data.extras["edges"], space.period[0], data.x.dtype)


def _unwrapped(edges: AnyArray, period: float) -> AnyArray:
    """Edges that start again at zero within their one turn, carried on past it."""
    xp = checks.namespace(edges)
    edges = edges.astype(float) if edges.dtype.kind != "f" else edges
    with np.errstate(invalid="ignore"):
        steps = xp.diff(edges)
        one_way = ((steps > 0).all(-1) | (steps < 0).all(-1))[..., None]
        steps = xp.concatenate([0 * edges[..., :1], steps], -1)
        for sign in (1, -1):
            found = edges - sign * period * xp.floor(sign * steps / period).cumsum(-1)
            span = sign * (found[..., -1:] - found[..., :1])
            mended = ~one_way & (abs(span / period - 1) < 1e-3)
            edges, one_way = xp.where(mended, found, edges), one_way | mended
    return edges


def _middles_and_widths(edges: AnyArray, period: float, dtype: np.dtype) -> AnyArray:
    xp = checks.namespace(edges)
    rounding = 4 * float(np.finfo(checks.float_dtype(edges)).eps)
    edges = checks.widest(edges, dtype)
    checks.require_finite("edges", edges)
    first, last = edges[..., :1], edges[..., -1:]
    sign = xp.sign(last - first)
    rising = xp.concatenate([first == first, sign * xp.diff(edges) > 0], axis=-1)
    problem = (
        "is {value:g}, out of order: edges must be sorted and distinct, and rise or "
        f"fall through one turn of {period:g}"
    )
    checks.require(rising, "edges", edges, problem)
    span = xp.abs(last - first)[..., 0]
    whole = abs(span - period) <= 1e-5 * period + rounding * xp.abs(last[..., 0])
    problem = (
        f"span {{value:.7g}}, but must make one full turn of period={period:.7g}: "
        "give every edge, and set period= if they are not in radians"
    )
    checks.require(whole, "edges", span, problem)
    lower = edges[..., :-1]
    step = xp.concatenate([edges[..., 1:-1], first + sign * period], axis=-1) - lower
    width = xp.where(whole[..., None], sign * step, -1)  # Flags traced edges as bad.
    middle = checks.cast_angles(lower + step / 2, period, dtype)
    return xp.stack([middle, width.astype(dtype)], axis=-2)
