"""Histograms on the circle."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._inputs import frames, lattice
from jaxnnts._inputs.labelled import TwoParts
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units


def histogram(
    data: Any,
    period: float,
    weights: ArrayLike | None = None,
    bins: ArrayLike | None = None,
    beside: np.ndarray | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and the total weight between them, of angles that may be any reals.

    Default edges follow the lattice of the points ``beside``, if those have one.
    """
    named: dict[str, object] = {"data": data}
    if isinstance(data, tuple | TwoParts) and len(data) == 2 and np.ndim(data[0]):
        named = {"start": data[0], "end": data[1]}
    *ends, weights = frames.paired(named | {"weights": weights})
    x, end = np.asarray(ends, float)[[0, -1]]
    if x.ndim != 1:
        raise ValueError(
            f"data must have shape (n,), or be (start, end), not {x.shape}"
        )
    w = np.ones(x.size) if weights is None else inputs.tally("weights", weights, x.size)
    with np.errstate(invalid="ignore"):
        width = np.where(end < x, (end - x) % period, end - x)
    used = (width < period) & (w > 0)
    edges = (
        _default_edges(x[used], period, beside)
        if bins is None
        else _edges(bins, period)
    )
    # A rounded angle that lies on an edge belongs above it, whatever its last bits.
    offsets = (x[used] - edges[0] + 1e-6 * period) % period
    cells = np.searchsorted(edges[1:-1] - edges[0], offsets, side="right")
    w, width = w[used], width[used]
    totals = np.bincount(cells, w * (width == 0), len(edges) - 1).astype(float)
    if (arcs := width > 0).any():
        twice = np.concatenate([edges, edges[1:] + period]) - edges[0]
        passed = np.clip((twice[:, None] - offsets[arcs]) / width[arcs], 0, 1)
        totals += np.diff(passed @ w[arcs]).reshape(2, -1).sum(0)
    return edges, totals


def heights(edges: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The heights that give bars a total area of one."""
    if not totals.any():
        raise ValueError("data has nothing to draw: it is empty, NaN or of weight zero")
    return totals / totals.sum() / np.diff(edges)


def _default_edges(
    x: np.ndarray, period: float, beside: np.ndarray | None
) -> np.ndarray:
    if units.is_year(period):
        return units.months(period)
    # These put edges on round degrees and hours.
    count = next((count for count in (12, 24) if x.size <= count**2), 48)
    if period == units.WEEK:
        count = 7 * count // 2
    if beside is not None and lattice.find(beside / period, np.array(True)).size:
        x = beside
    size, offset = lattice.find(x / period, np.array(True)) if x.size else (0, 0)
    if not 0 < size < 360:
        return _edges(count, period)
    # Every bar holds as many points of the lattice, and no edge falls on one.
    divisors = [k for k in range(2, size + 1) if size % k == 0]
    count = min(divisors, key=lambda k: max(k / count, count / k))
    return _edges(count, period) + ((offset * size + 1e-3) % 1 - 0.501) / size * period


def _edges(bins: ArrayLike, period: float) -> np.ndarray:
    given = np.asarray(bins)
    if given.ndim == 0 and given.dtype.kind in "iu" and given > 0:
        return np.linspace(0, period, int(given) + 1)
    rising = given.ndim == 1 and given.size > 1 and (given[1:] > given[:-1]).all()
    if not rising or not np.isclose(given[-1] - given[0], period):
        raise ValueError(
            f"bins must be a positive integer, or edges that rise by {period:g} in all"
        )
    return given.astype(float)
