"""Whether several samples share one density."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import RefitKeywords
from jaxnnts._fitting.run import run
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
from jaxnnts._inference.units import permutations
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import Data, DataSets
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model


def homogeneity_test(
    *samples: Data,
    order: int | Sequence[int] = 2,
    weights: Sequence[Data | None] | Data | None = None,
    period: float | Sequence[float] | None = None,
    resolution: float | None = None,
    family: Family | None = None,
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
        period: One full turn; by default 2π.
        resolution: The step that the angles were rounded to.
        family: As for `uniformity_test`. Intervals are a pair ``(start, end)`` for each
            sample, or one pair of dicts or groupbys.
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
    name = family_for(family, order)
    model = Request(name, order, period, resolution=resolution, rank=rank).model()
    parts = [
        _read(model, label, *arguments)
        for label, arguments in _by_sample(samples, weights).items()
    ]
    pooled = _pooled(parts)
    model.observation.warn(model.space, pooled, period is not None)
    pooled, chosen = prepared(model, pooled, n_resamples, options)
    df = degrees_of_freedom(model, pooled) if uses_chi2(calibration) else None
    together = run(model, pooled, chosen)

    def compare(data: DataSets, places: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The samples are runs of ``sizes``, ``(..., k)``, along ``places``."""
        slots, sizes = np.arange(sizes.max()), sizes[..., None]
        runs = sizes.cumsum(-2) - sizes + slots % sizes
        runs = runs[(None,) * (places.ndim + 1 - runs.ndim)]
        index = np.take_along_axis(places[..., None, :], runs, -1)
        w = np.broadcast_to(data.weights, places.shape)[..., None, :]
        w = np.take_along_axis(w, index, -1) * (slots < sizes)
        apart = run(model, data.expanded(1).slots(index, w), chosen)
        return ratio(loglik(apart).sum(-1), loglik(together))

    in_order = np.broadcast_to(np.arange(pooled.x.shape[-1]), pooled.weights.shape)
    statistic = compare(pooled, in_order, np.array([p.x.shape[-1] for p in parts]))
    if df is not None:
        return by_chi2(statistic, df * (len(parts) - 1), together)
    units = pooled.repeated()
    sizes = np.stack(np.broadcast_arrays(*(part.sizes() for part in parts)), -1)
    null = compare(units, permutations(units.weights > 0, n_resamples, key), sizes)
    return by_resampling(statistic, null, rounding(together))


def _by_sample(
    samples: Sequence[object], weights: object
) -> dict[str, tuple[object, object]]:
    """The data and the weights of each sample, by a name for errors."""
    groups = _groups(samples[0]) if len(samples) == 1 else None
    if groups is None:
        groups = {f"samples[{i}]": sample for i, sample in enumerate(samples)}
        listed = isinstance(weights, list | tuple) and len(weights) == len(samples)
        factors = dict(zip(groups, weights, strict=True)) if listed else None  # type: ignore[call-overload]
    else:
        factors = frames.groups("weights", weights)
    if len(groups) < 2:
        raise ValueError("give two or more samples, and the order as order=...")
    if weights is not None and (factors is None or factors.keys() != groups.keys()):
        raise ValueError("weights must have an entry for each sample, in the same form")
    return {key: (groups[key], factors and factors[key]) for key in groups}


def _groups(value: object) -> dict[str, object] | None:
    """The samples of a dict or a groupby, or of a pair of them."""
    if not isinstance(value, tuple) or len(value) != 2:
        return frames.groups("samples", value)
    if frames.groups("start", value[0]) is None:
        return None
    start, end = frames.paired({"start": value[0], "end": value[1]})
    return {key: (start[key], end[key]) for key in start}


def _read(model: Model, label: str, data: object, weights: object) -> DataSets:
    try:
        return model.read(data, weights).usable()
    except ValueError as error:
        advice = "; give the order as order=..." * np.isscalar(data)
        raise ValueError(f"in {label}, {error}{advice}") from None


def _pooled(parts: Sequence[DataSets]) -> DataSets:
    """The samples end to end."""
    batch = checks.broadcast(**{f"samples[{i}]": p.batch for i, p in enumerate(parts)})
    whole = [part._replace(batch=batch).usable() for part in parts]
    x = np.concatenate([part.x for part in whole], -1)
    weights = np.concatenate([part.weights for part in whole], -1)
    return parts[0]._replace(x=x, weights=weights.astype(x.dtype), batch=batch)
