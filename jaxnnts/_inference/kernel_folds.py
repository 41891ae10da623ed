"""The folds of a smooth fit off the circle, scored from the kernel's matrix in NumPy.

The amplitude is a sum of one kernel about each point; see `tapered`. So the matrix of
that kernel gives the heights and the held-out values, and the matrix of the squared
spectrum gives the mass. Nothing is compiled, and no grid is made.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxnnts._bases.gridded import kernel_spectra
from jaxnnts._devices import Device
from jaxnnts._execution import threads
from jaxnnts._fitting.options import Options
from jaxnnts._inference.kernel_matrices import ByAngle, ByFunctions
from jaxnnts._inference.merging import merged_row
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.spaces import Space
from jaxnnts._series.spherical import LENGTH_SLACK

Matrix = ByAngle | ByFunctions
Scores = tuple[np.ndarray, np.ndarray]  # And whether each fit came to rest.

_MEMORY = 2**27  # Entries, in all the matrices that are held at once.
_FEW = 1024  # Points, which are not worth merging.
_MOST_STEPS = 50
# Rough nanoseconds on a CPU: to compile the transforms, and then to fit one fold with
# them, for each point and for each function of the basis.
_TO_COMPILE, _PER_POINT = 2e9, 1e3
_PER_WAVE, _PER_HARMONIC = 1e3, 6e3


class _Row(NamedTuple):
    """One data set: ``x (d, n)``, and the weights ``(folds, n)`` to fit and to hold."""

    x: np.ndarray
    kept: np.ndarray
    held: np.ndarray


def scored_by_matrix(
    space: Space,
    folds: DataSets,
    held: np.ndarray,
    options: Options,
    orders: np.ndarray,
    penalties: np.ndarray,
) -> Scores | None:
    """Held-out log-likelihoods ``(rows, folds, candidates)``, and which came to rest.

    It gives None if the transforms would be quicker, or a matrix would be too large.
    The shapes of the arguments are those that `held_out_score` takes.
    """
    x, kept = np.asarray(folds.x)[:, 0, 0], np.asarray(folds.weights)[:, :, 0]
    rows = [_row(space, *own) for own in zip(x, kept, held[:, :, 0], strict=True)]
    counts = penalties.size, kept.shape[1]
    kinds, costs, entries = zip(
        *(_cheapest(space, row.x.shape[1], *counts) for row in rows), strict=True
    )
    per_function = _PER_WAVE if space.notation.periodic else _PER_HARMONIC
    one_fit = per_function * space.basis.size + _PER_POINT * x.shape[-1]
    if sum(costs) > len(rows) * math.prod(counts) * one_fit + _TO_COMPILE:
        return None

    score = functools.partial(_scores, space, penalties, options.tol or 0)
    jobs: dict[Callable[[], Scores], int] = {
        functools.partial(score, *own): math.prod(counts)
        for own in zip(kinds, rows, orders, strict=True)
    }
    # The pool has one thread more than the device has workers.
    device, at_once = Device.current(), _MEMORY // max(*entries, 1)
    device = device._replace(workers=min(device.workers, at_once - 1))
    scores, rested = zip(*threads.run_all(jobs, device, options.progress), strict=True)
    return np.stack(scores), np.stack(rested)


def _cheapest(
    space: Space, n: int, candidates: int, folds: int
) -> tuple[type[Matrix], float, int]:
    """A kind of matrix, its cost and its entries. One too large has no finite cost."""

    def offer(kind: type[Matrix]) -> tuple[type[Matrix], float, int]:
        entries = kind.entries(n, size := space.basis.size)
        cost = kind.cost(n, size, candidates, folds) if entries <= _MEMORY else math.inf
        return kind, cost, entries

    kinds: list[type[Matrix]] = (
        [ByFunctions] if space.notation.periodic else [ByFunctions, ByAngle]
    )
    return min(map(offer, kinds), key=lambda found: found[1])


def _row(space: Space, x: np.ndarray, kept: np.ndarray, held: np.ndarray) -> _Row:
    """The points in use, merged if they are many. A bad data set has none."""
    weights = np.concatenate([kept[:1] + held[:1], kept, held], dtype=float)
    used = weights[0] != 0
    x, weights = x[:, used].astype(float), weights[:, used]
    sound = np.isfinite(x).all() and ((weights >= 0) & (weights < np.inf)).all()
    if directions := not space.notation.periodic:
        sound &= (abs(np.linalg.norm(x, axis=0) - 1) <= LENGTH_SLACK).all()
    if not sound:
        return _Row(x[:, :0], kept[:, :0], held[:, :0])
    x, weights = merged_row(space, x, weights, _FEW)
    x = x / np.linalg.norm(x, axis=0) if directions else x
    return _Row(x, *np.split(weights[1:], 2))


def _scores(
    space: Space,
    penalties: np.ndarray,
    tol: float,
    kind: type[Matrix],
    row: _Row,
    orders: np.ndarray,
) -> Scores:
    """Of one data set, ``(folds, candidates)``."""
    scores = np.full((penalties.size, len(row.kept)), np.nan)
    rested = np.zeros(scores.shape, bool)
    if not row.x.size:
        return scores.T, rested.T
    spectra, matrix = kernel_spectra(space.basis, orders, penalties), kind(space, row.x)
    w = row.kept / row.kept.sum(1, keepdims=True)
    for first in range(0, len(spectra), kind.at_once):
        some = slice(first, first + kind.at_once)
        matrix.fill(spectra[some])
        start = np.broadcast_to(w, (*scores[some].shape, w.shape[1]))
        heights, amplitude, rested[some] = _scaled(matrix, start, tol)
        matrix.fill(spectra[some] ** 2)
        mass = (heights * matrix.times(heights)).sum(-1, keepdims=True)
        scores[some] = (row.held * np.log(amplitude**2 / mass / space.volume)).sum(-1)
    return scores.T, rested.T


def _scaled(
    matrix: Matrix, w: np.ndarray, tol: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Heights that are ``w`` over their amplitude, that amplitude, and which rested."""
    factors = np.ones(w.shape)
    for step in range(_MOST_STEPS):
        heights = w * factors
        amplitude = abs(matrix.times(heights)).clip(1e-30)
        excess = np.where(w > 0, np.log(factors * amplitude), 0)
        if (rested := abs(excess).max(-1) <= tol).all():
            break
        # Sinkhorn's step halves the excess. Near the end, a longer one is better.
        factors *= np.exp(-excess * (2 / 3 if step else 1 / 2))
    return heights, amplitude, rested
