"""Grouped counts against those that a fit expects."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon
from numpy.typing import ArrayLike

from jaxnnts import NNTS, Fit
from jaxnnts._fitting.result import amounts_between
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import canvas, literal
from jaxnnts.plot._exposure import mark_arcs


@takes_labels
def counts(
    fit: Fit,
    counts: ArrayLike,
    *,
    dim: Dim | None = None,
    ax: Axes | None = None,
    labels: Sequence[str] | None = None,
) -> Axes:
    """Draw the count of each arc as a bar, and the expected count as a point.

    The expected counts allow for the fit's exposure. An arc with none is hatched.

    Args:
        fit: One grouped fit.
        counts: ``(Q,)``, the counts in the arcs between ``fit.edges``.
        dim: As for `fit`, if the data are a DataArray of one data set.
        ax: Where to draw; by default a new figure.
        labels: ``Q`` names for the arcs, shown as plain text. By default calendar
            months and weekdays get their names, and other arcs are marked by their
            edges.

    Examples:
        >>> women = nnts.datasets.suicides()["female"]
        >>> fit = nnts.fit_grouped(women, nnts.month_edges(), order=2)
        >>> nnts.plot.counts(fit, women).get_xticklabels()[0].get_text()
        'Jan'
    """
    if not isinstance(fit, Fit) or fit.edges is None:
        raise TypeError("plot.counts needs a fit from fit_grouped or select_grouped")
    inputs.require_single("fit", fit.batch_shape)
    dist: NNTS = inputs.distribution(fit, "density")
    edges = np.asarray(fit.edges, float)
    size = len(edges) - 1
    observed = inputs.tally("counts", counts, size)
    step = 1 if edges[-1] > edges[0] else -1  # The edges may fall.
    rising = edges[::step]
    shares = np.asarray(dist.arc_prob(rising[:-1], rising[1:]))
    if fit.exposure is not None:
        amounts = amounts_between(fit, rising)
        shares = np.where(amounts > 0, shares * amounts / np.diff(rising), np.nan)
    expected = observed.sum() * shares[::step] / np.nansum(shares)
    if labels is None:
        labels = _names(edges, fit.period)
    elif len(labels) != size:
        raise ValueError(f"labels must name {size} arcs, not {len(labels)}")

    ax, x = canvas(ax, "rectilinear"), np.arange(size)
    bars = ax.bar(x, observed, 0.85, color="C0", alpha=0.35, label="observed")
    (line,) = ax.plot(x, expected, "o-", color="C0", markersize=4, label="expected")
    if labels is None:
        every = math.ceil(size / 8)
        names = [f"{edge:.4g}" for edge in edges.round(10)]
        ax.set_xticks(np.arange(size + 1)[::every] - 0.5, names[::every])
        ax.set_xlabel(units.quantity(fit.period))
    else:
        every = math.ceil(size / 16)
        ax.set_xticks(x[::every], [literal(name) for name in labels][::every])
    ax.set_ylabel("count")
    ax.margins(x=0.01, y=0.18 if fit.exposure is None else 0.3)  # For the legend.
    mark_arcs(ax, (x[:, None] + np.array([[-0.5, 0.5]])).ravel(), expected.repeat(2))
    unseen = [h for h in ax.get_legend_handles_labels()[0] if isinstance(h, Polygon)]
    ax.legend(
        handles=[bars, line, *unseen],
        frameon=bool(unseen),
        edgecolor="none",
        ncols=2,
        loc="upper right",
    )
    return ax


def _names(edges: np.ndarray, period: float) -> list[str] | None:
    """The names of the arcs, if they are weekdays, or months in any unit."""
    if len(edges) == 8 and np.allclose(edges, units.ticks(units.WEEK)[0]):
        return units.ticks(units.WEEK)[1][:7]
    for days in (365, 366):
        if len(edges) == 13 and np.allclose(edges * days / period, units.months(days)):
            return units.ticks(days)[1][:12]
    return None
