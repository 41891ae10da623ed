"""Signs that data were not read as the caller meant them."""

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import is_traced, visible
from jaxnnts._base.warnings import InputWarning, UnitWarning, warn
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.model import Model
from jaxnnts._series.fourier import TURN
from jaxnnts._series.spherical import LENGTH_SLACK

_FEWEST_VECTORS = 5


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
