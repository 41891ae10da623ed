"""Harmonics of the data that stand out from noise, past those that a fit can have."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxnnts._base.arrays import TURN, in_parts
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets, counts_repeats
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_COEFFICIENTS

_FALSE_ALARMS = 1e-3  # About their chance, for a whole batch.
_RIPPLE = 0.1  # The least that matters, over the mean of the density.
_SIDE = 16  # One angle is searched below its square, and a pair up to twice it.
_AT_ONCE = 2**15  # Slots. Far fewer would show such a ripple.
_DEGREES, _POINTS, _SPHERES = 48, 500, 16  # The work on the sphere is over pairs.


class Harmonics(NamedTuple):
    """Frequencies ``(..., d)``, which are zero where nothing stands out.

    Attributes:
        strongest: The one that stands out most.
        highest: The highest in each angle, of all that do.
    """

    strongest: np.ndarray
    highest: np.ndarray


def past(model: Model, data: DataSets, reach: np.ndarray, among: int = 0) -> Harmonics:
    """Those of usable data that exceed ``reach``, ``(..., d)``, in some angle.

    False alarms are rare ``among`` so many data sets; by default, those of the batch.
    """
    batch, d = data.batch, len(model.space.order)
    count = int(np.prod(batch))
    limits = reach, model.identified(data)
    reach, top = (np.broadcast_to(a, (*batch, d)).reshape(count, d) for a in limits)
    found, rows = np.zeros((2, count, d), int), np.flatnonzero((top > reach).any(1))
    if data.exposure is not None:  # Its harmonics would be taken for those of the rate.
        rows = rows[:0]
    if model.space.notation.periodic:
        size = max(data.x.shape[-1], _SIDE**d)
        for some in in_parts(rows, size, _AT_ONCE):
            part = _shortened(data.rows(some))
            found[:, some] = _waves(model, part, reach[some], top[some], among or count)
    else:
        for row in (rows := rows[:_SPHERES]):
            one = data.rows(np.array([row]))
            tried = np.arange(reach[row, 0] + 1, min(top[row, 0], _DEGREES) + 1)
            if model.space.notation.period == np.pi:  # Axes have no odd degrees.
                tried = tried[tried % 2 == 0]
            exact = top[row, 0] == MAX_COEFFICIENTS
            found[:, row, 0] = _degrees(one, tried, exact, rows.size)
    return Harmonics(*found.reshape(2, *batch, d))


def _shortened(data: DataSets) -> DataSets:
    """Long rows cut to some of their slots in use, taken at random."""
    if (n := data.x.shape[-1]) <= _AT_ONCE:
        return data
    w, mixed = np.asarray(data.weights), np.random.default_rng(0).permutation(n)
    index = mixed[(w == 0)[:, mixed].argsort(kind="stable")[:, :_AT_ONCE]]
    if data.clusters is not None:
        data = data._replace(clusters=np.take_along_axis(data.clusters, index, 1))
    return data.slots(index, np.take_along_axis(w, index, 1))


def _waves(
    model: Model, data: DataSets, reach: np.ndarray, top: np.ndarray, count: int
) -> np.ndarray:
    """Where a wave is absent, its squared sum over its variance is exponential."""
    w = np.asarray(data.weights, float)
    turns, widths = (np.where(w[:, None] > 0, a, 0) for a in model.arcs(data))
    w, widths = w / w.sum(-1, keepdims=True).clip(1e-307), widths[:, 0]
    repeats = counts_repeats(np.asarray(data.weights)) & (data.clusters is None)
    each = w / np.where(repeats[:, None], np.maximum(data.weights, 1), 1)  # A draw's.
    k, sums = map(np.concatenate, zip(*_sums(turns, w, top.shape[1]), strict=True))
    # An arc hides the waves that are shorter than twice its width.
    finest = 0.51 / (w * widths).sum(-1).clip(1e-9)
    open_ = (abs(k) > reach[:, None]).any(-1) & (abs(k) <= top[:, None]).all(-1)
    open_ &= k[:, 0] <= finest[:, None]
    power = np.where(open_, abs(sums.T) ** 2, 0)
    best, tried = k[power.argmax(1)], open_.sum(1)

    # Only the strongest is judged with the widths of arcs and with clusters.
    damping = np.sinc(best[:, :1] * widths)
    phases = (best[:, : turns.shape[1], None] * turns).sum(1)
    terms = w * damping * wave(phases)
    noise = (w * each * damping**2).sum(-1)
    noise *= 1 + (best[:, 0] > 0.9 * finest)  # The shortest wave of cells is real.
    if data.clusters is not None:
        within = Clusters.of(data).sums
        between = within(terms.real) ** 2 + within(terms.imag) ** 2
        noise = np.maximum(noise, between.sum(-1))
    # Ties and bursts raise the noise at every frequency alike.
    median = np.sort(power)[np.arange(len(w)), -(tried // 2) - 1]
    noise = np.maximum(noise, np.where(tried >= 2 * _SIDE, median / np.log(2), 0))
    least = noise * np.log(count * np.maximum(tried, 1) / _FALSE_ALARMS)
    least = np.maximum(least, (_RIPPLE / 2) ** 2)
    plain = (abs(terms.sum(-1)) ** 2 > least) & (tried > 0)
    highest = (abs(k) * (power > least[:, None])[..., None]).max(1)
    return np.stack([best, np.maximum(highest, abs(best))]) * plain[:, None]


def _sums(
    turns: np.ndarray, w: np.ndarray, d: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Frequencies ``(m, d)`` and sums ``(m, rows)``, of each angle and of each pair."""
    unit, axes = np.eye(d, dtype=int), range(turns.shape[1])
    low, wide = np.arange(_SIDE), np.arange(1, 2 * _SIDE + 1)
    factors = [(i, i, _SIDE * low, low) for i in axes]
    for i, j in itertools.combinations(axes, 2):
        factors += [(i, j, wide, -wide), (i, j, wide, wide)]
    for i, j, first, second in factors:
        left = _table(turns[:, i], first, w.astype("f"))
        sums = left @ _table(turns[:, j], second).swapaxes(1, 2)
        k = first[:, None, None] * unit[i] + second[:, None] * unit[j]
        yield k.reshape(-1, d), sums.reshape(len(w), -1).T


def _table(turns: np.ndarray, k: np.ndarray, w: np.ndarray | int = 1) -> np.ndarray:
    """Waves times ``w``, ``(rows, k, n)``. Each ``k`` is one step from the last."""
    table = np.empty((k.size, *turns.shape), np.complex64)
    table[0], step = w * wave(k[0] * turns) if k[0] else w, wave((k[1] - k[0]) * turns)
    for before, row in itertools.pairwise(table):
        np.multiply(before, step, out=row)
    return table.swapaxes(0, 1)


def _degrees(
    data: DataSets, tried: np.ndarray, exact: bool, count: int
) -> tuple[int, int]:
    """On the sphere, by Legendre's polynomials of the cosines between pairs of draws.

    Where a degree is absent, their sum is about a centred χ² of ``1/E P²`` degrees.
    """
    x, w = _some_draws(data)
    if w.size < 2 or not tried.size:
        return 0, 0
    i, j = np.triu_indices(w.size, 1)
    cosine, top = (x.T @ x)[i, j], tried[-1]
    if exact:  # The copy of a point, or its opposite, is then no further draw.
        w[j[abs(cosine) > 1 - 1e-12]] = 0
    pairs = (w[i] * w[j]).astype("f")
    if not pairs.any():
        return 0, 0
    cosine = cosine.astype("f")
    before, now, ratios = np.ones_like(cosine), cosine, np.zeros(top + 1)
    rarity = np.log(count * tried.size / _FALSE_ALARMS)
    for degree in range(1, top + 1):
        if degree in tried:
            terms = pairs * now
            spread = np.sqrt(terms @ terms)
            freedom = max(pairs @ pairs, 1e-30) / max(spread**2, 1e-30)
            least = spread * (np.sqrt(2 * rarity) + rarity * np.sqrt(2 / freedom))
            matters = pairs.sum() * _RIPPLE**2 / 2 / (2 * degree + 1)
            ratios[degree] = terms.sum() / max(least, matters, 1e-30)
        after = ((2 * degree + 1) * cosine * now - degree * before) / (degree + 1)
        before, now = now, after
    plain = np.flatnonzero(ratios > 1)
    return (int(ratios.argmax()), int(plain[-1])) if plain.size else (0, 0)


def _some_draws(data: DataSets) -> tuple[np.ndarray, np.ndarray]:
    """Independent unit vectors ``(3, m)`` of one data set, and their weights."""
    w, rng = np.asarray(data.weights, float)[0], np.random.default_rng(0)
    index = rng.permutation(np.flatnonzero(w > 0))
    if data.clusters is not None:
        clusters = Clusters.of(data)
        own = clusters.index[0]
        index = index[np.unique(own[index], return_index=True)[1]]
        index, w = rng.permutation(index), clusters.sums(w[None])[0, own]
    elif counts_repeats(w) and w.max() > 1:
        total = int(w.sum())
        draws = rng.choice(total, min(total, _POINTS), replace=False)
        index, w = np.searchsorted(w.cumsum(), draws, "right"), np.ones_like(w)
    x, w = np.asarray(data.x, float)[0][:, index[:_POINTS]], w[index[:_POINTS]]
    return x / np.linalg.norm(x, axis=0), w / w.max(initial=1e-300)


def wave(turns: np.ndarray) -> np.ndarray:
    """``exp(2πi·turns)`` in single precision, where NumPy's sines are far quicker."""
    angles = (TURN * (turns - np.rint(turns))).astype(np.float32)
    found = np.empty(angles.shape, np.complex64)
    found.real, found.imag = np.cos(angles), np.sin(angles)
    return found
