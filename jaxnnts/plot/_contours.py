"""A density of two coordinates, drawn by the regions that hold shares of its mass."""

from typing import Any, Literal

import numpy as np
from matplotlib import colormaps, patheffects
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxnnts._series.univariate import mass_profile
from jaxnnts.plot._exposure import mark_region

_SHADED = 0.99, 0.95, 0.75, 0.5, 0.25
_OUTLINED = {0.5: "solid", 0.95: "dashed"}
# A white rim, so that dark text and lines show on any colour.
HALO = patheffects.withStroke(linewidth=2.2, foreground="white")


def mass_levels(values: np.ndarray, areas: np.ndarray | float) -> dict[float, float]:
    """For each share that is drawn, the density above which it lies.

    ``values`` cover the whole space, but for NaN. A flat density has no levels.
    """
    known = ~np.isnan(values)
    values, areas = values[known], np.broadcast_to(areas, known.shape)[known]
    if np.ptp(values) < 1e-4 * values.max():
        return {}
    found = np.interp(_SHADED, *mass_profile(values, areas))
    return dict(zip(_SHADED, found.tolist(), strict=True))


def shade(
    ax: Axes,
    grid: tuple[np.ndarray, np.ndarray],
    values: np.ndarray,
    levels: dict[float, float],
    **colorbar: object,
) -> list[Artist]:
    """Shade between the levels, outline two of them, and give their legend entries."""
    top = 1.001 * max([np.nanmax(values), *levels.values()])
    edges = np.unique([0, *levels.values(), top])
    colours = colormaps["Blues"](np.linspace(0.03, 0.85, len(edges) - 1))
    filled = ax.contourf(*grid, values, edges, colors=colours)
    bar = ax.figure.colorbar(filled, None, ax, True, **colorbar)
    bar.set_ticks(edges.tolist(), labels=_distinct(edges), fontsize="small")
    entries: list[Artist] = []
    for mass, dashes in _OUTLINED.items():
        if np.nanmin(values) < levels.get(mass, 0) < np.nanmax(values):
            style: dict[str, Any] = {"linestyles": dashes, "linewidths": 0.7}
            ax.contour(*grid, values, [levels[mass]], colors="k", **style)
            name = f"{mass:.0%} of mass"
            entries.append(Line2D([], [], c="black", lw=0.9, ls=dashes, label=name))
    return entries + mark_region(ax, grid, values)


def _distinct(values: np.ndarray) -> list[str]:
    """With the fewest digits, from two, that tell them apart."""
    for digits in range(2, 7):
        names = [f"{float(f'{value:.{digits}g}'):g}" for value in values]
        if len(set(names)) == len(names):
            break
    return names


def key(
    ax: Axes,
    entries: list[Artist],
    corner: tuple[float, float],
    loc: Literal["lower left", "upper left", "upper right"],
) -> None:
    """A legend at a ``corner``, in shares of the axes, where nothing else is drawn."""
    if entries:
        ax.legend(
            handles=entries,
            frameon=False,
            loc=loc,
            bbox_to_anchor=corner,
            fontsize="x-small",
            borderaxespad=0,
        )
