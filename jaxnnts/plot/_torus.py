"""The joint density of two angles."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter
from numpy.typing import ArrayLike

from jaxnnts import Fit, TorusMixture, TorusNNTS
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts.plot import _contours as contours
from jaxnnts.plot import _exposure as exposure
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import canvas, literal, scatter
from jaxnnts.plot._histogram import heights, histogram


@takes_labels
def torus(
    fit_or_dist: Fit | TorusNNTS | TorusMixture,
    data: ArrayLike | None = None,
    *,
    dim: Dim | None = None,
    ax: Axes | None = None,
    axes: tuple[int, int] = (0, 1),
) -> Axes:
    """Draw the joint density of two angles, with their marginals.

    Lines enclose 50% and 95% of the mass. An axis runs from zero, or is centred on zero
    if the data are: angles in ±180° give a Ramachandran plot.

    A fit of two angles with an exposure shows its rate, and is hatched where nothing
    was observed. The lines enclose shares of the rest. The margins show the mean rate,
    wherever the other angle was observed all the way round.

    The marginals are in ``ax.child_axes[0]``, above, and ``ax.child_axes[1]``, to the
    right. They lie outside ``ax``: give a figure of your own ``layout="constrained"``.

    Args:
        fit_or_dist: One fit or distribution of ``d ≥ 2`` angles.
        data: Points ``(n, d)``, each angle in the unit of its period. The columns of a
            DataFrame name the axes.
        dim: As for `fit`, if the data are a DataArray of one data set.
        ax: Where to draw; by default a new figure.
        axes: The angles to draw across and up. Any others are integrated out.

    Examples:
        >>> ax = nnts.plot.torus(nnts.TorusNNTS([[1, 0], [0, 1]], period=(360, 24)))
        >>> ax.get_ylabel()
        'time of day, axis 1'
    """
    dist = inputs.distribution(fit_or_dist, "torus")
    if np.shape(axes) != (2,) or dist.ndim < 2:
        raise ValueError(f"axes must name two of the {dist.ndim} angles, not {axes!r}")
    pair = cast(TorusMixture, dist.marginal(axes))
    columns = getattr(data, "columns", None)
    seen = None if data is None else inputs.points(data, dist.ndim)[:, list(axes)]
    periods = np.array(pair.period)
    starts = -periods / 2 * _are_centred(seen, periods)
    # More steps than the order, so that a sum along one axis is its integral.
    x, y = (
        start + np.linspace(0, period, np.clip(8 * order, 120, max(order + 1, 800)) + 1)
        for start, period, order in zip(starts, periods, pair.order, strict=True)
    )
    values = np.asarray(pair._on_product(x / periods[0], y / periods[1]), float).T
    if fit := exposure.exposed(fit_or_dist):
        if dist.ndim > 2:
            raise ValueError(
                f"a rate of {dist.ndim} angles cannot be drawn in two: give fit.dist, "
                "for the density under even exposure"
            )
        grid = np.stack(np.meshgrid(x, y), -1)[..., np.argsort(np.mod(axes, 2))]
        values = exposure.rate(fit, grid, values)

    ax = canvas(ax, "rectilinear")
    above = ax.inset_axes((0, 1.02, 1, 0.18), sharex=ax)
    beside = ax.inset_axes((1.02, 0, 0.18, 1), sharey=ax)
    # A constrained layout makes room for the marginal by itself.
    pad = 0.03 if ax.figure.get_constrained_layout() else 0.2
    levels = contours.mass_levels(values[1:, 1:], 1)
    label = exposure.RATE if fit else "density"
    entries = contours.shade(ax, (x, y), values, levels, pad=pad, label=label)
    contours.key(ax, entries, (1.01, 1.03), "lower left")
    if seen is not None:
        scatter(ax, *((seen - starts) % periods + starts).T)
    for k, (axis, side) in enumerate([(ax.xaxis, above), (ax.yaxis, beside)]):
        period, angles = pair.period[k], None if seen is None or fit else seen[:, k]
        known = np.ma.masked_invalid(np.delete(values, 0, k))
        # A mean over only a part of the other angle would show false dips.
        whole = known.count(k) > 0.95 * known.shape[k]
        mean = np.where(whole, known.mean(k).filled(np.nan), np.nan)
        density = mean if fit else mean * periods[1 - k]
        _marginal(side, (x, y)[k], density, angles, period, upright=k == 0)
        ticks = units.centred_ticks if starts[k] else units.ticks
        places, names = ticks(period, parts=4)
        units.mark(axis, places, FixedFormatter(names))
        name = f"{units.quantity(period)}, axis {axes[k] % dist.ndim}"
        axis.set_label_text(name if columns is None else literal(columns[axes[k]]))
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return ax


def _are_centred(seen: np.ndarray | None, periods: np.ndarray) -> np.ndarray:
    """Within half a turn of zero; and negative somewhere, or beside such an angle."""
    if seen is None:
        return np.zeros(2, bool)
    named = np.array([units.is_year(p) or p == units.WEEK for p in periods])
    within = (abs(seen) <= periods * 0.501).all(0) & ~named
    signed = within & (seen < 0).any(0)
    return signed | (within & signed.any() & (periods[0] == periods[1]))


def _marginal(
    ax: Axes,
    x: np.ndarray,
    density: np.ndarray,
    angles: np.ndarray | None,
    period: float,
    upright: bool,
) -> None:
    ax.plot(*((x, density) if upright else (density, x)), color="C0", clip_on=False)
    if angles is not None:
        edges, totals = histogram(angles, period)
        ax.stairs(
            np.tile(heights(edges, totals), 3),  # Whatever turn is in view.
            np.concatenate([edges[:-1] - period, edges, edges[1:] + period]),
            orientation="vertical" if upright else "horizontal",
            fill=True,
            color="C0",
            alpha=0.2,
        )
    (ax.set_ylim if upright else ax.set_xlim)(0)
    ax.set_axis_off()
