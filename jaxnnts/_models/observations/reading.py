"""A caller's points or arcs, on any space: those of data, and those of an exposure."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import is_traced
from jaxnnts._distributions.directions import (
    require_three_coordinates,
    require_unit_length,
)
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets, paired_batch, read_rows
from jaxnnts._models.spaces import Space

_STEPS_IN_A_WAVE = 16  # Rounding then takes under 1% from the highest harmonic.


def read_points(
    space: Space, name: str, data: object, weights: object, policy: str
) -> DataSets:
    """Points of the ``space`` and their weights, in one precision."""
    if space.notation.periodic:
        d = len(space.period) if space.notation.vectors else None
        seen = _fine_enough(
            space, name, read_rows(name, data, weights, policy, d), policy
        )
        return seen.cast(np.array(space.period)[:, None])
    require_three_coordinates(name, frames.shape_of_first(data))
    seen = read_rows(name, data, weights, policy, 3)
    if policy != "propagate":
        x, w = checks.for_checks(seen.x), checks.for_checks(seen.weights)
        xp = checks.namespace(x, w)
        x, unused = xp.broadcast_arrays(x.swapaxes(-1, -2), w[..., None] == 0)
        require_unit_length(name, x, unused[..., 0])
    return seen._replace(x=seen.x.astype(seen.weights.dtype, copy=False))


def read_ends(
    space: Space, ends: Mapping[str, object], weights: object, policy: str
) -> tuple[DataSets, AnyArray, AnyArray, float]:
    """The weights of arcs, their two named ``ends``, and the rounding of those."""
    *pair, weights = frames.paired({**ends, "weights": weights})
    a, b = (
        _fine_enough(space, name, read_rows(name, x, weights, policy), policy)
        for name, x in zip(ends, pair, strict=True)
    )
    seen, xp = (
        a._replace(batch=paired_batch(start=a, end=b)),
        checks.namespace(a.x, b.x),
    )
    start, end = xp.broadcast_arrays(
        *(checks.widest(p.x[..., 0, :], a.weights.dtype) for p in (a, b))
    )
    return seen, start, end, 4 * float(np.finfo(checks.float_dtype(a.x, b.x)).eps)


def _fine_enough(space: Space, name: str, data: DataSets, policy: str) -> DataSets:
    """Refuse angles whose own precision cannot show the order, or make them bad."""
    x = data.x
    if x.dtype.kind not in "fV":
        return data
    eps, turn = float(jnp.finfo(x.dtype).eps), np.array(space.period)[:, None]
    widest = turn / (_STEPS_IN_A_WAVE * np.array(space.order)[:, None].clip(1e-9))
    limit = (2 ** np.floor(np.log2(widest) + 1) / eps).astype(checks.float_dtype(x))
    if not is_traced(x):
        with jax.ensure_compile_time_eval():
            seen = checks.for_checks(x)
            if -limit.min() < float(seen.min()) and float(seen.max()) < limit.min():
                return data
    xp = checks.namespace(x, data.weights)
    size, limit = xp.broadcast_arrays(xp.abs(x).astype(limit.dtype), limit)
    coarse = size >= limit
    if is_traced(coarse) or policy == "propagate":
        return data._replace(x=xp.where(coarse, np.array(np.inf, x.dtype), x))
    flags = xp.broadcast_arrays(~coarse.any(-2), data.weights == 0)
    problem = (
        f"is of size {{value:.7g}}, where {x.dtype} is too coarse for this order and "
        "period: take whole turns from the original values, as x % period, before "
        "they are cast to it. If it is a code for a missing value, make it NaN"
    )
    checks.require(
        flags[0] | flags[1], name, xp.where(coarse, size, 0).max(-2), problem
    )
    return data
