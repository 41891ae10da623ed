"""Where a real trigonometric sum changes sign: bracketed on a grid, then polished.

Let the sum ``s`` have order ``M``, on a grid of step ``h ≤ 2π/32M``. A cell in which
the slope changes sign is first split at that turning point, so two zeros are found
however close they are. Any that are still missed share a cell with two turning points.
Then ``s`` has three zeros there, and by Bernstein's inequality it stays below
``(Mh)³/62 < 1.3e-4`` of its greatest size. That moves an integral over the turn, or the
height of a peak, by less than 1e-6 of its range.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, epsilon, matmul, to_real
from jaxnnts._batch.chunks import chunked_map, lanes
from jaxnnts._series import fourier

_PHASES = 16  # The grid is this many shifted copies of a coarse one.
_NODES = np.arange(-4, 6)  # In cells: the values that give the sum within one.


class Crossings(NamedTuple):
    """``2M`` places, of which the first hold the crossings in order.

    Attributes:
        theta: Radians; zero in the places that are left.
        sign: 1 where the sum rises, −1 where it falls, and 0 in those places.
    """

    theta: Array
    sign: Array


def bracketed_zero(
    sloped: Callable[[Array], tuple[Array, Array]],
    x: Array,
    low: Array,
    high: Array,
    noise: Array | float,
) -> Array:
    """From ``x``, where rising functions are within ``noise`` of zero.

    ``sloped`` gives their values and slopes. Newton's step is taken where it stays in
    the bracket. Should that drag on, every other step bisects.
    """
    rounding = epsilon(x) * (high - low)

    def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
        x, low, high, _, count = state
        value, slope = sloped(x)
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        step = x - value / slope
        trusted = (step > low) & (step < high) & ((count < 12) | (count % 2 == 0))
        done = (abs(value) <= noise + rounding * slope) | ~(high - low > 2 * rounding)
        x = jnp.where(done, x, jnp.where(trusted, step, (low + high) / 2))
        return x, low, high, (done | jnp.isnan(value)).all(), count + 1

    start: tuple[Array, ...] = x, low, high, jnp.array(False), jnp.int32(0)
    start = loops.varying(advance, start)
    return lax.while_loop(lambda s: ~s[3] & (s[4] < 256), advance, start)[0]


@jax.custom_jvp
def crossings(s: Array) -> Crossings:
    """Of the sum with coefficients ``s``, ``(M + 1,)``; differentiable."""
    return jax.tree.map(lambda a: a[0], _in_blocks(s[None]))


@crossings.defjvp
def _crossings_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Crossings, Crossings]:
    (s,), (ds,) = primals, tangents
    theta, sign = found = crossings(s)  # The recursion gives higher orders.
    slope = fourier.real_sum(fourier.differentiate(s), theta)
    simple = (sign != 0) & (jnp.abs(slope) > epsilon(s) ** 0.5 * jnp.abs(s).sum())
    factor = jnp.where(simple, -1 / jnp.where(simple, slope, 1), 0)
    return found, Crossings(factor * fourier.real_sum(ds, theta), 0 * sign)


@jax.custom_batching.custom_vmap
def _in_blocks(s: Array) -> Crossings:
    """Of each row, a few at a time however many axes `jax.vmap` adds."""
    order = s.shape[-1] - 1  # At a low one, a finer grid is cheap and more exact.
    coarse = max(2 * order, min(8 * order, 64), 8)
    m, j = np.arange(s.shape[-1]), np.arange(coarse)
    turns = (m[:, None] * j % coarse / coarse).astype(s.real.dtype)
    waves = jnp.concatenate([jnp.cos(TURN * turns), -jnp.sin(TURN * turns)])
    return chunked_map(
        functools.partial(_search, waves), s, lanes(8 * coarse * _PHASES)
    )


@_in_blocks.def_vmap
def _as_more_rows(size: int, mapped: list[bool], s: Array) -> tuple[Crossings, object]:
    found = _in_blocks(s.reshape(-1, s.shape[-1]))
    whole = jax.tree.map(lambda a: a.reshape(*s.shape[:2], -1), found)
    return whole, Crossings(True, True)  # type: ignore[arg-type]


def _search(waves: Array, s: Array) -> Crossings:
    """Cell ``k`` begins at row ``k % _PHASES`` and column ``k // _PHASES``."""
    places, coarse = 2 * s.size - 2, waves.shape[1]
    m, step = np.arange(s.size), TURN / (_PHASES * coarse)
    # The rows run on at both ends, so that each cell finds its nodes in one column.
    rows = np.arange(_NODES[0], _PHASES + _NODES[-1])
    shifts = np.where(m, 2, 1) * np.exp(1j * step * np.outer(rows, m))
    own = slice(-_NODES[0], _PHASES - _NODES[0])
    shifts = np.vstack([shifts, shifts[own] * 1j * m]).astype(s.dtype) * s[None]
    values, slopes = jnp.split(matmul(to_real(shifts), waves), [rows.size])
    # Crossings of a level just above rounding, so that a flat stretch has none.
    noise = 16 * epsilon(s) * jnp.abs(s).sum()
    above, rising = (values[own] > noise).T.ravel(), (slopes > 0).T.ravel()
    crosses = above ^ jnp.roll(above, -1)

    def near(cells: Array) -> Array:
        """The polynomial of each cell, less the level, about its middle."""
        row = cells[None, :] % _PHASES + np.arange(_NODES.size, dtype=np.int32)[:, None]
        nodes = values.ravel()[row * coarse + cells[None, :] // _PHASES]
        fit = np.linalg.inv(np.vander(_NODES - 0.5, increasing=True))
        return matmul(fit.astype(nodes.dtype), nodes - noise)

    # Only a turning point towards zero, in a cell that does not cross, can hide two.
    turns = (rising ^ jnp.roll(rising, -1)) & (rising ^ above) & ~crosses
    bends, used = _first_set(turns, places)
    local, half = near(bends), jnp.full(places, 0.5, values.dtype)
    turning = _solve(_derivative(local), -half, half, above[bends], used)
    hides = used & ((_horner(local, turning) > 0) != above[bends])

    # Each crossing has a code: twice its cell, and one more for the second of two.
    single, used = _first_set(crosses, places)
    codes = jnp.concatenate([2 * single, 2 * bends, 2 * bends + 1])
    codes = jnp.where(jnp.concatenate([used, hides, hides]), codes, 2 * above.size)
    splits = jnp.concatenate([half, turning, turning])
    codes, splits = lax.sort((codes, splits), num_keys=1)
    used, split = codes[:places] < 2 * above.size, splits[:places]
    cells, second = codes[:places] // 2 % above.size, codes[:places] % 2 == 1
    local, rises = near(cells), above[cells] == second
    low, high = jnp.where(second, split, -half), jnp.where(second, half, split)
    x = _solve(local, low, high, rises, used)
    shift = noise / _horner(_derivative(local), x)  # From the level back to zero.
    x -= jnp.where(jnp.abs(shift) < 0.5, shift, 0)
    theta = (cells.astype(x.dtype) + 0.5 + x) * step
    sign = jnp.where(used, jnp.where(rises, 1, -1), 0).astype(x.dtype)
    return Crossings(jnp.where(used, theta, 0) + 0 * noise, sign)


def _first_set(flags: Array, size: int) -> tuple[Array, Array]:
    """The places of the first ``size`` flags that are set, and which there are.

    They are counted by rows, since `jnp.nonzero` is several times as slow.
    """
    rows, k = flags.reshape(-1, _PHASES), jnp.arange(size, dtype=jnp.int32)
    counts = rows.sum(1, dtype=jnp.int32)
    passed = jnp.cumsum(counts, dtype=jnp.int32)
    row = (passed[None, :-1] <= k[:, None]).sum(1, dtype=jnp.int32)
    within = jnp.cumsum(rows[row, :-1], 1, jnp.int32) + (passed - counts)[row, None]
    column = (within <= k[:, None]).sum(1, dtype=jnp.int32)
    return _PHASES * row + column, k < passed[-1]


@jax.jit
def _solve(p: Array, low: Array, high: Array, rises: Array, used: Array) -> Array:
    """The zero of each polynomial in its bracket."""
    p = jnp.where(rises[None], p, -p)
    slopes, noise = _derivative(p), jnp.where(used, epsilon(p) * abs(p).sum(0), jnp.inf)

    def sloped(x: Array) -> tuple[Array, Array]:
        return _horner(p, x), _horner(slopes, x)

    return bracketed_zero(sloped, (low + high) / 2, low, high, noise)


def _horner(p: Array, x: Array) -> Array:
    # The scan in `jnp.polyval` starts from a constant, which `shard_map` refuses.
    return functools.reduce(lambda total, a: total * x + a, jnp.unstack(p)[::-1])


def _derivative(p: Array) -> Array:
    return p[1:] * np.arange(1, len(p), dtype=p.dtype)[:, None]
