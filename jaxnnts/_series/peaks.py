"""The local maxima of a function of several coordinates: from a grid, then polished."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import epsilon

_STEPS = 40
_SAME = 0.25  # Of a cell: peaks that end nearer than this are one.


def on_grid(
    values: Array, poles: bool, least: Array, count: int
) -> tuple[Array, Array]:
    """The flat places of the ``count`` highest, and which of those are peaks.

    A peak must rise by at ``least`` so much above its pass to a higher one. With the
    whole lowered by that much, and let spread under the original, only such a peak is
    not flooded from elsewhere (morphological reconstruction). Every axis wraps round,
    except that with ``poles`` the first runs from one pole of a sphere to the other.
    """

    def spread(level: Array) -> Array:
        for axis in range(level.ndim):
            widths = [(int(a == axis),) * 2 for a in range(level.ndim)]
            wide = jnp.pad(level, widths, "edge" if poles and not axis else "wrap")
            for k in (0, 2):
                shifted = lax.slice_in_dim(wide, k, k + level.shape[axis], 1, axis)
                level = jnp.maximum(level, shifted)
        return level

    def flood(state: tuple[Array, Array]) -> tuple[Array, Array]:
        level = jnp.minimum(spread(state[0]), values)
        return level, (level > state[0]).any()

    lowered = values - least
    start = loops.varying(flood, (lowered, least > 0))
    level, _ = lax.while_loop(lambda s: s[1], flood, start)
    slack = 8 * epsilon(values) * values.max()
    is_peak = (values >= spread(values)) & (level <= lowered + slack)
    for ring in (0, -1) if poles else ():  # All of it is beside the pole.
        columns = jnp.arange(values.shape[1])
        is_peak = is_peak.at[ring].min(columns == values[ring].argmax())
    heights, places = lax.top_k(jnp.where(is_peak, values, -1).ravel(), count)
    return places, heights > 0


def polished(
    height: Callable[[Array], Array], start: Array
) -> tuple[Array, Array, Array]:
    """Climb from offsets ``(K, d)``, in cells, by damped Newton steps.

    It gives where they end, the heights there, and which are isolated maxima. Slopes
    are differences of ``height``, which takes ``(S, K, d)``: an interpolated function
    is accurate in its values everywhere, but not in its derivatives at a pole.
    """
    d, eps = start.shape[-1], epsilon(start)
    h, signs = 4 * eps**0.2, np.array([1, -1], start.dtype)
    moves = (h * signs[:, None, None] * np.eye(d)).reshape(2 * d, d)
    stencil = np.vstack([(moves[:, None] + moves).reshape(-1, d), np.zeros(d)])
    stencil, axes = stencil[:, None].astype(start.dtype), np.arange(d)

    def local(offsets: Array) -> tuple[Array, Array, Array]:
        """The log, its gradient ``(d, K)``, and minus its Hessian ``(d, d, K)``."""
        found = height(offsets[None] + stencil).clip(1e-30)
        logs = jnp.log(found[:-1] / found[-1:]).reshape(2, d, 2, d, -1)
        gradient = (logs[0, axes, 0, axes] - logs[1, axes, 1, axes]) / (4 * h)
        across = logs[0, :, 1] + logs[1, :, 0] - logs[0, :, 0] - logs[1, :, 1]
        return jnp.log(found[-1]), gradient, across / (4 * h * h)

    def climb(_: Array, state: tuple) -> tuple:
        offsets, damping, last = state
        shift = np.eye(d, dtype=start.dtype)[..., None] * damping[None, None]
        step, least = _solve(last[2] + shift, last[1])
        step = jnp.where((least > 0)[:, None], step, 0)
        trial = local(offsets + step)
        better = (least > 0) & (trial[0] >= last[0] - 10 * eps)
        kept = tuple(
            jnp.where(jnp.broadcast_to(better, a.shape), a, b)
            for a, b in zip(trial, last, strict=True)
        )
        moved = jnp.where(better[:, None], offsets + step, offsets)
        return moved, jnp.where(better, damping / 4, 4 * damping + 1e-4), kept

    # The first trip only evaluates, so that the loop holds the one copy of that.
    zeros = jnp.zeros_like(start[:, 0])
    blank = zeros - jnp.inf, 0 * start.T, jnp.zeros((d, d, zeros.size), start.dtype)
    end, *_ = lax.stop_gradient(
        loops.fori_loop(0, _STEPS, climb, (start, zeros + 1, blank))
    )
    value, gradient, curvature = local(end)  # This last step carries the derivatives.
    flat = max(8 * eps / h**2, 1e-7)
    step, least = _solve(lax.stop_gradient(curvature), gradient, flat)
    isolated = (least > flat) & (jnp.abs(step).max(1) < _SAME / 4)
    return end + jnp.where(isolated[:, None], step, 0), value, isolated


def distinct(
    heights: Array, kept: Array, places: Array, count: int
) -> tuple[Array, Array]:
    """The ``count`` highest of those ``kept``, once each, and which of them exist.

    ``places``, ``(K, f)``, are in cells, and close together just where the peaks are.
    """
    order = jnp.argsort(jnp.where(kept, -heights, jnp.inf))
    places, kept = places[order], kept[order]
    close = ((places[:, None] - places[None]) ** 2).sum(-1) < _SAME**2
    kept &= ~jnp.tril(close, -1).any(1)
    first = jnp.argsort(~kept).at[jnp.arange(count)].get(mode="clip")
    return order[first], jnp.arange(count) < kept.sum()


def _solve(matrix: Array, b: Array, least: float = 0) -> tuple[Array, Array]:
    """Tiny systems along a last axis, by elimination: ``(K, d)`` and the least pivots.

    A matrix is positive definite if its pivots are positive. The solution has no
    meaning if one of them is not above ``least``.
    """
    rows, right, pivots = list(matrix), list(b), []
    for i in range(len(rows)):
        pivots.append(rows[i][i])
        pivot = jnp.where(pivots[i] > least, pivots[i], 1)
        rows[i], right[i] = rows[i] / pivot[None], right[i] / pivot
        for j in set(range(len(rows))) - {i}:
            right[j] = right[j] - rows[j][i] * right[i]
            rows[j] = rows[j] - rows[j][i : i + 1] * rows[i]
    return jnp.stack(right, 1), jnp.stack(pivots).min(0)
