"""The plot: a panel for each group."""

import math
from typing import cast

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._cli.spaces import Angles
from jaxnnts._reading.messages import quote

MAX_PANELS = 36
_TITLE_WIDTH = 42  # Characters.
_PROJECTIONS = {"directions": "mollweide", "axes": "polar"}


def draw(fit: nnts.Fit, space: Angles) -> Figure:
    """Draw a batch of fits over their data, without pyplot, so with no display."""
    columns, data = space.columns, space.columns[0]
    names = fit.labels or (" and ".join(c.column for c in columns),)
    if len(names) > MAX_PANELS:
        console.tell("note", f"Plotted the first {MAX_PANELS} of {len(names)} groups.")
        names = names[:MAX_PANELS]
    across = math.ceil(math.sqrt(len(names)))
    down = math.ceil(len(names) / across)
    projection = _PROJECTIONS.get(space.name)
    height = 4.2 if projection else 3.6
    figure = Figure((5.2 * across, height * down), layout="constrained")
    for i, name in enumerate(names):
        group = data.groups.get(name, data)
        ax = figure.add_subplot(down, across, i + 1, projection=projection)
        # At the batch's padded order, so that all panels share one compilation.
        dist, key = fit.dist[i], name if fit.labels else None
        drawn = dist if fit.exposure is None else fit[i]
        happened = slice(None) if group.weights is None else group.weights > 0
        if projection:
            plot = nnts.plot.net if dist.axial else nnts.plot.sphere
            plot(drawn, space.points(key)[happened], ax=ax)
        elif columns[1:]:
            nnts.plot.torus(drawn, space.points(key)[happened], ax=ax)
            ax.set_xlabel(data.column, parse_math=False)
            ax.set_ylabel(columns[1].column, parse_math=False)
            ax = cast(Axes, ax.child_axes[0])  # The title goes above the marginal.
        else:
            nnts.plot.density(
                drawn,
                group.angles,
                ax=ax,
                orientation="compass" if data.units == "compass" else None,
                weights=group.weights if group.counts is None else group.counts,
                bins=group.edges,
            )
        shown = name if name.isprintable() and 0 < len(name) < 40 else quote(name)
        parts = shown, f"(n = {group.n}, order {fit[i].order})"
        title = (" " if len("".join(parts)) < _TITLE_WIDTH else "\n").join(parts)
        ax.set_title(title, parse_math=False)
    return figure
