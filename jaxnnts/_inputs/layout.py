"""From a caller's arguments to checked arrays of one layout."""

import math
from collections.abc import Sequence

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import home, is_traced
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets

NAN_POLICIES = ("raise", "omit", "propagate")


def points(
    name: str,
    data: object,
    weights: object,
    period: tuple[float, ...],
    nan_policy: str = "raise",
    *,
    vectors: bool = False,
) -> DataSets:
    """Angles ``(..., n)``, or with ``vectors`` ``(..., n, d)``, and their weights."""
    seen = as_given(name, data, weights, nan_policy, len(period) if vectors else None)
    return seen.cast(np.array(period)[:, None] if vectors else period[0])


def as_given(
    name: str, data: object, weights: object, nan_policy: str, d: int | None = None
) -> DataSets:
    """`points` of ``d`` angles or of plain ones, still in the caller's precision."""
    vectors = d is not None
    checks.choice("nan_policy", nan_policy, NAN_POLICIES)
    data, weights, labels = frames.unlabelled(name, data, weights, vectors)
    if not vectors:
        frames.warn_if_tall(name, data)
    lengths, device = None, home(data, weights)
    if _is_ragged(data, 1 + vectors):
        data, weights, lengths = _pad_together(name, data, weights)
    given = checks.as_data(name, data, "fiu")
    shape = given.shape if vectors else (*given.shape, 1)
    if len(shape) < 2 or shape[-1] != (d or 1):
        wanted = f"(..., n, {d})" if vectors else "(..., n)"
        raise ValueError(f"{name} must have shape {wanted}, not {given.shape}")
    if given.size == 0:
        raise ValueError(f"{name} has no data: its shape is {given.shape}")

    n, batch = shape[-2], shape[:-2]
    if weights is None:
        dtype = checks.float_dtype(given)
        checks.size(name, given.size)
        w: AnyArray = np.ones(n, dtype)
    else:
        w = checks.per_row("weights", weights, name, n)
        batch = checks.broadcast(**{name: shape[:-1]}, weights=w.shape)[:-1]
        dtype = checks.float_dtype(given, *[w] * (given.dtype.kind == "f"))
        checks.size(name, math.prod(batch) * n * shape[-1])

    if nan_policy != "propagate":
        if weights is not None:
            checks.weights("weights", w, dtype)
        named = labels if labels and batch[:1] == (len(labels),) else ()
        _check_angles(name, given, w, vectors, nan_policy, named)
    x = given.swapaxes(-1, -2) if vectors else given[..., None, :]
    integers, w = weights is None or w.dtype.kind in "iub", w.astype(dtype, copy=False)
    return DataSets(
        x, w, batch, lengths=lengths, home=device, labels=labels, integers=integers
    )


def paired_batch(**both: DataSets) -> tuple[int, ...]:
    """The batch of two arguments, which must match slot for slot."""
    (first, a), (second, b) = both.items()
    same = a.labels == b.labels and np.array_equal(a.lengths, b.lengths)  # type: ignore[arg-type]
    if not same or a.x.shape[-1] != b.x.shape[-1]:
        raise ValueError(
            f"mismatched shapes: {first} and {second} must pair off, row for row"
        )
    return checks.broadcast(**{name: part.batch for name, part in both.items()})


@jax.ensure_compile_time_eval()
def _check_angles(
    name: str,
    x: AnyArray,
    w: AnyArray,
    vectors: bool,
    nan_policy: str,
    labels: Sequence[str],
) -> None:
    x, w = checks.for_checks(x), checks.for_checks(w)
    xp = checks.namespace(x)
    finite = xp.isfinite(x)
    if is_traced(x, finite) or finite.all():
        return
    xp = checks.namespace(x, w)
    x, w = xp.broadcast_arrays(x, w[..., None] if vectors else w)
    checks.require(
        ~xp.isinf(x) | (w == 0), name, x, "is {value}, but must be finite", labels
    )
    if nan_policy == "raise":
        problem = 'is NaN: drop it, or in a fit or selection pass nan_policy="omit"'
        checks.require(~xp.isnan(x) | (w == 0), name, x, problem, labels)
    used = xp.isfinite(x) & (w != 0)
    some = (used.all(-1) if vectors else used).any(-1)
    checks.require(some, name, some, "has no data once NaN is omitted", labels)


def _is_ragged(data: object, ndim: int) -> bool:
    if not isinstance(data, list | tuple) or not data or np.isscalar(data[0]):
        return False
    shapes = [getattr(row, "shape", None) or _nested_shape(row) for row in data]
    return all(len(s) == ndim or s == (0,) for s in shapes) and len(set(shapes)) > 1


def _nested_shape(row: object) -> tuple[int, ...]:
    if not isinstance(row, list | tuple):
        return getattr(row, "shape", ())
    return (len(row), *(_nested_shape(row[0]) if row else ()))


def _pad_together(
    name: str, data: Sequence[object], weights: object
) -> tuple[AnyArray, AnyArray, np.ndarray]:
    """Pad data sets of unequal length with slots of weight zero."""
    rows = [checks.as_data(f"{name}[{i}]", row, "fiu") for i, row in enumerate(data)]
    lengths = np.array([len(row) for row in rows])
    checks.require(lengths > 0, name, lengths, "has no data")
    checks.size(f"{name}, padded to one length,", len(rows) * int(lengths.max()))
    if len({row.shape[1:] for row in rows}) > 1:
        raise ValueError(f"mismatched shapes: the data sets of {name} differ in d")
    if weights is None:
        return _stack(rows), np.arange(lengths.max()) < lengths[:, None], lengths
    if not isinstance(weights, list | tuple) or len(weights) != len(rows):
        raise ValueError(f"weights must be a list of {len(rows)} arrays, as {name} is")
    factors = [
        checks.per_row(f"weights[{i}]", w, f"{name}[{i}]", n)
        for i, (w, n) in enumerate(zip(weights, lengths, strict=True))
    ]
    return _stack(rows), _stack(factors), lengths


def _stack(rows: list[AnyArray]) -> AnyArray:
    xp, n = checks.namespace(*rows), max(map(len, rows))
    zeros = xp.zeros((n, *rows[0].shape[1:]), rows[0].dtype)
    return xp.stack([xp.concatenate([row, zeros[len(row) :]]) for row in rows])
