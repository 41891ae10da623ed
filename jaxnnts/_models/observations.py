"""From a caller's arguments to checked arrays of one layout."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._checks import AnyArray
from jaxnnts._models.fourier import TURN

NAN_POLICIES = ("raise", "omit", "propagate")
MAX_NUMBERS = 2**30


class Observations(NamedTuple):
    """Data sets in the caller's unit. Leading axes broadcast to ``batch``.

    Attributes:
        x: ``(..., d, n)``: the angles of each point, or each arc's middle and width.
        weights: ``(..., n)``.
        batch: The shape of the batch.
        lengths: Slots in use in each data set, if they were padded to one length.
    """

    x: AnyArray
    weights: AnyArray
    batch: tuple[int, ...]
    lengths: np.ndarray | None = None


def points(
    name: str,
    data: Any,
    weights: Any,
    period: tuple[float, ...],
    nan_policy: str = "raise",
    *,
    vectors: bool = False,
) -> Observations:
    """Angles ``(..., n)``, or with ``vectors`` ``(..., n, d)``, and their weights."""
    checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    lengths = None
    if _is_ragged(data, 1 + vectors):
        data, weights, lengths = _pad_together(name, data, weights)
    given = checks.as_array(name, data, "fiu")
    x = given if vectors else given[..., None]
    if x.ndim < 2 or x.shape[-1] != len(period):
        wanted = f"(..., n, {len(period)})" if vectors else "(..., n)"
        raise ValueError(f"{name} must have shape {wanted}, not {given.shape}")
    if x.size == 0:
        raise ValueError(f"{name} has no data: its shape is {given.shape}")

    n, batch = x.shape[-2], x.shape[:-2]
    if weights is None:
        dtype = checks.float_dtype(x)
        check_size(name, x.size)
        w = np.ones(n, dtype)
    else:
        w = _per_slot("weights", weights, name, n)
        batch = checks.broadcast(**{name: x.shape[:-1]}, weights=w.shape)[:-1]
        dtype = checks.float_dtype(x, *[w] * (x.dtype.kind == "f"))
        check_size(name, math.prod(batch) * n * len(period))

    if nan_policy != "propagate":
        if weights is not None:
            _check_weights("weights", w)
        _check_angles(name, given, w, vectors, nan_policy)
    x = cast_angles(x, period, dtype).swapaxes(-1, -2)
    return Observations(x, w.astype(dtype, copy=False), batch, lengths)


def arcs(
    counts: Any, edges: Any, weights: Any, period: float, nan_policy: str = "raise"
) -> Observations:
    """Counts ``(..., Q)`` between edges ``(..., Q + 1)`` that make one turn."""
    checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    w, edges = checks.as_array("counts", counts), checks.as_array("edges", edges, "fiu")
    if w.ndim == 0 or w.size == 0:
        raise ValueError(f"counts has no data: its shape is {w.shape}, not (..., Q)")
    if edges.shape[-1:] != (w.shape[-1] + 1,):
        raise ValueError(
            f"{w.shape[-1]} counts need {w.shape[-1] + 1} edges, "
            f"but edges has shape {edges.shape}"
        )
    batch = checks.broadcast(counts=w.shape[:-1], edges=edges.shape[:-1])
    check_size("counts", math.prod(batch) * w.shape[-1])
    # Counts set the precision, since edges mostly come from a float64 helper.
    dtype = checks.float_dtype(w if w.dtype.kind == "f" else edges)
    x, w = _middles_and_widths(edges, period, dtype), w.astype(dtype)

    if weights is not None:
        factors = _per_slot("weights", weights, "counts", w.shape[-1]).astype(dtype)
        batch = checks.broadcast(counts=(*batch, 1), weights=factors.shape)[:-1]
        if nan_policy != "propagate":
            _check_weights("weights", factors)
        xp = checks.namespace(w, factors)
        w, factors = xp.broadcast_arrays(w, factors)
        w = xp.where(factors == 0, 0, w) * factors
    xp = checks.namespace(w, x)
    omitted = xp.isnan(w) & (nan_policy == "omit")
    if nan_policy != "propagate":
        _check_weights("counts", xp.where(omitted, 0, w))
    if nan_policy == "omit":  # A fit drops and counts the slots whose x is NaN.
        x = xp.where(*xp.broadcast_arrays(~omitted[..., None, :], x), np.nan)
        w = xp.where(omitted, 1, w)
    return Observations(x, w, batch)


def _middles_and_widths(edges: AnyArray, period: float, dtype: np.dtype) -> AnyArray:
    xp = checks.namespace(edges)
    rounding = 4 * float(np.finfo(checks.float_dtype(edges)).eps)
    edges = edges.astype(float if xp is np else dtype)
    checks.require(xp.isfinite(edges), "edges", edges, "is {value}, but must be finite")
    first, last = edges[..., :1], edges[..., -1:]
    rising = xp.concatenate([first == first, edges[..., 1:] > edges[..., :-1]], axis=-1)
    checks.require(
        rising,
        "edges",
        edges,
        "is {value:g}, not above the edge before it: edges must be sorted and "
        f"distinct (to cross zero, carry on past {period:g} or start below 0)",
    )
    span = (last - first)[..., 0]
    whole = abs(span - period) <= 1e-5 * period + rounding * abs(last[..., 0])
    checks.require(
        whole,
        "edges",
        span,
        f"span {{value:.7g}}, but must make one full turn of period={period:.7g}: "
        "give every edge, and set period if they are not in radians",
    )
    lower = edges[..., :-1]
    width = xp.concatenate([edges[..., 1:-1], first + period], axis=-1) - lower
    width = xp.where(whole[..., None], width, -1)  # Flags traced edges as bad.
    middle = cast_angles(lower + width / 2, period, dtype)
    return xp.stack([middle, width.astype(dtype)], axis=-2)


def cast_angles(x: AnyArray, period: Any, dtype: np.dtype) -> AnyArray:
    """Change precision, first removing whole turns that would use up its digits."""
    if isinstance(x, np.ndarray) and x.dtype != dtype and x.dtype.itemsize >= 4:
        with np.errstate(invalid="ignore"):
            far = np.isfinite(x) & (abs(x) > 2 * np.asarray(period))
            x = np.where(far, x % np.asarray(period), x) if far.any() else x
    return x.astype(dtype, copy=False)


def check_size(name: str, numbers: int) -> None:
    if numbers > MAX_NUMBERS:
        raise ValueError(
            f"{name} would hold {numbers:,} numbers, above the limit of "
            f"{MAX_NUMBERS:,} in one call: split the work"
        )


def _per_slot(name: str, value: Any, other: str, n: int) -> AnyArray:
    w = checks.as_array(name, value)
    if w.ndim == 0:
        return checks.namespace(w).broadcast_to(w, (n,))
    if w.shape[-1] != n:
        raise ValueError(
            f"mismatched shapes: {name} is {w.shape}, but {other} has {n} to a data set"
        )
    return w


def _check_weights(name: str, w: AnyArray) -> None:
    if is_traced(w):
        return
    w = w.astype(np.float32) if w.dtype.kind != "f" else w
    checks.require(w < np.inf, name, w, "is {value}, but must be finite")
    checks.require(w >= 0, name, w, "is {value}, but must not be negative")
    some = (w > 0).any(-1)
    checks.require(some, name, some, "is all zero, which leaves no data")


def _check_angles(
    name: str, x: AnyArray, w: AnyArray, vectors: bool, nan_policy: str
) -> None:
    xp = checks.namespace(x)
    finite = xp.isfinite(x)
    if is_traced(x, finite) or finite.all():
        return
    xp = checks.namespace(x, w)
    x, w = xp.broadcast_arrays(x, w[..., None] if vectors else w)
    checks.require(~xp.isinf(x) | (w == 0), name, x, "is {value}, but must be finite")
    if nan_policy == "raise":
        problem = 'is NaN: pass nan_policy="omit" to a fit to drop such angles'
        checks.require(~xp.isnan(x) | (w == 0), name, x, problem)
    used = xp.isfinite(x) & (w != 0)
    some = (used.all(-1) if vectors else used).any(-1)
    checks.require(some, name, some, "has no data once NaN is omitted")


def _is_ragged(data: Any, ndim: int) -> bool:
    if not isinstance(data, list | tuple) or not data or np.isscalar(data[0]):
        return False
    shapes = [getattr(row, "shape", None) or _nested_shape(row) for row in data]
    return all(len(s) == ndim or s == (0,) for s in shapes) and len(set(shapes)) > 1


def _nested_shape(row: Any) -> tuple[int, ...]:
    if not isinstance(row, list | tuple):
        return getattr(row, "shape", ())
    return (len(row), *(_nested_shape(row[0]) if row else ()))


def _pad_together(
    name: str, data: Any, weights: Any
) -> tuple[AnyArray, AnyArray, np.ndarray]:
    """Pad data sets of unequal length with slots of weight zero."""
    rows = [checks.as_array(f"{name}[{i}]", row, "fiu") for i, row in enumerate(data)]
    lengths = np.array([len(row) for row in rows])
    checks.require(lengths > 0, name, lengths, "has no data")
    check_size(f"{name}, padded to one length,", len(rows) * int(lengths.max()))
    if len({row.shape[1:] for row in rows}) > 1:
        raise ValueError(f"mismatched shapes: the data sets of {name} differ in d")
    if weights is None:
        return _stack(rows), np.arange(lengths.max()) < lengths[:, None], lengths
    if not isinstance(weights, list | tuple) or len(weights) != len(rows):
        raise ValueError(f"weights must be a list of {len(rows)} arrays, as {name} is")
    weights = [
        _per_slot(f"weights[{i}]", w, f"{name}[{i}]", n)
        for i, (w, n) in enumerate(zip(weights, lengths, strict=True))
    ]
    return _stack(rows), _stack(weights), lengths


def _stack(rows: list[AnyArray]) -> AnyArray:
    xp, n = checks.namespace(*rows), max(map(len, rows))
    zeros = xp.zeros((n, *rows[0].shape[1:]), rows[0].dtype)
    return xp.stack([xp.concatenate([row, zeros[len(row) :]]) for row in rows])


def check_colatitudes(data: Observations, period: float) -> None:
    """Refuse second coordinates that are off the sphere, as latitudes would be."""
    xp = checks.namespace(data.x, data.weights)
    x, w = xp.broadcast_arrays(data.x[..., 1, :], data.weights)
    checks.require(
        on_meridian(x * (TURN / period)) | xp.isnan(x) | (w == 0),
        "the colatitude of points",
        x,
        f"is {{value:g}}, outside [0, {period / 2:g}]: a latitude must be subtracted "
        f"from {period / 4:g}, and degrees need period=360",
    )


def on_meridian(colatitude: AnyArray) -> AnyArray:
    """Whether radians lie in ``[0, π]``, to float32's rounding."""
    return abs(colatitude - TURN / 4) <= TURN / 4 + 1e-6


def warn_if_not_radians(name: str, data: Observations) -> None:
    """Warn of angles that look like degrees or hours."""
    x, w = data.x, data.weights
    if is_traced(x, w) or (
        isinstance(x, np.ndarray) and -TURN <= x.min() <= x.max() < TURN + 1
    ):
        return
    xp = checks.namespace(x, w)
    with jax.ensure_compile_time_eval():
        x, w = xp.broadcast_arrays(x, w[..., None, :])
        used = (w != 0) & xp.isfinite(x)
        low, high = xp.where(used, x, np.inf).min(), xp.where(used, x, -np.inf).max()
        reach = float(max(-low, high))
        whole = bool(((x == xp.round(x)) | ~used).all())
        spread = reach > 2 * TURN and high - low > TURN
    if TURN + 1 < reach <= 366 and (whole or spread):
        unit, period = ("hours", 24) if reach <= 24 else ("degrees", 360)
        checks.warn(
            f"{name} reaches {reach:g}, which looks like {unit}, but period was left "
            f"at 2π: pass period={period}, or period=2*math.pi to confirm radians"
        )
