"""Axes to draw on, and text to put on them."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba

FEW_DOTS = 300


def canvas(ax: Axes | None, *projections: str) -> Axes:
    """``ax``, which must have one of the ``projections``, or new axes of the first."""
    if ax is None:
        from matplotlib import pyplot  # A caller who brings axes needs no backend.

        figure = pyplot.figure(layout="constrained")
        return figure.add_subplot(projection=projections[0])
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}")
    if ax.name not in projections:
        raise ValueError(
            f"ax is {ax.name}, but this plot needs "
            f'figure.add_subplot(projection="{projections[0]}")'
        )
    return ax


def literal(label: object) -> str:
    """``label`` as text that matplotlib shows as it stands."""
    text = str(label).replace("$", r"\$")
    # A legend skips labels that begin with an underscore.
    return "\N{ZERO WIDTH SPACE}" + text if text.startswith("_") else text


def legend(ax: Axes) -> None:
    """A legend: beside polar axes, which have no free corner, and inside others."""
    if ax.name == "polar":
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1.05))
    else:
        hatched = any(patch.get_hatch() for patch in ax.patches)
        ax.legend(frameon=hatched, edgecolor="none", framealpha=0.9)


def scatter(ax: Axes, x: np.ndarray, y: np.ndarray, hollow: bool = False) -> None:
    """Dots that fade where they crowd, so that the shading shows through them."""
    size = 9 if hollow else np.clip(2000 / max(len(x), 1), 1.2, 9)
    colours = np.tile(to_rgba("C1"), (len(x), 1))
    if len(x) > FEW_DOTS:
        # Cells about five dots wide, each of which gets the ink of five at most.
        spans = abs(np.diff([ax.get_xlim(), ax.get_ylim()])).T
        places = np.floor(np.column_stack([x, y]) / spans * 60 / size**0.5)
        _, cell, crowd = np.unique(places, False, True, True, axis=0)
        colours[:, 3] = np.clip(5 / crowd[cell.ravel()], 0.004, 1)
    face, edge = ("none", colours) if hollow else (colours, "none")
    ax.scatter(x, y, size, fc=face, ec=edge, lw=0.6 * hollow, rasterized=len(x) > 5000)
