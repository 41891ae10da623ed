"""Which places an exposure covers.

Arcs cover just what lies in them. Points are a sample of where the observer looked, so
each covers about as far as the points near it lie apart.
"""

import functools
from collections.abc import Callable

import numpy as np
from jax import lax

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray, epsilon
from jaxnnts._inputs import lattice
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.spaces import Axes, Space

_CELLS = 64  # To a turn. A place that shares its cell with a point is covered.
_FINE = 4096  # Points that share one of these cells count as one.
_NEIGHBOURS = 16
_MANY = 100  # So many points cover nothing that is an eighth of a turn from them all.
_FIRST = 1024  # Points that are enough to show a lattice.


def observed(
    space: Space, exposure: DataSets, x: AnyArray, lenient: bool = False
) -> AnyArray:
    """Whether there was exposure at each of the points or arcs ``x``, ``(..., d, n)``.

    An exposure of points must be concrete, and so must ``x`` then. If ``lenient``, a
    place beyond the points is covered unless chance could hardly have left it out.
    """
    if has_arcs(space, exposure):
        return for_each(functools.partial(_in_arcs, space.period[0]), exposure, x)
    return for_each(functools.partial(_near_points, space, lenient), exposure, x)


def for_each(f: Callable[..., AnyArray], exposure: DataSets, x: AnyArray) -> AnyArray:
    """``f(places, amounts, x)`` for each exposure, with its ``x`` as ``(d, n)``."""
    xp = checks.namespace(exposure.x, exposure.weights, x)
    arrays = map(xp.asarray, (exposure.x, exposure.weights))
    if exposure.batch:
        return xp.vectorize(f, signature="(a,m),(m),(b,n)->(n)")(*arrays, x)
    flat = xp.moveaxis(x, -2, 0).reshape(x.shape[-2], -1)
    return f(*arrays, flat).reshape(*x.shape[:-2], -1)


def lattice_sizes(space: Space, exposure: DataSets) -> np.ndarray:
    """``(..., k)``: the points of the lattice that each angle lies on, or zero."""
    x, w = (np.asarray(a)[..., :_FIRST] for a in (exposure.x, exposure.weights))
    turns = space.turns(x)[..., : space.notation.periodic, :]
    return lattice.find(turns, w[..., None, :] > 0).size


def _in_arcs(period: float, arcs: AnyArray, amounts: AnyArray, x: AnyArray) -> AnyArray:
    xp = checks.namespace(arcs, amounts, x)
    with np.errstate(invalid="ignore"):  # An arc with no amount may hold anything.
        start = xp.where(amounts > 0, (arcs[0] - arcs[1] / 2) / period % 1, 0)
    end = xp.where(amounts > 0, start + arcs[1] / period, -np.inf)
    order = xp.argsort(start)
    # Over three turns, how far the arcs that have started by each place reach.
    starts, ends = (
        xp.concatenate([a - 1, a, a + 1]) for a in (start[order], end[order])
    )
    reached = np.maximum.accumulate(ends) if xp is np else lax.cummax(ends)
    with np.errstate(invalid="ignore"):
        middle = x[0] / period % 1
    # An exact event may lie on the end of an arc, but an interval must overlap it.
    slack = 16 * epsilon(arcs)
    half = slack if len(x) == 1 else abs(x[1] / period / 2 - slack)
    last = xp.searchsorted(starts, middle + half, side="right") - 1
    return reached[last] >= middle - half


def _near_points(
    space: Space, lenient: bool, points: np.ndarray, amounts: np.ndarray, x: np.ndarray
) -> np.ndarray:
    if not (used := (amounts > 0) & np.isfinite(points).all(0)).any():
        return np.ones(x.shape[-1], bool)  # The status of the fit reports this.
    points = points if used.all() else points[:, used]
    seen = np.concatenate([points, -points], 1) if isinstance(space, Axes) else points
    seen, d = _in_turns(space, seen), len(points)
    table = np.zeros(_CELLS ** min(d, 3), bool)
    table[_cells(seen, _CELLS) & (table.size - 1)] = True
    if table.all():
        return np.ones(x.shape[-1], bool)
    places = _in_turns(space, x[:d])
    near = table[_cells(places, _CELLS) & (table.size - 1)]
    if not (rest := np.flatnonzero(~near & np.isfinite(places).all(0))).size:
        return near

    from scipy.spatial import cKDTree  # Slow to load, and seldom needed.

    fine = _cells(seen, _FINE).astype(np.int16 if d == 1 else np.int64)
    seen = seen[:, np.unique(fine, return_index=True)[1]]
    tree = cKDTree(seen.T.astype(float) % 1 % 1, boxsize=1)
    distance, nearest = tree.query(places[:, rest].T.astype(float) % 1 % 1)
    sizes = lattice_sizes(space, DataSets(points, np.ones(points.shape[-1]), ()))
    if sizes.size and sizes.all():
        reach = np.linalg.norm(1 / sizes) * (0.999 if lenient else 0.501)
    else:
        nearest, which = np.unique(nearest, return_inverse=True)
        spread = tree.query(tree.data[nearest], [min(_NEIGHBOURS, tree.n)])[0][which, 0]
        reach = spread * (5 / min(d, 2) if lenient else 0.7)
        if tree.n >= _MANY ** min(d, 2):
            reach = np.minimum(reach, d**0.5 / 8)
    near[rest] = distance <= np.maximum(reach, lenient * d**0.5 / _CELLS)
    return near


def _in_turns(space: Space, x: np.ndarray) -> np.ndarray:
    """Coordinates in which a short distance is about the angle between two points."""
    unit = np.array(space.period if space.notation.periodic else [TURN], x.dtype)
    return x / unit[:, None]


def _cells(turns: np.ndarray, count: int) -> np.ndarray:
    """A number for the cell of each point, of ``count`` to a turn: a power of two."""
    with np.errstate(invalid="ignore"):
        index = np.floor(turns * count).astype(np.int64) & (count - 1)
    return functools.reduce(lambda code, more: code * count + more, index)
