"""Warnings of structure in the data that is too fine for a method to have seen."""

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.warnings import OrderWarning, warn
from jaxnnts._inference import spectrum
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.advice import higher_order
from jaxnnts._models.model import Model


def warn_of_selection(
    model: Model, data: DataSets, chosen: np.ndarray, identified: np.ndarray
) -> None:
    """Warn if an order above the model's may beat ``chosen``, for usable data."""
    most, (found, needed) = np.array(model.space.order), _past_order(model, data)
    at_top = (chosen == most) & (most > 0) & (most < identified)
    if (flags := at_top.any(-1)).any():
        axis = int(np.argwhere(at_top)[0, -1])
        where = f" on axis {axis}" * model.space.notation.several_orders
        order = np.maximum(needed, most + at_top)[flags].max(0)
        warn(
            OrderWarning,
            f"the selection ends at its top order, {most[axis]}{where}"
            f"{checks.which(flags)}, so a higher one may be better: "
            + higher_order(model, "max_order", order, smooth_too=True),
        )
    _warn_past_order(model, found, needed, "max_order", ~flags)


def warn_of_test(model: Model, data: DataSets, accepted: np.ndarray) -> None:
    """Warn if a null is ``accepted`` by a test whose order is too low to refute it."""
    if accepted.any():
        _warn_past_order(model, *_past_order(model, data), "order", accepted)


def _past_order(model: Model, data: DataSets) -> tuple[spectrum.Harmonics, np.ndarray]:
    """The harmonics that no density of the model has, and the orders that have them."""
    # A density of directions has twice the degree of its amplitude.
    order, each = np.array(model.space.order), 1 if model.space.notation.periodic else 2
    found = spectrum.past(model, data, each * order)
    return found, np.maximum(-(-found.highest // each), order)


def _warn_past_order(
    model: Model,
    found: spectrum.Harmonics,
    needed: np.ndarray,
    name: str,
    among: np.ndarray,
) -> None:
    if (flags := found.highest.any(-1) & among).any():
        warn(
            OrderWarning,
            f"harmonics past {name}={model.space.notation.order} stand out in the data"
            f"{checks.which(flags)}, most of all {_named(model, found, flags)}, and "
            "this result misses them: "
            + higher_order(model, name, needed[flags].max(0), smooth_too=False)
            + _if_rounded(model),
        )


def warn_if_smoothed_away(model: Model, data: DataSets, reach: np.ndarray) -> None:
    """Warn if usable data have harmonics past the ``reach`` of their smooth fit.

    Cross-validation stops where a little more detail gains nothing, so it can stop
    short of a pattern that repeats many times in a turn.
    """
    found = spectrum.past(model, data, reach)
    if (flags := found.highest.any(-1)).any():
        frequency = np.linalg.norm(found.strongest[flags][0])
        warn(
            OrderWarning,
            f"{_named(model, found, flags)} stands out in the data"
            f"{checks.which(flags)}, but is smoothed away: to keep it, try "
            f"penalty={1 / frequency**2:.1g}{_if_rounded(model)}",
        )


def _named(model: Model, found: spectrum.Harmonics, flags: checks.Flags) -> str:
    k, notation = found.strongest[flags][0].tolist(), model.space.notation
    noun = "harmonic" if notation.periodic else "degree"
    return f"{noun} {tuple(k) if notation.several_orders else k[0]}"


def _if_rounded(model: Model) -> str:
    exact = not (model.space.notation.vectors or model.observation.arcs)
    return ". If the angles are rounded, pass their step as resolution=" * exact
