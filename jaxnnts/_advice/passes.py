"""All the checks that each kind of call makes. A public function calls one of these."""

from collections.abc import Sequence

import numpy as np

from jaxnnts._advice import extrapolation, order, weights
from jaxnnts._advice.data import warn_if_few_rows, warn_if_unidentified, warn_of_data
from jaxnnts._advice.dependence import warn_if_misread
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, is_traced
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import Sphere, reach


def of_fit(model: Model, data: DataSets, c: AnyArray, gap: AnyArray) -> None:
    """The data are checked first, while the device may still be working."""
    warn_of_data(model, data)
    warn_if_unidentified(model, data)
    if not data.integers:
        weights.warn_of_fitted_shares(model, data)
    _of_density(model, data, c, gap)


def of_selection(
    model: Model,
    data: DataSets,
    counted: bool,
    identified: np.ndarray,
    best: tuple[Model, AnyArray, AnyArray],
    orders: AnyArray,
    last: int | None,
    held: tuple[np.ndarray, ...] | None,
) -> None:
    """Of a selection up to the order of ``model``.

    Args:
        model: At the highest order that every data set tried.
        data: As they were read.
        counted: Whether the criterion takes the weights for counts of repeats.
        identified: The highest orders ``(..., d)`` that the data can identify.
        best: The model of the chosen fits, with their ``c`` and ``gap``.
        orders: Those chosen, ``(..., d)``.
        last: The order that they could go on to, unless the caller gave a limit.
        held: On any lattice: the best orders without it and with it, and its size.
    """
    if held is not None:
        order.warn_if_held_down(model, *held)
    warn_of_data(model, data)
    also = 'criterion="cv"' * counted
    misread = data.is_concrete and warn_if_misread(model, data.usable(), counted, also)
    # The top order may be one too many, as the paper's is: it serves to compare with.
    top = identified.reshape(-1, identified.shape[-1]).min(0)
    lower = np.minimum(np.maximum(np.array(model.space.order) - 1, 0), top)
    if orders.ndim == 1 and not is_traced(orders):
        lower = np.clip(fetch(orders), lower, model.space.order)
    also = ". This does not affect lower orders"
    warn_if_unidentified(model.at(tuple(lower.tolist())), data, also)
    if last is not None:
        order.warn_of_top(model.at((last,)), fetch(orders) == last, 2 * fetch(orders))
    elif data.is_concrete and not misread and not is_traced(orders):
        usable = data._replace(batch=orders.shape[:-1]).usable()
        order.warn_of_selection(model, usable, fetch(orders), identified)
    _of_density(best[0], data, *best[1:])


def of_smooth_fit(
    model: Model,
    data: DataSets,
    c: AnyArray,
    gap: AnyArray,
    validated: DataSets | None,
    wanted: np.ndarray,
    allowed: np.ndarray,
    finest: np.ndarray,
) -> None:
    """Of a smooth fit.

    Args:
        model: That of the fit.
        data: As they were read.
        c: Of the fit.
        gap: Of the fit.
        validated: The data as any cross-validation weighed them.
        wanted: The orders ``(..., d)`` that were given or chosen.
        allowed: The highest that their lattice allows, or infinity if they were given.
        finest: Where they are the highest that cross-validation tries.
    """
    warn_of_data(model, data)
    misread = validated is not None and warn_if_misread(model, validated, False)
    if np.isfinite(allowed).all() and is_traced(data.extras.get("penalty")):
        order.warn_of_traced_penalty(wanted.max())
    if (capped := wanted > allowed).any():
        order.warn_of_lattice(model, capped, allowed)
    elif validated is not None and np.isfinite(allowed).all():
        if finest.any():
            order.warn_of_finest(model, finest, wanted.max())
        elif not misread:
            kept = reach(model.space, wanted[..., None]).astype(int)
            order.warn_if_smoothed_away(model, data.usable(), kept)
    _of_density(model, data, c, gap)


def of_regression(model: Model, data: DataSets, c: AnyArray, auto: bool) -> None:
    """``auto`` says whether cross-validation chose the order."""
    warn_of_data(model, data)
    warn_if_unidentified(model, data)
    if data.is_concrete and "penalty" not in data.extras:
        warn_if_few_rows(model.at((1,)) if auto else model, data)
    if data.is_concrete and not is_traced(c):
        if auto:
            warn_if_misread(model, data.usable(), False, c=c)
        order.warn_if_predictions_too_wide(model, data.usable(), c, auto)


def of_test(
    model: Model,
    data: DataSets,
    as_read: Sequence[DataSets],
    samples: Sequence[DataSets],
    chi2: bool,
) -> None:
    """Before a test of usable ``data``, which pool the usable ``samples``."""
    for given, sample in zip(as_read, samples, strict=True):
        warn_of_data(model, given)
        warn_if_misread(model, sample, chi2, 'calibration="resample"' * chi2)
    warn_if_unidentified(model, data)
    order.warn_if_too_wide(model, data)


def of_inference(
    model: Model,
    data: DataSets,
    c: AnyArray,
    orders: np.ndarray,
    counted: bool,
    for_errors: bool,
) -> None:
    """Before errors, a bootstrap or a test of the fit ``c`` to usable ``data``."""
    order.warn_if_too_wide(model, data, orders)
    warn_if_misread(model, data, counted, c=c)
    if for_errors:
        order.warn_if_uniform(data, orders)


def _of_density(model: Model, data: DataSets, c: AnyArray, gap: AnyArray) -> None:
    if not data.is_concrete or is_traced(c, gap):
        return
    if isinstance(model.space, Sphere):
        extrapolation.warn_of_far_peak(model, c, data)
    if data.exposure is not None:
        extrapolation.warn_of_exposure(model, c, gap, data)
