"""Whether several samples share one density."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import jax
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._fitting.result import AnyFit
from jaxnnts._fitting.run import RefitKeywords
from jaxnnts._inference.hypotheses import (
    Calibration,
    Family,
    Hypothesis,
    Pair,
    Rank,
    family_for,
    likelihoods_of,
    loglik,
    ratio,
    run_test,
    usable,
)
from jaxnnts._inference.outcome import TestResult
from jaxnnts._inference.resampling import policy_of
from jaxnnts._inference.units import permutations, with_mean_one
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._inputs.keys import Keys, label
from jaxnnts._models.catalogue import Request

# Up to this many samples are fitted as weights on the pooled angles, which they share.
_SHARED_SAMPLES = 3


def homogeneity_test(
    *samples: Data,
    dim: Dim | None = None,
    order: int | Sequence[int] = 2,
    weights: Sequence[Data | None] | Data | None = None,
    exposure: Exposure | None = None,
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
        exposure: One `Exposure` that all the samples share, as for `fit`.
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
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> nnts.homogeneity_test(theta, theta + 1, order=2).pvalue.item()
        0.001
        >>> nnts.homogeneity_test({"odd": theta[1::2], "even": theta[::2]}).pvalue > 0.5
        np.True_
    """
    name = family_for(family, order, axial)
    request = Request(name, order, period, resolution=resolution, rank=rank)
    if isinstance(exposure, Sequence | Mapping):
        raise TypeError(
            "samples that differ in exposure cannot be permuted or pooled: give one "
            "Exposure for all, or bootstrap each sample and compare them with others="
        )
    keys, sets = _samples(samples)
    names = keys.along(0) if keys else [f"samples[{i}]" for i in range(len(sets))]

    @takes_labels  # With the samples apart, each may be a batch with its own labels.
    def test(**given: Any) -> TestResult:
        policy, parts = policy_of(options), []
        each = zip(given["samples"], given["weights"], given["clusters"], strict=True)
        model, looked = request.model(), given["exposure"]
        for name, (data, w, own) in zip(names, each, strict=True):
            try:
                _, seen = request.read(data, w, policy, clusters=own, exposure=looked)
            except ValueError as error:
                advice = "; give the order as order=..." * np.isscalar(data)
                raise ValueError(f"in {label(name)}, {error}{advice}") from None
            parts.append(seen)
        pooled = _pooled([usable(part, policy) for part in parts])
        hypothesis = Homogeneity(model, pooled, options, parts)
        return run_test(hypothesis, calibration, n_resamples, key)

    beside = {"weights": weights, "clusters": clusters}
    given = {k: _by_sample(keys, len(sets), k, value) for k, value in beside.items()}
    return test(
        samples=sets, **given, exposure=exposure, dim=dim, family=family, order=order
    )


class Homogeneity(Hypothesis):
    """The data are the ``samples`` end to end, and the alternative fits each apart."""

    def statistic(
        self, fit: AnyFit, data: DataSets, sample: np.ndarray | None = None
    ) -> np.ndarray:
        return ratio(loglik(self._apart(data, sample)).sum(-1), loglik(fit))

    def null(self, count: int, key: Array | None) -> np.ndarray:
        units = self.data.repeated()
        checks.size("the resamples", count * len(self.samples) * units.weights.size)
        ends = np.cumsum(np.broadcast_arrays(*(s.sizes() for s in self.samples)), 0)
        turns = permutations(units.weights > 0, count, key).argsort(-1)
        sample = np.sum([turns >= end[..., None] for end in ends], 0)
        return self.statistic(self.fitted, units, sample)

    def likelihoods(self, many: DataSets) -> Pair:
        fits = jax.device_get(self._apart(many))
        own = [
            likelihoods_of(fits[..., k], many._replace(x=sample.x))
            for k, sample in enumerate(self.samples)
        ]
        return np.concatenate(own, -1), likelihoods_of(self.fit(many), many)

    def degrees_of_freedom(self) -> int:
        return super().degrees_of_freedom() * (len(self.samples) - 1)

    def _apart(self, data: DataSets, sample: np.ndarray | None = None) -> AnyFit:
        """With an axis for the samples; a slot is in its own, or in ``sample``."""
        each = np.arange(len(self.samples))
        if sample is None:
            sample = np.repeat(each, [s.x.shape[-1] for s in self.samples])
        weights = (sample[..., None, :] == each[:, None]) * data.weights[..., None, :]
        data = data.expanded(1)
        if each.size <= _SHARED_SAMPLES:
            return self.fit(data.replaced(weights=weights))
        longest = (weights > 0).sum(-1).max()
        slots = (weights == 0).argsort(-1, kind="stable")[..., :longest]
        return self.fit(data.slots(slots, np.take_along_axis(weights, slots, -1)))


def _samples(samples: Sequence[Any]) -> tuple[Keys | None, list[Any]]:
    """Any keys, and each sample. One argument holds groups, or a pair of them."""
    keys, sets = None, list(samples)
    if len(sets) == 1:
        is_pair = isinstance(sets[0], tuple) and len(sets[0]) == 2
        if groups := frames.groups("samples", sets[0][0] if is_pair else sets[0]):
            keys, first = groups
            ends = _by_sample(keys, len(first), "end", sets[0][1]) if is_pair else None
            sets = first if ends is None else list(zip(first, ends, strict=True))
    if len(sets) < 2:
        raise ValueError("give two or more samples, and the order as order=...")
    return keys, sets


def _by_sample(keys: Keys | None, count: int, name: str, value: object) -> list[Any]:
    """The part of another argument for each sample."""
    if value is None or isinstance(value, str):
        return [value] * count
    if keys is None and isinstance(value, list | tuple) and len(value) == count:
        return list(value)
    if keys and (groups := frames.groups(name, value)):
        return frames.in_order(name, groups, keys, "samples")
    raise ValueError(f"{name} must have an entry for each sample, in the same form")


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
