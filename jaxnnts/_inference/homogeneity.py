"""Whether several samples share one density."""

import functools
from collections.abc import Sequence
from typing import Unpack

import jax
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import RefitKeywords
from jaxnnts._fitting.run import run
from jaxnnts._inference import sign_flips
from jaxnnts._inference.calibration import (
    Calibration,
    TestResult,
    by_chi2,
    by_resampling,
    loglik,
    ratio,
    rounding,
    uses_chi2,
)
from jaxnnts._inference.hypotheses import (
    Family,
    Rank,
    degrees_of_freedom,
    family_for,
    prepared,
)
from jaxnnts._inference.units import permutations, with_mean_one
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model

# Up to this many samples are fitted as weights on the pooled angles, which they share.
_SHARED_SAMPLES = 3


def homogeneity_test(
    *samples: Data,
    order: int | Sequence[int] = 2,
    weights: Sequence[Data | None] | Data | None = None,
    clusters: Sequence[Labels] | Labels | None = None,
    period: float | Sequence[float] | None = None,
    resolution: float | None = None,
    family: Family | None = None,
    axial: bool = False,
    rank: Rank = 1,
    calibration: Calibration = "resample",
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> TestResult:
    """Test that two or more samples share one density.

    Args:
        *samples: Each as the family's fitting function takes it: on the circle,
            ``(..., n_i)``. Or one dict or pandas groupby, whose groups are the samples.
        order: The order of every density, at least 1.
        weights: A list with those of each sample, or a dict or groupby as the samples
            are. To permute, they must be whole numbers, as they count repeats.
        clusters: The labels of each sample, in the same form; or ``"rows"``. See
            `bootstrap`. A label that occurs in several samples is one cluster.
        period: One full turn; by default 2π.
        resolution: The step that the angles were rounded to.
        family: As for `uniformity_test`. Intervals are a pair ``(start, end)`` for each
            sample, or one pair of dicts or groupbys.
        axial: As for `fit_directions`.
        rank: As for `fit_torus`.
        calibration: ``"resample"`` permutes the data between samples, and is exact.
            ``"chi2"``, on the circle, uses ``2·order·(samples − 1)`` degrees of
            freedom, and warns if the pooled density touches zero.
        n_resamples: How many permutations.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> nnts.homogeneity_test(theta, theta + 1, order=2).pvalue.item()
        0.001
        >>> nnts.homogeneity_test({"odd": theta[1::2], "even": theta[::2]}).pvalue > 0.5
        np.True_
    """
    name = family_for(family, order, axial)
    model = Request(name, order, period, resolution=resolution, rank=rank).model()
    groups = _samples(samples)
    each = (
        _by_sample(groups, len(samples) > 1, *a)
        for a in [("weights", weights), ("clusters", clusters)]
    )
    read = functools.partial(_read, model, period is not None)
    parts = list(map(read, groups, groups.values(), *each))
    pooled = _pooled(parts)
    pooled, chosen = prepared(model, pooled, calibration, n_resamples, options, parts)
    lengths = [part.x.shape[-1] for part in parts]
    sample = np.repeat(np.arange(len(parts)), lengths)

    def apart(data: DataSets, sample: np.ndarray) -> DataSets:
        """With an axis for the samples, given the ``sample`` of each slot."""
        inside = sample[..., None, :] == np.arange(len(parts))[:, None]
        data, weights = data.expanded(1), inside * data.weights[..., None, :]
        if len(parts) <= _SHARED_SAMPLES:
            return data.replaced(weights=weights)
        slots = (weights == 0).argsort(-1, kind="stable")[
            ..., : (weights > 0).sum(-1).max()
        ]
        return data.slots(slots, np.take_along_axis(weights, slots, -1))

    def both(data: DataSets) -> tuple[np.ndarray, np.ndarray]:
        fits = run(model, apart(data, sample), chosen)
        runs = np.split(np.asarray(data.x), np.cumsum(lengths)[:-1], -1)
        own = [
            sign_flips.likelihoods_of(host[..., k], data._replace(x=x))
            for host in [jax.device_get(fits)]
            for k, x in enumerate(runs)
        ]
        shared = sign_flips.likelihoods_of(run(model, data, chosen), data)
        return np.concatenate(own, -1), shared

    if clusters is not None:
        return sign_flips.by_likelihoods(both, pooled, n_resamples, key)
    together = run(model, pooled, chosen)

    def compare(data: DataSets, sample: np.ndarray) -> np.ndarray:
        fits = run(model, apart(data, sample), chosen)
        return ratio(loglik(fits).sum(-1), loglik(together))

    if uses_chi2(calibration, pooled):
        df = degrees_of_freedom(model, pooled) * (len(parts) - 1)
        return by_chi2(compare(pooled, sample), df, together)
    units = pooled.repeated()
    checks.size("the resamples", n_resamples * len(parts) * units.weights.size)
    ends = np.cumsum(np.broadcast_arrays(*(part.sizes() for part in parts)), 0)
    turns = permutations(units.weights > 0, n_resamples, key).argsort(-1)
    null = compare(units, np.sum([turns >= end[..., None] for end in ends], 0))
    return by_resampling(compare(pooled, sample), null, rounding(together))


def _samples(samples: Sequence[object]) -> dict[str, object]:
    """Each sample, by a name for errors."""
    groups = _groups(samples[0]) if len(samples) == 1 else None
    groups = groups or {f"samples[{i}]": sample for i, sample in enumerate(samples)}
    if len(groups) < 2:
        raise ValueError("give two or more samples, and the order as order=...")
    return groups


def _by_sample(
    groups: dict[str, object], listed: bool, name: str, value: object
) -> Sequence[object]:
    """The part of another argument for each sample."""
    if value is None or isinstance(value, str):
        return [value] * len(groups)
    if listed and isinstance(value, list | tuple) and len(value) == len(groups):
        return value
    if (
        not listed
        and (found := frames.groups(name, value))
        and found.keys() == groups.keys()
    ):
        return [found[key] for key in groups]
    raise ValueError(f"{name} must have an entry for each sample, in the same form")


def _groups(value: object) -> dict[str, object] | None:
    """The samples of a dict or a groupby, or of a pair of them."""
    if not isinstance(value, tuple) or len(value) != 2:
        return frames.groups("samples", value)
    if frames.groups("start", value[0]) is None:
        return None
    start, end = frames.paired({"start": value[0], "end": value[1]})
    return {key: (start[key], end[key]) for key in start}


def _read(
    model: Model,
    period_given: bool,
    label: str,
    data: object,
    weights: object,
    clusters: object,
) -> DataSets:
    try:
        seen = model.read(data, weights, clusters=clusters)
    except ValueError as error:
        advice = "; give the order as order=..." * np.isscalar(data)
        raise ValueError(f"in {label}, {error}{advice}") from None
    model.observation.warn(model.space, seen, period_given)
    return seen.usable()


def _pooled(parts: Sequence[DataSets]) -> DataSets:
    """The samples end to end."""
    batch = checks.broadcast(**{f"samples[{i}]": p.batch for i, p in enumerate(parts)})
    whole = [part._replace(batch=batch).usable() for part in parts]
    x, weights = np.concatenate([p.x for p in whole], -1), [p.weights for p in whole]
    labels = None
    if parts[0].clusters is not None:
        # Each sample weighs as many rows as it has, so that its own scale drops out.
        weights = [with_mean_one(np.asarray(w)) for w in weights]
        each = [np.broadcast_to(np.asarray(p.clusters), p.weights.shape) for p in whole]
        labels = np.concatenate(each, -1)
    w = np.concatenate(weights, -1).astype(x.dtype)
    return parts[0]._replace(x=x, weights=w, batch=batch, clusters=labels)
