"""Histograms on the circle."""

import numpy as np
from jax.typing import ArrayLike

from jaxnnts._families import frames
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units


def histogram(
    data: ArrayLike,
    period: float,
    weights: ArrayLike | None = None,
    bins: ArrayLike | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Edges, and the total weight between them, of angles that may be any reals."""
    x = np.asarray(frames.column(data), float)
    if x.ndim != 1:
        raise ValueError(f"data must have shape (n,), not {x.shape}")
    w = np.ones(x.size) if weights is None else inputs.tally("weights", weights, x.size)
    used = np.isfinite(x) & (w > 0)
    edges = _edges(bins, period, used.sum())
    # A rounded angle that lies on an edge belongs above it, whatever its last bits.
    offsets = (x[used] - edges[0] + 1e-6 * period) % period
    cells = np.searchsorted(edges[1:-1] - edges[0], offsets, side="right")
    return edges, np.bincount(cells, w[used], len(edges) - 1)


def heights(edges: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The heights that give bars a total area of one."""
    if not totals.any():
        raise ValueError("data has nothing to draw: it is empty, NaN or of weight zero")
    return totals / totals.sum() / np.diff(edges)


def _edges(bins: ArrayLike | None, period: float, n: int) -> np.ndarray:
    if bins is None:
        if units.is_year(period):
            return units.months(period)
        # These put edges on round degrees and hours.
        bins = next((count for count in (12, 24) if n <= count**2), 48)
    given = np.asarray(bins)
    if given.ndim == 0 and given.dtype.kind in "iu" and given > 0:
        return np.linspace(0, period, int(given) + 1)
    rising = given.ndim == 1 and given.size > 1 and (given[1:] > given[:-1]).all()
    if not rising or not np.isclose(given[-1] - given[0], period):
        raise ValueError(
            f"bins must be a positive integer, or edges that rise by {period:g} in all"
        )
    return given.astype(float)
