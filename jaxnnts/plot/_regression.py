"""A density that changes with a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.ticker import FixedFormatter, MaxNLocator
from numpy.typing import ArrayLike

from jaxnnts import Regression
from jaxnnts._base.checks import instance
from jaxnnts._fitting.result import design_of
from jaxnnts._inputs import frames
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot import _units as units
from jaxnnts.plot._canvas import canvas, literal, scatter

_STEPS = 100


def regression(
    fit: Regression,
    x: Any,
    covariate: str | int,
    *,
    theta: ArrayLike | None = None,
    at: Mapping[Any, Any] | None = None,
    ax: Axes | None = None,
    orientation: str | None = None,
) -> Axes:
    """Draw the density of the angle, upwards, against one covariate.

    Args:
        fit: One result of `regress`.
        x: The DataFrame or the design matrix, which gives the covariate's range.
        covariate: The name of a column of ``x``, or its position in a matrix.
        theta: The angles ``(n,)``, drawn as points. By default a formula's are taken
            from ``x``, if it has them.
        at: Values for other columns. By default each is at its median, or its
            commonest category.
        ax: Where to draw; by default a new figure.
        orientation: ``"compass"`` or ``"clock"``, for the labels of the angle.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> x = np.stack([np.ones(100), rng.uniform(-1, 1, 100)], 1)
        >>> fit = nnts.regress(rng.vonmises(x[:, 1], 1), x, order=2)
        >>> nnts.plot.regression(fit, x, 1).get_xlabel()
        'column 1'
    """
    inputs.require_single("fit", instance("fit", fit, Regression).batch_shape)
    named = hasattr(x, "columns")
    columns = dict(x.items() if named else enumerate(np.asarray(x).T))
    for name in (covariate, *(at or ())):
        if name not in columns:
            raise ValueError(f"x has no column {name!r}")
    columns = {name: frames.as_numbers(values) for name, values in columns.items()}
    steps = _range(columns[covariate])
    rows = {name: _typical(values) for name, values in columns.items()}
    rows |= {**(at or {}), covariate: steps}
    if fit.formula is None:
        order = [{str(k): v for k, v in rows.items()}[name] for name in fit.columns]
        dist = fit.predict(np.stack(np.broadcast_arrays(*order), 1))
    else:
        dist = fit.predict(rows)

    angles = np.linspace(0, fit.period, max(180, 8 * fit.order) + 1)
    values = np.asarray(dist.prob(angles[:, None]))
    ax = canvas(ax, "rectilinear")
    if steps.dtype.kind == "f":
        levels = MaxNLocator(10).tick_values(0, values.max() * 1.001)
        image: ScalarMappable = ax.contourf(steps, angles, values, levels, cmap="Blues")
    else:
        places = np.arange(len(steps))
        image = ax.pcolormesh(places, angles, values, cmap="Blues", vmin=0)
        ax.set_xticks(places, [literal(step) for step in steps])
    if (seen := _angles(fit, x, theta)) is not None:
        across = _positions(columns[covariate], steps)
        scatter(ax, across, seen % fit.period)
    ax.figure.colorbar(image, ax=ax, label="density")
    ticks, names = units.ticks(fit.period, orientation)
    units.mark(ax.yaxis, ticks, FixedFormatter(names))
    ax.set_xlabel(literal(covariate) if named else f"column {covariate}")
    ax.set(ylim=(0, fit.period), ylabel=units.quantity(fit.period, orientation))
    return ax


def _angles(fit: Regression, x: Any, theta: ArrayLike | None) -> np.ndarray | None:
    if theta is None:
        return design_of(fit).response(x)
    angles = np.asarray(frames.paired({"x": x, "theta": theta}, ["x"])[1], float)
    if angles.shape != (len(x),):
        raise ValueError(f"theta must have shape ({len(x)},), not {angles.shape}")
    return angles


def _positions(values: Any, steps: np.ndarray) -> np.ndarray:
    """Numbers as they are; and categories spread across their columns."""
    if steps.dtype.kind == "f":
        return np.asarray(values, float)
    places = {step: k for k, step in enumerate(steps)}
    jitter = np.random.default_rng(0).uniform(-0.35, 0.35, len(values))
    return np.array([places.get(value, np.nan) for value in values]) + jitter


def _is_numeric(values: Any) -> bool:
    return values.dtype.kind in "fiub"


def _range(values: Any) -> np.ndarray:
    """Even steps; or, of categories and of a few whole numbers, the values."""
    if not _is_numeric(values):
        return np.array(values.dropna().drop_duplicates().sort_values(), object)
    seen = np.unique(np.asarray(values, float))
    seen = seen[np.isfinite(seen)]
    if seen.size <= 12 and (seen == seen.round()).all():
        return seen.astype(int)
    return np.linspace(seen[0], seen[-1], _STEPS)


def _typical(values: Any) -> Any:
    if not _is_numeric(values):
        return next(iter(values.mode()), None)
    seen = np.sort(np.asarray(values, float))
    return seen[np.isfinite(seen).sum() // 2]  # One that occurs, in case it is a code.
