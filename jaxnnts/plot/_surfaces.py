"""Densities of two angles: the torus and the sphere."""

from typing import Any

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter, MaxNLocator

from jaxnnts import NNTS, Fit, SphereMixture, SphereNNTS, TorusMixture, TorusNNTS
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import canvas, literal, scatter
from jaxnnts.plot._histogram import heights, histogram


def torus(
    fit_or_dist: Fit | TorusNNTS | TorusMixture,
    data: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    axes: tuple[int, int] = (0, 1),
) -> Axes:
    """Draw contours of the joint density of two angles, with their marginals.

    The marginals are in ``ax.child_axes[0]``, above, and ``ax.child_axes[1]``, to the
    right. They lie outside ``ax``: give a figure of your own ``layout="constrained"``.

    Args:
        fit_or_dist: One fit or distribution of ``d ≥ 2`` angles.
        data: Points ``(n, d)``, each angle in the unit of its period. The columns of a
            DataFrame name the axes.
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
    pair = dist.marginal(axes)
    seen = None if data is None else inputs.points(data, dist.ndim)[:, list(axes)]
    columns = getattr(data, "columns", None)
    grids = [_grid(*each) for each in zip(pair.period, pair.order, strict=True)]

    ax = canvas(ax, "rectilinear")
    above = ax.inset_axes((0, 1.02, 1, 0.18), sharex=ax)
    beside = ax.inset_axes((1.02, 0, 0.18, 1), sharey=ax)
    contours = _contours(ax, grids[0], grids[1], _on_grid(pair, *grids))
    # A constrained layout makes room for the marginal by itself.
    pad = 0.03 if ax.figure.get_constrained_layout() else 0.2
    ax.figure.colorbar(contours, ax=ax, pad=pad, label="density")
    if seen is not None:
        scatter(ax, *(seen % np.array([pair.period])).T)
    for k, (axis, side) in enumerate([(ax.xaxis, above), (ax.yaxis, beside)]):
        period, angles = pair.period[k], None if seen is None else seen[:, k]
        _marginal(side, pair.marginal(k), grids[k], angles, upright=k == 0)
        x, names = units.ticks(period, parts=4)
        units.mark(axis, x, FixedFormatter(names))
        name = f"{units.quantity(period)}, axis {axes[k] % dist.ndim}"
        axis.set_label_text(name if columns is None else literal(columns[axes[k]]))
    ax.set(xlim=(0, pair.period[0]), ylim=(0, pair.period[1]))
    return ax


def sphere(
    fit_or_dist: Fit | SphereNNTS | SphereMixture,
    data: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of the density per steradian, in Mollweide's equal-area projection.

    Longitude rises from zero at the left edge, and colatitude from zero at the top.

    Args:
        fit_or_dist: One fit or distribution on the sphere.
        data: Points ``(n, 2)``, longitude then colatitude, in the unit of the period.
        ax: Where to draw; by default a new figure. Its projection may also be
            ``"hammer"``, ``"aitoff"`` or none; the last two distort areas.

    Examples:
        >>> nnts.plot.sphere(nnts.SphereNNTS([[1, 1], [1, 0]])).name
        'mollweide'
    """
    dist = inputs.distribution(fit_or_dist, "sphere")
    period, seen = dist.period, None if data is None else inputs.points(data, 2)
    longitude = _grid(period, dist.order[0])
    colatitude = _grid(period / 2, dist.order[1])

    # Matplotlib's maps take radians from their centre.
    def east(longitude: np.ndarray) -> np.ndarray:
        return (longitude / period - 1 / 2) * units.TURN

    def north(colatitude: np.ndarray) -> np.ndarray:
        return (1 / 4 - colatitude / period) * units.TURN

    ax = canvas(ax, "mollweide", "hammer", "aitoff", "rectilinear")
    values = _on_grid(dist, longitude, colatitude)
    contours = _contours(ax, east(longitude), north(colatitude), values)
    ax.figure.colorbar(
        contours,
        ax=ax,
        label="density per steradian",
        location="bottom",
        shrink=0.7,
        ticks=contours.levels[::2],
    )
    if seen is not None:
        scatter(ax, east(seen[:, 0] % period), north(seen[:, 1]))
    x, names = units.ticks(period, parts=6)
    units.mark(ax.xaxis, east(x[1:-1]), FixedFormatter(names[1:-1]))
    x, names = units.ticks(period, parts=12)
    inside = (x > 0) & (x < period * 0.499)
    units.mark(ax.yaxis, north(x[inside]), FixedFormatter(names[1:]))
    ax.set(xlabel="longitude", ylabel="colatitude")
    ax.tick_params(labelsize="small")
    ax.grid(alpha=0.4)
    return ax


def _grid(end: float, order: int) -> np.ndarray:
    return np.linspace(0, end, max(120, 8 * order) + 1)


def _on_grid(dist: Any, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.asarray(dist.prob(np.stack(np.meshgrid(x, y), axis=-1)))


def _contours(ax: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray) -> Any:
    # From zero, and a little past the top, so rounding adds nothing to a flat density.
    levels = MaxNLocator(8).tick_values(0, values.max() * 1.001)
    return ax.contourf(x, y, values, levels, cmap="Blues")


def _marginal(
    ax: Axes, dist: NNTS, x: np.ndarray, angles: np.ndarray | None, upright: bool
) -> None:
    y = np.asarray(dist.prob(x))
    ax.plot(*((x, y) if upright else (y, x)), color="C0")
    if angles is not None:
        edges, totals = histogram(angles, dist.period)
        ax.stairs(
            heights(edges, totals),
            edges,
            orientation="vertical" if upright else "horizontal",
            fill=True,
            color="C0",
            alpha=0.2,
        )
    (ax.set_ylim if upright else ax.set_xlim)(0)
    ax.set_axis_off()
