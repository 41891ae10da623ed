"""The plot: a panel for each group."""

import math

import numpy as np
from matplotlib.figure import Figure

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import quote

MAX_PANELS = 36


def draw(fit: nnts.Fit, data: AngleData) -> Figure:
    """Draw a batch of fits over their data, without pyplot, so with no display."""
    names = fit.labels or (data.column,)
    if len(names) > MAX_PANELS:
        console.tell("note", f"Plotted the first {MAX_PANELS} of {len(names)} groups.")
        names = names[:MAX_PANELS]
    across = math.ceil(math.sqrt(len(names)))
    down = math.ceil(len(names) / across)
    figure = Figure((5.2 * across, 3.6 * down), layout="constrained")
    orders = np.broadcast_to(fit.order, fit.batch_shape)
    orientation = "compass" if data.units == "compass" else None
    for i, name in enumerate(names):
        group, ax = data.groups.get(name, data), figure.add_subplot(down, across, i + 1)
        # At the batch's padded order, so that all panels share one compilation.
        dist = nnts.NNTS(fit.c[i], fit.period)
        nnts.plot.density(
            dist,
            group.angles,
            ax=ax,
            orientation=orientation,
            weights=group.counts,
            bins=group.edges,
        )
        shown = name if name.isprintable() and 0 < len(name) < 40 else quote(name)
        title = f"{shown} (n = {group.n}, order {orders[i]})"
        ax.set_title(title, parse_math=False)
    return figure
