"""From a caller's `Exposure` to arrays beside the data, and back again for a fit."""

import functools
import math

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, visible
from jaxnnts._batch.chunks import Shape, aligned
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.exposure import Exposure, unchecked
from jaxnnts._models.exposure.cells import amounts_in_cells, require_even_within
from jaxnnts._models.exposure.coverage import observed
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.observations.counts import cells_of
from jaxnnts._models.observations.points import Observation, read_ends, read_points
from jaxnnts._models.spaces import Space, Sphere


def with_exposure(
    space: Space, observation: Observation, data: DataSets, given: object, policy: str
) -> DataSets:
    """The data with a caller's exposure, which for counts may be None."""
    if isinstance(given, DataSets):  # That of a fit, which was checked then.
        x, amounts = (a.astype(data.x.dtype) for a in (given.x, given.weights))
        return _attached(data, given._replace(x=x, weights=amounts))
    if observation.tabulated:
        return _with_cells(space, data, given, policy)
    if not isinstance(given, Exposure):
        raise TypeError(
            "exposure must be an Exposure(points, weights) or an Exposure.arcs(start, "
            f"end), not {type(given).__name__}; only counts in cells take plain amounts"
        )
    exposure = _read(space, given, data, policy)
    data = _attached(data, exposure)
    if observation.paired:
        require_even_within(space, exposure, data)
    if not (data.is_concrete or has_arcs(space, exposure)):
        return data
    seen = exposure._replace(x=visible(exposure.x), weights=visible(exposure.weights))
    covered = observed(space, seen, visible(data.x), lenient=True)
    name = "the interval" if observation.paired else space.notation.argument
    return _where_exposed(name, data, covered, policy)


def as_given(space: Space, exposure: DataSets, batch: Shape) -> Exposure:
    """For a fit to keep. It has the axes of the batch, but is not repeated on them."""
    x, weights = aligned(exposure.x, batch, 2), aligned(exposure.weights, batch, 1)
    if has_arcs(space, exposure):
        middle, half = x[..., 0, :], x[..., 1, :] / 2
        return unchecked([middle - half, weights.copy(), middle + half])
    points = x.swapaxes(-1, -2) if space.notation.vectors else x[..., 0, :]
    return unchecked([points.copy(), weights.copy(), None])


def laid_out(space: Space, kept: Exposure) -> DataSets:
    """The inverse of `as_given`, in NumPy."""
    x, amounts = fetch(kept.points), fetch(kept.weights)
    if kept.end is not None:
        x = np.stack([(x + fetch(kept.end)) / 2, fetch(kept.end) - x], -2)
    else:
        x = x.swapaxes(-1, -2) if space.notation.vectors else x[..., None, :]
    if x.size == math.prod(x.shape[-2:]) and amounts.size == x.shape[-1]:
        x, amounts = x.reshape(x.shape[-2:]), amounts.ravel()  # One for all.
    return DataSets(x, amounts, ()).replaced()


def _read(space: Space, given: Exposure, data: DataSets, policy: str) -> DataSets:
    """In the precision of the data, and with no amount on what is omitted."""
    if isinstance(space, Sphere):
        raise ValueError("the published sphere takes no exposure: use fit_directions")
    if given.end is None:
        seen = read_points(space, "exposure", given.points, given.weights, policy)
    elif space.notation.vectors:
        raise ValueError(f"arcs of exposure are for the circle, not the {space.name}")
    else:
        seen = _arcs(space, given, policy)
    x, amounts = seen.x.astype(data.x.dtype, copy=False), seen.weights
    if policy == "omit":
        xp = checks.namespace(x, amounts)
        amounts = xp.where(*xp.broadcast_arrays(~xp.isnan(x).any(-2), amounts), 0)
    return seen._replace(x=x, weights=amounts.astype(x.dtype, copy=False))


def _arcs(space: Space, given: Exposure, policy: str) -> DataSets:
    """As middles and widths. Unlike an interval of data, one may be many turns long."""
    named = {"start": given.points, "end": given.end}
    ends = {
        f"the {name} of the exposure": a[None] if getattr(a, "ndim", 1) == 0 else a
        for name, a in named.items()
    }
    seen, start, end, _ = read_ends(space, ends, given.weights, policy)
    xp, (period,) = checks.namespace(start, seen.weights), space.period
    with np.errstate(invalid="ignore"):
        width = xp.where(end < start, end - start + period, end - start)
        middle = (start + width / 2) % period
    width, amounts = xp.broadcast_arrays(width, seen.weights)
    if given.weights is None:
        amounts = xp.where(xp.isnan(width), amounts, amounts * width)
    if policy != "propagate":
        problem = "starts more than a turn after its end: swap the two"
        checks.require(~(width < 0) | (amounts == 0), "exposure", width, problem)
        problem = "is an arc of no length: give it to Exposure as a point"
        checks.require((width != 0) | (amounts == 0), "exposure", width, problem)
    checks.weights("the exposure", amounts, seen.weights.dtype, policy, seen.batch)
    x = xp.stack(xp.broadcast_arrays(middle, width), -2)
    return seen._replace(x=x, weights=amounts)


def _with_cells(space: Space, data: DataSets, given: object, policy: str) -> DataSets:
    """For counts: an amount on each cell, and none on a cell whose count is omitted."""
    xp = checks.namespace(data.x)
    omitted = xp.isnan(visible(data.x)[..., 0, :]) & (policy == "omit")
    if given is None and (policy != "omit" or (data.is_concrete and not omitted.any())):
        return data
    cells = cells_of(space, data)
    if given is None:
        amounts = cells[..., 1, :]
    elif isinstance(given, Exposure):
        seen = _read(space, given, data, policy)
        checks.broadcast(data=data.batch, exposure=seen.batch)
        amounts = amounts_in_cells(space, seen, cells)
    else:
        (values,) = frames.paired({"exposure": given})
        amounts = checks.per_row("exposure", values, "counts", cells.shape[-1])
    looked = checks.broadcast(edges=cells.shape[:-2], exposure=amounts.shape[:-1])
    batch = checks.broadcast(data=data.batch, exposure=looked)
    xp = checks.namespace(amounts, omitted)
    if policy == "omit" and (xp is not np or omitted.any()):
        amounts = xp.where(*xp.broadcast_arrays(~omitted, amounts), 0)
    checks.weights("exposure", amounts, cells.dtype, policy, batch)
    exposure = DataSets(cells, amounts, ()).replaced(weights=amounts)
    data = data._replace(exposure=exposure, batch=batch)
    return _where_exposed("counts", data, amounts != 0, policy)


def _attached(data: DataSets, exposure: DataSets) -> DataSets:
    batch = checks.broadcast(data=data.batch, exposure=exposure.batch)
    return data._replace(exposure=exposure, batch=batch)


def _where_exposed(
    name: str, data: DataSets, covered: AnyArray, policy: str
) -> DataSets:
    """An event where there was no exposure is an error, or spoils its data set."""
    if isinstance(covered, np.ndarray) and covered.all():
        return data
    x, w = visible(data.x), visible(data.weights)
    xp = checks.namespace(x, w, covered)
    flags = xp.broadcast_arrays(covered, w == 0, ~xp.isfinite(x).all(-2))
    good = functools.reduce(xp.logical_or, flags)
    if policy != "propagate":
        problem = (
            "is an event where the exposure is zero, so it could not have been seen: "
            "drop it, or check that the exposure is whole and in the unit of the data"
        )
        checks.require(good, name, good, problem)
    if xp is np and good.all():
        return data
    first = np.arange(x.shape[-2])[:, None] == 0
    keep, first, x = xp.broadcast_arrays(good[..., None, :], first, x)
    return data._replace(x=xp.where(keep | ~first, x, np.inf), uncast=None)
