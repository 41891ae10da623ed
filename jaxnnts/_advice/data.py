"""Signs that data were not read as the caller meant, or are too few for the model."""

import math

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._base.devices import is_traced, only_device, visible
from jaxnnts._base.warnings import (
    IdentifiabilityWarning,
    InputWarning,
    UnitWarning,
    warn,
)
from jaxnnts._base.wording import which
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.model import Model
from jaxnnts._series.spherical import LENGTH_SLACK

_FEWEST_VECTORS = 5

_ROWS_PER_PARAMETER = 5


def warn_of_data(model: Model, data: DataSets) -> None:
    """Warn of data just as they were read."""
    notation, observation = model.space.notation, model.observation
    if observation.paired and data.is_concrete and (count := _whole_turns(data)):
        warn(
            InputWarning,
            f"{count} of the intervals span a whole turn or more, and so say "
            "nothing of the angle: they are left out, and counted in n_omitted",
        )
    # Edges in another unit need no warning: they do not make one turn.
    if notation.periodic and data.in_default_unit and not observation.tabulated:
        name = "start" if observation.paired else notation.argument
        warn_if_not_radians(name, data.as_read, data.weights)
        _warn_if_unit_vectors(name, data.x)
        if (looked := data.exposure) and not has_arcs(model.space, looked):
            warn_if_not_radians("exposure", looked.as_read, looked.weights)


@jax.ensure_compile_time_eval()
def _whole_turns(data: DataSets) -> int:
    x, w = checks.for_checks(data.x), checks.for_checks(data.weights)
    widths, w = checks.namespace(x, w).broadcast_arrays(x[..., 1, :], w)
    return int(((abs(widths) == np.inf) & (w > 0)).sum())


def warn_if_not_radians(name: str, x: AnyArray, w: AnyArray) -> None:
    """Warn of angles ``(..., d, n)`` that look like degrees, hours or turns."""
    if is_traced(x, w):
        return
    x, w = checks.for_checks(x), checks.for_checks(w)
    xp = checks.namespace(x, w)
    with jax.ensure_compile_time_eval():
        if 1 < x.max() < TURN + 1 and x.min() >= -TURN:
            return
        x, w = xp.broadcast_arrays(x, w[..., None, :])
        used = (w != 0) & xp.isfinite(x)
        low, high = xp.where(used, x, np.inf).min(), xp.where(used, x, -np.inf).max()
        reach = float(max(-low, high))
        whole = bool(((x == xp.round(x)) | ~used).all())
        spread = reach > 2 * TURN and high - low > TURN
        # Fewer angles, or a shorter span, could well be a narrow sample in radians.
        fractions = low >= 0 and low + 0.75 < high <= 1 and used.sum() >= 20
    if fractions and not whole:
        warn(
            UnitWarning,
            f"{name} lies within [0, 1] and period was left at 2π. That could well be "
            "a narrow sample in radians: pass period=2*math.pi to confirm it, or "
            "period=1 if these are fractions of a turn",
        )
    if TURN + 1 < reach <= 366 and (whole or spread):
        unit, period = ("hours", 24) if reach <= 24 else ("degrees", 360)
        warn(
            UnitWarning,
            f"{name} reaches {reach:g}, which looks like {unit}, but period was left "
            f"at 2π: pass period={period}, or period=2*math.pi to confirm radians",
        )


def _warn_if_unit_vectors(name: str, x: AnyArray) -> None:
    """Warn of angles ``(..., d, n)`` that were given in rows of three, of length 1."""
    axis = -1 if x.shape[-2] == 1 else -2
    if x.shape[axis] != 3 or x.size < 3 * _FEWEST_VECTORS:
        return
    if isinstance(x := visible(x), np.ndarray):
        lengths = np.linalg.norm(x, axis=axis)
        if (abs(lengths - 1) <= LENGTH_SLACK).mean() > 0.9:
            warn(
                UnitWarning,
                f"the rows of {name} look like unit vectors, but are read as angles: "
                'use fit_directions or family="directions", or pass period=2*math.pi '
                "to confirm angles",
            )


def warn_if_few_rows(model: Model, data: DataSets) -> None:
    """Warn of a regression that has too many columns for its rows."""
    assert model.design is not None
    order, columns = model.space.order[0], len(model.design.columns)
    w = data.usable().weights
    rows = np.maximum((w > 0).sum(-1), w.sum(-1))
    needed = _ROWS_PER_PARAMETER * 2 * order * columns
    if (few := (rows < needed) & (rows > 0)).any():
        warn(
            IdentifiabilityWarning,
            f"{rows[few][0]:g} rows{which(few)} are too few for {columns} "
            f"columns at order {order}, which need about {needed}: the fit will "
            "follow noise. Lower order=, drop a term, or give a penalty, such "
            "as penalty=0.1",
        )


def warn_if_unidentified(model: Model, data: DataSets, also: str = "") -> None:
    if model.observation.tabulated:
        able = data.n_cells - 1
        reason = f"{able + 1} cells identify at most {able}"
    else:
        able = _least_distinct(data, model.n_params)
        reason = f"a data set has only {able} distinct observation{'s' * (able > 1)}"
    if model.n_params > able >= 0:
        warn(
            IdentifiabilityWarning,
            f"order {model.space.notation.order} has {model.n_params} parameters but "
            f"{reason}: they cannot all be identified, and the maximum may not be "
            f"unique{also}",
        )


def _least_distinct(data: DataSets, enough: int) -> int:
    """The least number of distinct points in a data set, exact below ``enough``."""
    arrays = data.x, data.weights
    x, w = (checks.for_checks(a) if only_device(a) else visible(a) for a in arrays)
    if not all(isinstance(a, np.ndarray) or only_device(a) for a in (x, w)):
        return x.shape[-1]
    # The first few slots nearly always settle it, which spares a sort of the rest.
    few = 2 * enough + 8
    with jax.ensure_compile_time_eval():
        if _fewest_distinct(x[..., :few], w[..., :few], enough) == enough:
            return enough
    # Points of several angles may need the host's float64 to tell them apart.
    return _fewest_distinct(visible(x), visible(w), enough)


def _fewest_distinct(x: AnyArray, w: AnyArray, enough: int) -> int:
    xp, codes = checks.namespace(x, w), x[..., 0, :]
    factor = np.array(math.e * 1e3, float if xp is np else x.dtype)
    for axis in range(1, x.shape[-2]):
        codes = codes * factor + x[..., axis, :]
    used, codes = xp.broadcast_arrays(w > 0, codes)
    codes = xp.sort(xp.where(used & xp.isfinite(codes), codes, np.nan), axis=-1)
    counts = (codes[..., 1:] > codes[..., :-1]).sum(-1) + 1
    # A data set with nothing in it is reported through its status.
    return min(int(xp.where(xp.isnan(codes[..., 0]), enough, counts).min()), enough)
