"""A fit under uneven exposure: its rate, and marks on what was not observed."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch, Polygon

from jaxnnts import Fit
from jaxnnts._fitting.result import observed_at, rate_over_density

RATE = "events per unit of exposure"
_NAME, _HATCH, _FILL, _INK = "not observed", "////", "0.93", "0.7"
_STYLE: dict[str, Any] = {"fc": _FILL, "ec": _INK, "hatch": _HATCH, "lw": 0}


def exposed(fit_or_dist: object) -> Fit | None:
    """It, if it is a fit that has an exposure."""
    has = isinstance(fit_or_dist, Fit) and fit_or_dist.exposure is not None
    return fit_or_dist if has else None  # type: ignore[return-value]


def rate(fit: Fit, x: np.ndarray, density: np.ndarray) -> np.ndarray:
    """From the ``density`` at ``x``; NaN where nothing was observed."""
    rates = density * float(rate_over_density(fit))
    return np.where(observed_at(fit, x), rates, np.nan)


def mark_arcs(ax: Axes, x: np.ndarray, y: np.ndarray) -> bool:
    """Hatch the full height wherever a curve is NaN, and say if it is anywhere."""
    changes = np.flatnonzero(np.diff(np.isnan(y), prepend=False, append=False))
    for first, stop in changes.reshape(-1, 2):
        span = x[max(first - 1, 0) : stop + 1]
        outline = np.c_[np.r_[span, span[::-1]], np.repeat([0, 1], len(span))]
        name = None if _NAME in ax.get_legend_handles_labels()[1] else _NAME
        style: Any = _STYLE | {"transform": ax.get_xaxis_transform(), "zorder": 0.4}
        ax.add_artist(Polygon(outline, label=name, **style))
    return bool(changes.size)


def mark_region(
    ax: Axes, grid: tuple[np.ndarray, np.ndarray], values: np.ndarray
) -> list[Artist]:
    """Hatch where ``values`` are NaN, and give the legend's entry if they are."""
    if not (unseen := np.isnan(values)).any():
        return []
    # Up to the nearest value, since the shading leaves out each cell with a NaN corner.
    region = ax.contourf(*grid, unseen, [1e-3, 2], colors=[_FILL], hatches=[_HATCH])
    region.set(edgecolor=_INK, linewidth=0)
    return [Patch(label=_NAME, **_STYLE)]
