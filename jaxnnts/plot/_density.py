"""A density on the circle."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.projections import PolarAxes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxnnts import NNTS, Bootstrap, Fit
from jaxnnts._base.arrays import TURN
from jaxnnts._fitting.result import amounts_between
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts.plot import _exposure as exposure
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import canvas, legend, literal
from jaxnnts.plot._histogram import heights, histogram

_REACH = 0.09  # Half the width of a label, as a share of the radius.


@takes_labels
def density(
    fit_or_dist: Fit | NNTS,
    data: ArrayLike | None = None,
    *,
    dim: Dim | None = None,
    ax: Axes | None = None,
    polar: bool = False,
    orientation: str | None = None,
    band: Bootstrap | None = None,
    level: float = 0.95,
    weights: ArrayLike | None = None,
    bins: ArrayLike | None = None,
    label: str | None = None,
    **line_kwargs: Any,
) -> Axes:
    """Draw a density on the circle, over a histogram or a rose diagram.

    The period sets the ticks: radians (2π), degrees (360), hours (24), fractions (1),
    weekdays from Monday (168) or months (365). A second call on the same axes adds a
    density to the first.

    On polar axes the radius grows as the square root of the density, so that area
    is proportional to probability; the rings are labelled with the density itself.
    Axial data (period π or 180) are drawn at both ends of their axis.

    A fit with an exposure shows its rate, over bars of events per unit of exposure,
    and is hatched where nothing was observed. Its ``dist`` shows the density.

    Args:
        fit_or_dist: One fit or distribution on the circle.
        data: Angles ``(n,)`` in the unit of the period; NaN is left out. For a
            grouped fit it is the counts ``(Q,)``, unless ``bins`` is given. Intervals
            ``(start, end)`` are each spread evenly over their arc, which makes the
            bars flatter than the density.
        dim: As for `fit`, if the data are a DataArray of one data set.
        ax: Where to draw; by default a new figure.
        polar: Draw round the circle. Polar ``ax`` implies it.
        orientation: ``"compass"`` labels N, E, S and W, and ``"clock"`` the hours (a
            week or a year keeps its names). On polar axes both put zero at the top and
            run clockwise; by default zero is at the right, and angles run
            anticlockwise.
        band: A `bootstrap` of the fit, whose pointwise band is shaded.
        level: The confidence level of the band.
        weights: ``(n,)``, the weights of ``data``.
        bins: A number of equal bins, or edges that rise through one period from any
            start. By default 12 to 48 bins, the months of a year, or bins that follow
            the lattice of rounded data.
        label: The density's entry in a legend, shown as plain text.
        **line_kwargs: For the line, as `matplotlib.axes.Axes.plot` takes them. The band
            and the bars take its colour.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> ax = nnts.plot.density(nnts.fit(theta, order=2), theta, label="M = 2")
        >>> ax.get_xlabel()
        'angle (radians)'
    """
    dist = inputs.distribution(fit_or_dist, "density")
    period = dist.period
    if orientation not in (None, "compass", "clock"):
        raise ValueError(
            f'orientation must be None, "compass" or "clock", not {orientation!r}'
        )
    x = np.linspace(0, period, max(360, 16 * dist.order) + 1)
    y, fit = np.asarray(dist.prob(x)), exposure.exposed(fit_or_dist)
    y = exposure.rate(fit, x, y) if fit else y
    limits = None if band is None else _band(band, x, level, y if fit else None)
    bars = None if data is None else _bars(fit_or_dist, data, weights, bins)

    ax = canvas(ax, "polar") if polar else canvas(ax, "rectilinear", "polar")
    _frame(ax, period, orientation, exposure.RATE if fit else "density")
    round_ = ax.name == "polar"
    laps = round(units.full_turn(period) / period) if round_ else 1
    scale = TURN / (laps * period) if round_ else 1

    def along(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x + lap * period for lap in range(laps)]) * scale

    name = None if label is None else literal(label)
    y = np.tile(y, laps)
    (line,) = ax.plot(along(x), y, label=name, **{"zorder": 3, **line_kwargs})
    colour = line.get_color()
    if bars is not None:
        left, width, height = bars if round_ else _cut_at_zero(*bars, period)
        ax.bar(
            along(left),
            np.tile(height, laps),
            np.tile(width * scale, laps),
            align="edge",
            facecolor=to_rgba(colour, 0.18 if limits is None else 0.08),
            edgecolor=to_rgba(colour, 0.45),
            linewidth=0.5,
        )
    if limits is not None:
        low, high = (np.tile(limit, laps) for limit in limits)
        ax.fill_between(along(x), low, high, color=colour, alpha=0.22, lw=0, zorder=2)
        # An outline would close the band with a seam across its ends.
        edges = [np.column_stack([along(x), limit]) for limit in (low, high)]
        style: dict[str, Any] = {"linestyle": "--", "linewidth": 0.7, "zorder": 2}
        ax.add_collection(LineCollection(edges, colors=colour, **style))
    # Zero stays in view, and the top stays free to rise for the next density.
    line.sticky_edges.y.append(0)
    ax.update_datalim([(0, 0)])
    ax.autoscale(axis="y")
    if isinstance(ax, PolarAxes):
        label_rings(ax)
    if exposure.mark_arcs(ax, along(x), y) or label is not None:
        legend(ax)
    return ax


def _band(
    band: Bootstrap, x: np.ndarray, level: float, rate: np.ndarray | None
) -> tuple[np.ndarray, ...]:
    if not isinstance(band, Bootstrap):
        raise TypeError(f"band must come from bootstrap, not be {type(band).__name__}")
    if band.fit.batch_shape or band.fit.period != x[-1]:
        raise ValueError(
            f"band must be the bootstrap of one fit of period {x[-1]:g}, not {band.fit}"
        )
    if rate is None:
        return band.band(x, level)
    return tuple(np.where(np.isnan(rate), np.nan, band.band(x, level, rate=True)))


def _bars(
    fit: Fit | NNTS, data: ArrayLike, weights: ArrayLike | None, bins: ArrayLike | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Left edges, widths and heights."""
    exposed = exposure.exposed(fit)
    seen = exposed and exposed.exposure
    points = np.asarray(seen.points) if seen and seen.end is None else None
    if isinstance(fit, Fit) and fit.edges is not None and bins is None:
        edges = np.asarray(fit.edges, float)
        data, weights = frames.paired({"data": data, "weights": weights})
        totals = inputs.tally("data", data, len(edges) - 1)
        if weights is not None:
            totals = totals * inputs.tally("weights", weights, len(totals))
        if edges[-1] < edges[0]:
            edges, totals = edges[::-1], totals[::-1]
    else:
        edges, totals = histogram(data, fit.period, weights, bins, points)
    if exposed:
        amounts = amounts_between(exposed, edges)
        some = amounts > 0
        return edges[:-1][some], np.diff(edges)[some], totals[some] / amounts[some]
    return edges[:-1], np.diff(edges), heights(edges, totals)


def _cut_at_zero(
    left: np.ndarray, width: np.ndarray, height: np.ndarray, period: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The bars within one period from zero; one that crosses zero becomes two."""
    left = np.concatenate([left % period, left % period - period])
    left, right = np.clip([left, left + np.tile(width, 2)], 0, period)
    seen = right - left > 1e-6 * period
    return left[seen], (right - left)[seen], np.tile(height, 2)[seen]


def _frame(ax: Axes, period: float, orientation: str | None, height: str) -> None:
    """Scales, ticks and labels; an earlier density's orientation carries over."""
    earlier = ax.xaxis.get_major_formatter()
    if isinstance(earlier, units.Labels):
        if not np.isclose(earlier.period, period):
            raise ValueError(f"ax has period {earlier.period:g}, not {period:g}")
        orientation = orientation or earlier.orientation
    cramped = ax.name != "polar" and ax.bbox.width < 3.5 * ax.figure.dpi
    x, names = units.ticks(period, orientation, 4 if cramped else 8)
    if isinstance(ax, PolarAxes):
        x = x * TURN / units.full_turn(period)
        x = x[x < TURN - 1e-6]
        scale_by_area(ax)
        ax.tick_params("x", pad=1.5 * max(map(len, names)))  # To clear the rim.
        if orientation:
            ax.set_theta_zero_location("N")
            ax.set_theta_direction("clockwise")
    else:
        ax.set_xlim(0, period)
        ax.set_xlabel(ax.get_xlabel() or units.quantity(period, orientation))
        ax.set_ylabel(ax.get_ylabel() or height)
    units.mark(ax.xaxis, x, units.Labels(names, period, orientation))


def scale_by_area(ax: PolarAxes) -> None:
    """Let the radius grow as the root of the density."""
    ax.set_rscale("function", functions=(_root, _square))
    ax.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    ax.tick_params("y", labelsize="small")
    ax.grid(alpha=0.4)
    ax.set_axisbelow(True)


def label_rings(ax: PolarAxes) -> None:
    """Turn the labels of the rings to where they are furthest from every curve."""
    top = ax.get_rmax()
    rings = np.array([r for r in ax.get_yticks() if 0 < r <= top])
    bands = [path.vertices for band in ax.collections for path in band.get_paths()]
    drawn = np.concatenate([line.get_xydata() for line in ax.lines] + bands)
    curves = _root(drawn[:, 1] / top) * np.exp(1j * drawn[:, 0])
    curves = curves[np.isfinite(curves)]

    # Between the spokes, whose own labels stand just outside the rim.
    angles = np.radians(np.add.outer(np.arange(0, 360, 45), [16, 22.5, 29]).ravel())
    places = np.outer(np.exp(1j * angles), _root(rings / top))
    room = np.array([abs(row[:, None] - curves).min(1) for row in places])
    best = np.lexsort((room.sum(1), np.minimum(room, 2 * _REACH).sum(1)))[-1]
    ax.set_rlabel_position(np.degrees(angles[best]))
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    for label in ax.get_yticklabels():
        label.set(ha="center", va="center", bbox=backing)


# Odd functions, since matplotlib also transforms margins that lie below zero.
def _root(r: np.ndarray) -> np.ndarray:
    return np.sign(r) * np.sqrt(np.abs(r))


def _square(r: np.ndarray) -> np.ndarray:
    return r * np.abs(r)
