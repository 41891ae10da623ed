"""Warnings that concrete data, or a fit to them, may not be what the caller meant."""

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import is_traced
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import (
    ExtrapolationWarning,
    IdentifiabilityWarning,
    InputWarning,
    warn,
)
from jaxnnts._inputs import diagnostics
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_ORDER, Sphere, Torus
from jaxnnts._series.fourier import TURN
from jaxnnts._series.gridding import MOST_ANGLES

_ROWS_PER_PARAMETER = 5
_FAR = 15  # Degrees.
_MISSED = 10  # Points that the density at the peak would put within that of it.
_LOOKED_AT = 256  # Data sets of a batch.


def warn_of_data(model: Model, data: DataSets, period_given: bool) -> None:
    """Warn of data just as they were read."""
    notation, observation = model.space.notation, model.observation
    if observation.paired and data.is_concrete and (count := _whole_turns(data)):
        warn(
            InputWarning,
            f"{count} of the intervals span a whole turn or more, and so say "
            "nothing of the angle: they are left out, and counted in n_omitted",
        )
    # Edges in another unit need no warning: they do not make one turn.
    if notation.periodic and not period_given and not observation.tabulated:
        name = "start" if observation.paired else notation.argument
        diagnostics.warn_if_not_radians(name, data.as_read, data.weights)
        diagnostics.warn_if_unit_vectors(name, data.x)
        if (looked := data.exposure) and not has_arcs(model.space, looked):
            diagnostics.warn_if_not_radians("exposure", looked.as_read, looked.weights)
    if model.design and "penalty" not in data.extras and data.is_concrete:
        _warn_if_few_rows(model.space.order[0], len(model.design.columns), data)


@jax.ensure_compile_time_eval()
def _whole_turns(data: DataSets) -> int:
    x, w = checks.for_checks(data.x), checks.for_checks(data.weights)
    widths, w = checks.namespace(x, w).broadcast_arrays(x[..., 1, :], w)
    return int(((abs(widths) == np.inf) & (w > 0)).sum())


def _warn_if_few_rows(order: int, columns: int, data: DataSets) -> None:
    w = data.usable().weights
    rows = np.maximum((w > 0).sum(-1), w.sum(-1))
    needed = _ROWS_PER_PARAMETER * 2 * order * columns
    if (few := (rows < needed) & (rows > 0)).any():
        warn(
            IdentifiabilityWarning,
            f"{rows[few][0]:g} rows{checks.which(few)} are too few for {columns} "
            f"columns at order {order}, which need about {needed}: the fit will "
            "follow noise. Lower order=, drop a term, or give a penalty, such "
            "as penalty=0.1",
        )


def warn_if_unidentified(model: Model, data: DataSets, also: str = "") -> None:
    if model.observation.tabulated:
        able = data.n_cells - 1
        reason = f"{able + 1} cells identify at most {able}"
    else:
        able = diagnostics.fewest_distinct(data, model.n_params)
        reason = f"a data set has only {able} distinct observation{'s' * (able > 1)}"
    if model.n_params > able:
        warn(
            IdentifiabilityWarning,
            f"order {model.space.notation.order} has {model.n_params} parameters but "
            f"{reason}: they cannot all be identified, and the maximum may not be "
            f"unique{also}",
        )


def warn_of_fit(model: Model, c: AnyArray, data: DataSets) -> None:
    """Warn if a fit on the published sphere peaks far from the data.

    Near a pole a high density has little mass, so such a peak costs the fit little.
    """
    if not isinstance(model.space, Sphere) or not data.is_concrete or is_traced(c):
        return
    dist = model.density.distribution(c)
    batch, unit = dist.batch_shape, TURN / model.space.period[0]
    rows = np.arange(np.prod(batch, dtype=int))[:_LOOKED_AT]
    data = data._replace(batch=batch, extras={}).usable().rows(rows)
    c = fetch(dist.c).reshape(-1, *dist.c.shape[len(batch) :])[rows]
    grid = np.mgrid[:360:10, :181:10].reshape(2, -1).T
    values = fetch(dist._unchecked(c, 360.0).prob(grid[:, None]))
    peak, used = grid[values.argmax(0)], data.weights > 0

    x = np.where(used[:, None], data.x, 0) * unit
    east, down = np.radians(peak.T)[..., None]
    across = np.sin(down) * np.sin(x[:, 1]) * np.cos(east - x[:, 0])
    nearest = np.where(used, np.cos(down) * np.cos(x[:, 1]) + across, -1).max(1)
    rim = np.cos(np.radians(_FAR))
    expected = used.sum(1) * values.max(0) * TURN * (1 - rim)
    if (far := (nearest < rim) & (expected > _MISSED)).any():
        flags = np.zeros(batch, bool)
        flags.flat[rows] = far
        warn(
            ExtrapolationWarning,
            f"the density{checks.which(flags)} peaks at colatitude {peak[far][0, 1]}°, "
            f"{np.degrees(np.arccos(nearest[far][0])):.0f}° from the nearest point: "
            "this family depends on where the poles are. Use fit_directions, or "
            'fit_smooth(family="directions")',
        )


def higher_order(model: Model, name: str, order: np.ndarray, smooth_too: bool) -> str:
    """The advice to give the argument ``name`` this order, if it can be that high."""
    notation, smooth = model.space.notation, "fit_smooth"
    if notation.vectors:
        family = "torus" if isinstance(model.space, Torus) else "directions"
        smooth = f'{smooth}(family="{family}")' * (order.size <= MOST_ANGLES)
    elif model.observation.paired or model.observation.tabulated:
        smooth += '(family="intervals")'
    size = np.prod(order + 1.0) ** (1 if notation.periodic else 2)
    if size > model.density.description.most_coefficients or order.max() > MAX_ORDER:
        instead = f", so use {smooth}" * (
            bool(smooth) and "penalty" not in model.extras
        )
        return f"that would take more than the highest {name}{instead}"
    value = tuple(order.tolist()) if notation.several_orders else order[0]
    other = f", or {smooth}" * (bool(smooth) and smooth_too)
    return f"try {name}={value} or more{other}"


def orders_needed(model: Model, data: DataSets) -> np.ndarray:
    """The least orders that can be as narrow as usable data, for the first angles.

    For directions at degree ``L``, ``E cos²`` about an axis is under
    ``cos²(2.405/(L + 2.5))``. The sample's is taken less three standard errors, about
    its principal axis.
    """
    w = np.asarray(data.weights)
    if model.space.notation.periodic:
        return diagnostics.orders_needed(*model.arcs(data), w[..., None, :])
    x = np.where(w[..., None, :] > 0, data.x, 0.0)
    n = w.sum(-1, dtype=float).clip(1e-300)
    axis = np.linalg.eigh((x * w[..., None, :]) @ x.swapaxes(-1, -2))[1][..., -1:]
    along = (axis * x).sum(-2) ** 2 / (x**2).sum(-2).clip(0.5)
    mean = (w * along).sum(-1) / n
    spread = np.sqrt((w * (along - mean[..., None]) ** 2).sum(-1)) / n
    angle = np.arccos(np.sqrt((mean - 3 * spread).clip(0, 1 - 1e-12)))
    return np.ceil(2.405 / angle - 2.5).clip(0).astype(int)[..., None]
