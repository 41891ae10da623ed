"""Densities of directions in space: a map of the whole sphere, and a net of half."""

from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FixedFormatter
from numpy.typing import ArrayLike

from jaxnnts import (
    Directions,
    Fit,
    SphereMixture,
    SphereNNTS,
    longitude_latitude,
    unit_vectors,
)
from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN
from jaxnnts._distributions.directions import require_unit_length
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts.plot import _contours as contours
from jaxnnts.plot import _exposure as exposure
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import FEW_DOTS, canvas, scatter

Ticks = tuple[np.ndarray, list[str]]
Map = tuple[np.ndarray, np.ndarray | None, Ticks, Ticks, str]


@takes_labels
def sphere(
    fit_or_dist: Fit | Directions | SphereNNTS | SphereMixture,
    data: ArrayLike | None = None,
    *,
    dim: Dim | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of the density per steradian, in Mollweide's equal-area projection.

    Lines enclose 50% and 95% of the mass. `Directions` are drawn as a world map, in
    latitude and longitude. For the family of `fit_sphere`, longitude rises from zero at
    the left edge, and colatitude from zero at the top.

    A fit with an exposure shows its rate, and is hatched where nothing was observed.
    The lines then enclose shares of the rate in the rest.

    Args:
        fit_or_dist: One fit or distribution on the sphere.
        data: Its points: unit vectors ``(n, 3)``, or for `fit_sphere` ``(n, 2)``.
        dim: As for `fit`, if the data are a DataArray of one data set.
        ax: Where to draw; by default a new figure. Its projection may also be
            ``"hammer"``, ``"aitoff"`` or none; the last two distort areas.

    Examples:
        >>> ax = nnts.plot.sphere(nnts.Directions([[1, 0, 1, 1]]))
        >>> ax.name, ax.get_ylabel()
        ('mollweide', 'latitude')
    """
    dist = inputs.distribution(fit_or_dist, "sphere")
    east, north = _grid(int(np.max(dist.order)))
    if isinstance(dist, Directions):
        values, seen, across, up, name = _world(dist, east, north, data)
    else:
        values, seen, across, up, name = _from_the_pole(dist, east, north, data)

    values, label = _shown(fit_or_dist, values, east, north)

    ax = canvas(ax, "mollweide", "hammer", "aitoff", "rectilinear")
    bar = {"label": label, "location": "bottom", "shrink": 0.9, "aspect": 30}
    entries = contours.shade(ax, (east, north), values, _levels(values, north), **bar)
    contours.key(ax, entries, (1, 0), "upper right")
    if seen is not None:
        scatter(ax, *seen)
    for axis, (places, names) in (ax.xaxis, across), (ax.yaxis, up):
        units.mark(axis, places, FixedFormatter(names))
    ax.set(xlabel="longitude", ylabel=name)
    _legible(ax)
    return ax


@takes_labels
def net(
    fit_or_dist: Fit | Directions,
    data: ArrayLike | None = None,
    *,
    dim: Dim | None = None,
    ax: Axes | None = None,
    hemisphere: Literal["positive", "negative"] | None = None,
) -> Axes:
    """Draw one hemisphere on an equal-area (Schmidt) net.

    Longitude, declination or trend runs clockwise from the top, and latitude,
    inclination or plunge from zero at the rim. Lines enclose 50% and 95% of the whole
    mass. An axis is drawn at its end in view; other hidden points are open circles.
    A fit with an exposure shows its rate, as in `sphere`.

    Args:
        fit_or_dist: One fit of directions or axes, or its distribution.
        data: Unit vectors ``(n, 3)``.
        dim: As for `fit`, if the data are a DataArray of one data set.
        ax: Where to draw, with a polar projection; by default a new figure.
        hemisphere: The sign of the latitudes that are shown. Positive inclinations are
            the lower hemisphere. By default, the one with more mass, or else positive.

    Examples:
        >>> nnts.plot.net(nnts.Directions([[0, 0, 1, 1]], axial=True)).name
        'polar'
    """
    dist = inputs.distribution(fit_or_dist, "net")
    east, north = _grid(dist.order)
    values, seen, *_ = _world(dist, east, north, data)
    values, quantity = _shown(fit_or_dist, values, east, north)
    if hemisphere is None:
        mass = np.sign(north) * np.cos(north) @ np.nansum(values, 1)
        hemisphere = "positive" if dist.axial or mass >= 0 else "negative"
    checks.choice("hemisphere", hemisphere, ["positive", "negative"])
    sign = 1 if hemisphere == "positive" else -1

    def radius(latitude: np.ndarray) -> np.ndarray:
        return np.sqrt(1 - abs(np.sin(latitude)))

    ax = canvas(ax, "polar")
    shown, levels = sign * north > -1e-9, _levels(values, north)
    grid = east, radius(north[shown])
    entries = contours.shade(
        ax, grid, values[shown], levels, label=quantity, shrink=0.7, pad=0.08
    )
    ax.set(theta_zero_location="N", theta_direction="clockwise", ylim=(0, 1))
    if seen is not None:
        longitude, hidden = seen[0], sign * seen[1] < 0
        if dist.axial:
            longitude, hidden = longitude + np.pi * hidden, np.zeros_like(hidden)
        points = np.stack([longitude, radius(seen[1])])
        scatter(ax, *points[:, ~hidden])
        if crowded := hidden.sum() > FEW_DOTS:
            scatter(ax, points[0, hidden], points[1, hidden], hollow=True)
        if hidden.any():
            label = "other hemisphere"
            style: dict[str, Any] = {"mfc": "none", "ms": 3, "mew": 0.6, "c": "C1"}
            entries += ax.plot(*points[:, hidden & ~crowded], "o", label=label, **style)
    contours.key(ax, entries, (0.85, 0.08), "upper left")
    quarters, rings = np.arange(4) * np.pi / 2, np.radians([30, 60])
    units.mark(ax.xaxis, quarters, FixedFormatter(list("NESW")))
    names = [f"{'−' * (sign < 0)}{degrees}°" for degrees in (30, 60)]
    units.mark(ax.yaxis, radius(rings), FixedFormatter(names))
    _legible(ax)
    return ax


def _grid(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Radians from the centre of a map, as matplotlib takes them."""
    rows = 2 * np.clip(2 * order, 90, 400)
    east = np.linspace(-np.pi, np.pi, 2 * rows + 1)
    return east, east[::2] / 2


def _shown(
    fit_or_dist: object, density: np.ndarray, east: np.ndarray, north: np.ndarray
) -> tuple[np.ndarray, str]:
    """The density on the grid, or under an exposure the rate; and its name."""
    if (fit := exposure.exposed(fit_or_dist)) is None:
        return density, "density per steradian"
    grid = np.asarray(unit_vectors(longitude=east, latitude=north[:, None]))
    return exposure.rate(fit, grid, density), exposure.RATE


def _levels(values: np.ndarray, north: np.ndarray) -> dict[float, float]:
    return contours.mass_levels(values[:, 1:], np.cos(north)[:, None])


def _world(
    dist: Directions, east: np.ndarray, north: np.ndarray, data: ArrayLike | None
) -> Map:
    """The density on the grid, the data on it, two sets of ticks and a name."""
    seen = None
    if data is not None:
        require_unit_length("data", np.asarray(data, float))
        seen = np.array(longitude_latitude(inputs.points(data, 3)))

    def ticks(degrees: np.ndarray, sides: str) -> Ticks:
        names = [f"{abs(d)}°{sides[int(d > 0)] * int(d != 0)}" for d in degrees]
        return np.radians(degrees), names

    values = dist.prob(unit_vectors(longitude=east, latitude=north[:, None]))
    across = ticks(np.arange(-120, 121, 60), "WE")
    up = ticks(np.arange(-60, 61, 30), "SN")
    return np.asarray(values, float), seen, across, up, "latitude"


def _from_the_pole(
    dist: SphereNNTS | SphereMixture,
    east: np.ndarray,
    north: np.ndarray,
    data: ArrayLike | None,
) -> Map:
    """The same, for longitude and colatitude in the unit of a period."""
    period = dist.period
    unit, seen = TURN / period, None
    if data is not None:
        longitude, colatitude = inputs.points(data, 2).T
        around = longitude % period * unit - np.pi
        seen = np.array([around, np.pi / 2 - colatitude * unit])
    points = np.stack(np.meshgrid(east + np.pi, np.pi / 2 - north), -1) / unit
    x, names = units.ticks(period, parts=6)
    across = x[1:-1] * unit - np.pi, names[1:-1]
    x, names = units.ticks(period, parts=12)
    up = np.pi / 2 - x[(x > 0) & (x < period * 0.499)] * unit, names[1:]
    return np.asarray(dist.prob(points), float), seen, across, up, "colatitude"


def _legible(ax: Axes) -> None:
    """Ticks that lie on the picture must show on any colour, and above the points."""
    ax.tick_params(labelsize="small")
    ax.grid(alpha=0.4)
    ax.set_axisbelow(False)
    for label in (*ax.get_xticklabels(), *ax.get_yticklabels()):
        label.set_path_effects([contours.HALO])
