"""The folds of a smooth fit of directions, scored from the kernel's matrix in NumPy.

The amplitude is a sum of one kernel about each point; see `tapered`. So the matrix of
that kernel gives the heights and the held-out values, and the matrix of the squared
spectrum gives the mass. Nothing is compiled, and no grid is made.
"""

import functools
from typing import NamedTuple

import numpy as np

from jaxnnts._bases.gridded import sphere_spectra
from jaxnnts._devices import Device
from jaxnnts._execution import threads
from jaxnnts._fitting.options import Options
from jaxnnts._inference.kernel_matrices import ByAngle, ByHarmonics
from jaxnnts._inference.merging import merged_row
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.spaces import Space
from jaxnnts._series.spherical import AREA, LENGTH_SLACK

Matrix = ByAngle | ByHarmonics

_MEMORY = 2**27  # Entries, in all the matrices that are held at once.
_FEW = 1024  # Points, which are not worth merging.
_MOST_STEPS = 50
# Rough nanoseconds on a CPU: to compile the transforms, and then to fit one fold with
# them, for each harmonic and for each point.
_TO_COMPILE, _PER_HARMONIC, _PER_POINT = 3e9, 6e3, 1e3


class _Row(NamedTuple):
    """One data set: ``x (3, n)``, and the weights ``(folds, n)`` to fit and to hold."""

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
    long: bool,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Held-out log-likelihoods ``(rows, folds, candidates)``, and which came to rest.

    It gives None if the transforms would be quicker, or a matrix would be too large.
    The shapes of the arguments are those that `held_out_score` takes. Data that were
    ``long`` are already merged, and their work is worth a compilation.
    """
    x, kept = np.asarray(folds.x)[:, 0, 0], np.asarray(folds.weights)[:, :, 0]
    rows = [_row(space, *own) for own in zip(x, kept, held[:, :, 0], strict=True)]
    lengths = np.array([row.x.shape[1] for row in rows])
    size, k, count = space.basis.size, penalties.size, kept.shape[1]

    def cost(kind: type[Matrix]) -> float:
        fits = kind.entries(lengths.max(), size) <= _MEMORY
        return sum(kind.cost(n, size, k, count) for n in lengths) if fits else np.inf

    kind = min((ByAngle, ByHarmonics), key=cost)
    by_transforms = k * count * (_PER_HARMONIC * size + _PER_POINT * x.shape[-1])
    if cost(kind) > len(rows) * by_transforms + _TO_COMPILE * (not long):
        return None

    jobs = {
        functools.partial(
            _scores, kind, space, row, own[:, 0], penalties, options
        ): count * k
        for row, own in zip(rows, orders, strict=True)
    }
    # The pool has one thread more than the device has workers.
    device, at_once = (
        Device.current(),
        _MEMORY // max(kind.entries(lengths.max(), size), 1),
    )
    device = device._replace(workers=min(device.workers, int(at_once) - 1))
    scores, rested = zip(*threads.run_all(jobs, device, options.progress), strict=True)
    return np.stack(scores), np.stack(rested)


def _row(space: Space, x: np.ndarray, kept: np.ndarray, held: np.ndarray) -> _Row:
    """The points in use, merged if they are many. A bad data set has none."""
    weights = np.concatenate([kept[:1] + held[:1], kept, held], dtype=float)
    used = weights[0] != 0
    x, weights = x[:, used].astype(float), weights[:, used]
    lengths = np.linalg.norm(x, axis=0)
    sound = (abs(lengths - 1) <= LENGTH_SLACK).all() and (weights >= 0).all()
    if not (sound and np.isfinite(weights).all()):
        return _Row(x[:, :0], kept[:, :0], held[:, :0])
    x, weights = merged_row(space, x / lengths, weights, _FEW)
    return _Row(x / np.linalg.norm(x, axis=0), *np.split(weights[1:], 2))


def _scores(
    kind: type[Matrix],
    space: Space,
    row: _Row,
    orders: np.ndarray,
    penalties: np.ndarray,
    options: Options,
) -> tuple[np.ndarray, np.ndarray]:
    """Of one data set, ``(folds, candidates)``."""
    scores = np.full((penalties.size, len(row.kept)), np.nan)
    rested = np.zeros(scores.shape, bool)
    if not row.x.size:
        return scores.T, rested.T
    spectra, matrix = (
        sphere_spectra(space.basis, orders, penalties),
        kind(row.x, *space.order),
    )
    w = row.kept / row.kept.sum(1, keepdims=True)
    for first in range(0, len(spectra), kind.at_once):
        some = slice(first, first + kind.at_once)
        matrix.fill(spectra[some])
        start = np.broadcast_to(w, (*scores[some].shape, w.shape[1]))
        heights, amplitude, rested[some] = _scaled(matrix, start, options.tol or 0)
        matrix.fill(spectra[some] ** 2)
        mass = (heights * matrix.times(heights)).sum(-1, keepdims=True)
        scores[some] = (row.held * np.log(amplitude**2 / mass / AREA)).sum(-1)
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
