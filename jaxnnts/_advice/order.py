"""Signs that an order is too low, or a fit too smooth, to follow the data."""

import functools

import numpy as np

from jaxnnts._advice import harmonics
from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import InferenceWarning, OrderWarning, RoundingWarning, warn
from jaxnnts._base.wording import called, either, names, offer, which
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.regression import slot_moments
from jaxnnts._models.spaces import MAX_ORDER, Torus
from jaxnnts._series.gridding import MOST_ANGLES

_MOMENTS = 4  # The higher ones find several narrow clusters.
_TOO_WIDE = 1.25  # The predicted spread over that of the residuals.


def warn_of_selection(
    model: Model, data: DataSets, chosen: np.ndarray, identified: np.ndarray
) -> None:
    """Warn if an order above the model's may beat ``chosen``, for usable data."""
    most, (found, needed) = np.array(model.space.order), _past_order(model, data)
    at_top = (chosen == most) & (most > 0) & (most < identified)
    warn_of_top(model, at_top, np.maximum(needed, most + at_top))
    _warn_past_order(model, found, needed, "max_order", ~at_top.any(-1))


def warn_of_top(model: Model, at_top: np.ndarray, better: np.ndarray) -> None:
    """Warn of selections that chose the model's order; both arrays are ``(..., d)``."""
    if (flags := at_top.any(-1)).any():
        axis = int(np.argwhere(at_top)[0, -1])
        where = names().axis(axis) * model.space.notation.several_orders
        warn(
            OrderWarning,
            f"the selection ends at its top order, {model.space.order[axis]}{where}"
            f"{which(flags)}, so a higher one may be better: "
            + _higher_order(model, "max_order", better[flags].max(0), smooth_too=True),
        )


def warn_of_test(model: Model, data: DataSets, accepted: np.ndarray) -> None:
    """Warn if a null is ``accepted`` by a test whose order is too low to refute it."""
    if accepted.any():
        _warn_past_order(model, *_past_order(model, data), "order", accepted)


def _past_order(model: Model, data: DataSets) -> tuple[harmonics.Harmonics, np.ndarray]:
    """The harmonics that no density of the model has, and the orders that have them."""
    # A density of directions has twice the degree of its amplitude.
    order, each = np.array(model.space.order), 1 if model.space.notation.periodic else 2
    found = harmonics.past(model, data, each * order)
    return found, np.maximum(-(-found.highest // each), order)


def _warn_past_order(
    model: Model,
    found: harmonics.Harmonics,
    needed: np.ndarray,
    name: str,
    among: np.ndarray,
) -> None:
    if (flags := found.highest.any(-1) & among).any():
        warn(
            OrderWarning,
            offer("harmonics past {} stand out", f"{name}={model.space.notation.order}")
            + " in the data"
            f"{which(flags)}, most of all {_named(model, found, flags)}, and "
            "this result misses them: "
            + _higher_order(model, name, needed[flags].max(0), smooth_too=False)
            + _if_rounded(model),
        )


def warn_if_smoothed_away(model: Model, data: DataSets, reach: np.ndarray) -> None:
    """Warn if usable data have harmonics past the ``reach`` of their smooth fit.

    Cross-validation stops where a little more detail gains nothing, so it can stop
    short of a pattern that repeats many times in a turn.
    """
    found = harmonics.past(model, data, reach)
    if (flags := found.highest.any(-1)).any():
        frequency = np.linalg.norm(found.strongest[flags][0])
        advice = offer("{}", f"penalty={1 / frequency**2:.1g}") or offer(
            "a high {} in place of {}", "max_order=", "fit_smooth"
        )
        warn(
            OrderWarning,
            f"{_named(model, found, flags)} stands out in the data"
            f"{which(flags)}, but is smoothed away: to keep it, try {advice}"
            + _if_rounded(model),
        )


def _named(model: Model, found: harmonics.Harmonics, flags: checks.Flags) -> str:
    k, notation = found.strongest[flags][0].tolist(), model.space.notation
    noun = "harmonic" if notation.periodic else "degree"
    return f"{noun} {tuple(k) if notation.several_orders else k[0]}"


def _if_rounded(model: Model) -> str:
    advice = ". If the angles are rounded, pass their step as {}"
    return _could_take_resolution(model) * offer(advice, "resolution=")


def _could_take_resolution(model: Model) -> bool:
    return not (model.space.notation.vectors or model.observation.arcs)


def warn_if_too_wide(
    model: Model, data: DataSets, orders: AnyArray | None = None
) -> None:
    """Warn where no density of the order is as narrow as usable data."""
    if data.exposure is not None:  # The exposure may be what is narrow.
        return
    needed = data.by_rows(functools.partial(_orders_needed, model))
    have = np.array(model.space.order) if orders is None else fetch(orders)
    have = np.broadcast_to(have[..., : needed.shape[-1]], needed.shape)
    if (short := needed > have).any():
        first = tuple(np.argwhere(short)[0])
        axis = names().axis(first[-1]) * model.space.notation.several_orders
        enough = np.array(model.space.order)
        enough[first[-1]] = needed[first]
        advice = _higher_order(model, "order", enough, "penalty" not in model.extras)
        warn(
            OrderWarning,
            f"order {have[first]}{axis} cannot be as narrow as the sample"
            f"{which(short.any(-1))}, so this result describes the order more "
            f"than the data: for the fit, {advice}",
        )


def warn_if_uniform(data: DataSets, orders: np.ndarray) -> None:
    """Warn of fits of order zero, whose density cannot vary. Only a rate still can."""
    uniform = ~orders.any(-1) & np.asarray(data.weights).any(-1)
    if data.exposure is None and uniform.any():
        warn(
            InferenceWarning,
            f"the order is 0{which(uniform)}, so the density is always uniform, "
            "and its errors and intervals have no width: fit a higher order",
        )


def warn_if_predictions_too_wide(
    model: Model, data: DataSets, c: AnyArray, auto: bool
) -> None:
    """Compare ``1 − E cos(θ − μ(x))`` under the predictions with that of the data."""
    turns, widths = (a[..., 0, :] for a in model.arcs(data))
    w = np.asarray(data.weights, float)
    with np.errstate(all="ignore"):
        means = slot_moments(c, data)
        seen = np.cos(TURN * turns - np.angle(means)) * np.sinc(widths)
        shares = w / w.sum(-1, keepdims=True)
        seen, expected = (np.where(w > 0, 1 - a, 0) for a in (seen, abs(means)))
        actual, predicted = ((shares * a).sum(-1) for a in (seen, expected))
        excess = expected - seen - (predicted - actual)[..., None]
        error = np.sqrt((shares**2 * excess**2).sum(-1))
    wide = (predicted > _TOO_WIDE**2 * actual) & (predicted - actual > 3 * error)
    if wide.any():
        unit = model.space.period[0] / TURN
        ours, theirs = np.sqrt(2 * np.stack([predicted, actual], -1)[wide][0]) * unit
        advice = (
            "the model cannot be so narrow. Give it splines of the covariates, or a "
            "smaller penalty="
            if auto
            else f"order {model.space.order[0]} is too low to be so narrow. Raise "
            'order=, or pass order="auto"'
        )
        warn(
            OrderWarning,
            f"the predictions{which(wide)} have a spread of "
            f"{ours:.3g}, but the data only {theirs:.3g} "
            f"about them: {advice}",
        )


def warn_of_lattice(model: Model, capped: np.ndarray, most: np.ndarray) -> None:
    advice = offer(": pass its step as {}, to fit the rounding itself", "resolution=")
    warn(
        RoundingWarning,
        f"the angles lie on a lattice{which(capped.any(-1))}, so the order is "
        f"held at {np.broadcast_to(most, capped.shape)[capped][0]:g}"
        + ("" if model.space.notation.vectors else advice),
    )


def warn_if_held_down(
    model: Model, wanted: np.ndarray, chosen: np.ndarray, points: np.ndarray
) -> None:
    """Warn where a lattice of so many ``points`` ruled out the orders ``wanted``."""
    if (held := (wanted != chosen).any(-1)).any():
        best, taken = (model.at(tuple(m[held][0].tolist())) for m in (wanted, chosen))
        size = np.broadcast_to(points, wanted.shape)[held][0]
        warn(
            RoundingWarning,
            f"order {best.space.notation.order} has {best.n_params} parameters, "
            f"too many for angles on a lattice of {size[size > 0].min()} points, "
            f"so order {taken.space.notation.order} is chosen{which(held)}"
            + offer(". Pass its step as {}, to fit the rounding itself", "resolution=")
            * _could_take_resolution(model),
        )


def warn_of_finest(model: Model, finest: np.ndarray, order: int) -> None:
    advice = [offer("{} if they come in bursts", "clusters=")]
    if not model.space.notation.vectors:
        advice = [
            offer("{} if they are rounded", "resolution=")
            * (not model.observation.arcs),
            offer("a shorter {} if they fill only a sliver of the circle", "period="),
        ]
    warn(
        OrderWarning,
        f"cross-validation ends at its highest order{which(finest)}: the data "
        f"are narrower than order {order} can show, or tied"
        + either(". Pass ", *advice),
    )


def warn_of_traced_penalty(order: int) -> None:
    warn(
        OrderWarning,
        f"the penalty is traced, so the order stays at {order}, which flattens peaks "
        "if the penalty is small: give order=, about 8/√penalty, or half of that for "
        "directions",
    )


def _higher_order(model: Model, name: str, order: np.ndarray, smooth_too: bool) -> str:
    """The advice to give the argument ``name`` this order, if it can be that high."""
    notation, smooth = model.space.notation, "fit_smooth"
    if notation.vectors:
        family = "torus" if isinstance(model.space, Torus) else "directions"
        smooth = f'{smooth}(family="{family}")' * (order.size <= MOST_ANGLES)
    elif model.observation.paired or model.observation.tabulated:
        smooth += '(family="intervals")'
    size = np.prod(order + 1.0) ** (1 if notation.periodic else 2)
    if size > model.family.most_coefficients or order.max() > MAX_ORDER:
        instead = offer(", so use {}", smooth) * ("penalty" not in model.extras)
        return f"that would take more than the highest {called(name)}{instead}"
    value = tuple(order.tolist()) if notation.several_orders else order[0]
    other = offer("{}", smooth) * smooth_too
    return either("try ", offer("{} or more", f"{name}={value}"), other)


def _orders_needed(model: Model, data: DataSets) -> np.ndarray:
    """The least orders that can be as narrow as usable data, for the first angles.

    For directions at degree ``L``, ``E cos²`` about an axis is under
    ``cos²(2.405/(L + 2.5))``. The sample's is taken less three standard errors, about
    its principal axis.
    """
    w = np.asarray(data.weights)
    if model.space.notation.periodic:
        return _orders_of_arcs(*model.arcs(data), w[..., None, :])
    x = np.where(w[..., None, :] > 0, data.x, 0.0)
    n = w.sum(-1, dtype=float).clip(1e-300)
    axis = np.linalg.eigh((x * w[..., None, :]) @ x.swapaxes(-1, -2))[1][..., -1:]
    along = (axis * x).sum(-2) ** 2 / (x**2).sum(-2).clip(0.5)
    mean = (w * along).sum(-1) / n
    spread = np.sqrt((w * (along - mean[..., None]) ** 2).sum(-1)) / n
    angle = np.arccos(np.sqrt((mean - 3 * spread).clip(0, 1 - 1e-12)))
    return np.ceil(2.405 / angle - 2.5).clip(0).astype(int)[..., None]


def _orders_of_arcs(
    middles: np.ndarray, widths: np.ndarray | float, w: np.ndarray
) -> np.ndarray:
    """The least order that can be as narrow as each row of arcs, in turns.

    At order ``M``, no moment ``k`` exceeds ``cos(π/(⌊M/k⌋ + 2))``. The sample's first
    few are taken less three standard errors, so that chance seldom asks for more.
    """
    used = w > 0
    n = np.maximum(w.sum(-1, dtype=float), 1e-300)
    middles, widths = np.where(used, middles, 0), np.where(used, widths, 0)
    needed, z = np.zeros(middles.shape[:-1], int), np.exp(1j * TURN * middles)
    for k in range(1, _MOMENTS + 1):
        waves = z**k * np.sinc(k * widths)
        mean = (w * waves).sum(-1) / n
        along = (waves * np.exp(-1j * np.angle(mean))[..., None]).real
        spread = np.sqrt((w * (along - abs(mean)[..., None]) ** 2).sum(-1)) / n
        length = np.clip(abs(mean) - 3 * spread, 0, 1 - 1e-12)
        order = k * np.ceil(np.pi / np.arccos(length) - 2).astype(int)
        # Below a half, a moment asks only that its frequency be there.
        needed = np.maximum(needed, np.where(length > 0.5, order, 0))
    return needed
