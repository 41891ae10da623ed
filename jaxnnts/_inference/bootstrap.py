"""The nonparametric bootstrap."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Sequence
from operator import methodcaller
from statistics import NormalDist
from typing import Any, Concatenate, Generic, Self, Unpack

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.devices import fetch, gathered, home
from jaxnnts._base.exporting import exportable
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS, variation
from jaxnnts._distributions.directions import Directions
from jaxnnts._fitting.batch import Batch
from jaxnnts._fitting.result import D, Fit, at_order, distribution_at, rate_over_density
from jaxnnts._fitting.run import RefitKeywords
from jaxnnts._inference import seams
from jaxnnts._inference.candidates import Candidates
from jaxnnts._inference.evaluation import at_own_orders, in_jobs
from jaxnnts._inference.intervals import (
    Interval,
    joined,
    of_overlap,
    pointwise,
    rank_band,
    root_band,
    smoothing_bias,
)
from jaxnnts._inference.refits import quarter_of, refits, spread_of_root
from jaxnnts._inference.resampling import (
    data_of,
    key_for,
    parts_in_use,
    policy_of,
    resampling_options,
    spread,
)
from jaxnnts._inputs.data import Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._inputs.keys import Keys

Boots = Sequence["Bootstrap[Distribution]"]

_WORTH_THREADS = 2**16  # Coefficients.
_SHARED_ORDER = 48  # Both sets of a broad smooth fit share a program of this order.
_A_STATISTIC = 32  # Numbers, as a guess.
# These take batches of any order, and outside `jax.vmap` compile in half the time.
_TAKE_BATCHES = NNTS.activity_level, NNTS.overlap, variation


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap(Batch, Generic[D]):
    """A fit and its refits to resampled data; `bootstrap` makes it.

    Attributes:
        fit: The original fit.
        resamples: The refits, as a `Fit` with one more leading axis.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> groups = {"odd": theta[1::2], "even": theta[::2]}
        >>> boot = nnts.bootstrap(nnts.fit(groups, 2), groups, n_resamples=99)
        >>> boot["odd"].resamples.batch_shape
        (99,)
    """

    fit: Fit[D]
    resamples: Fit[D]
    # Of a smooth fit: that at a quarter of its penalty, and then some of its refits.
    _rough: Fit[D] | None = None

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.fit.batch_shape

    @property
    def _keys(self) -> Keys | None:  # type: ignore[override]
        return self.fit._keys

    def _with_keys(self, keys: Keys | None) -> Self:
        return dataclasses.replace(self, fit=self.fit._with_keys(keys))

    @classmethod
    def _joined(cls, parts: Sequence[Self], axis: int) -> Self:
        if len({p.resamples.batch_shape[0] for p in parts}) > 1:
            raise ValueError("the bootstraps differ in n_resamples")
        fit = Fit._joined([p.fit for p in parts], axis)
        sets = [p.resamples for p in parts], [p._rough for p in parts if p._rough]
        return cls(fit, *(Fit._joined(each, axis + 1) for each in sets if each))

    def _take(self, index: PyTree) -> Self:
        fit, batch = self.fit._take(index), self._batch
        rows = np.arange(math.prod(batch)).reshape(batch)[index]
        where = np.unravel_index(rows, batch) if batch else [None] * rows.ndim
        resamples, space = self.resamples._take((slice(None), *where)), fit._model.space
        rough = self._rough and self._rough._take((slice(None), *where))
        if fit._orders is None:
            resamples = at_order(resamples, space.order)
        if rough is not None:
            order = Candidates(space).undersmoothed(np.array(space.order))
            rough = at_order(rough, tuple(order.tolist()))
        return type(self)(fit, resamples, rough)

    def interval(
        self,
        statistic: Callable[Concatenate[D, ...], Array],
        level: float = 0.95,
        *,
        circular: bool = False,
        others: "Sequence[Bootstrap[Distribution]]" = (),
        at: object = None,
    ) -> Interval:
        """A confidence interval for any statistic of the fitted distribution.

        It is the percentile interval, widened for the bias of a smooth fit and for that
        of an overlap. An angle that turns with the density, such as a mean direction,
        a mode or a longitude, is recognised in any unit. Its ends surround the
        estimate, and may lie outside one period. Of an axis, given as a unit vector,
        each resample counts by the end that is nearer to the estimate.

        Args:
            statistic: A real function that `jax.vmap` can map, of one distribution
                and then of one for each of ``others``.
            level: The confidence level.
            circular: The statistic is an angle in the fit's unit, even if it does not
                turn with the density, as a quantile does not.
            others: Bootstraps of independent data, for a statistic of several fits
                such as `NNTS.overlap`. Each is resampled. They need the same batch and
                number of resamples, and may have the same key.
            at: For a regression, rows as `Regression.predict` takes them. The statistic
                gets their batch of distributions.

        Examples:
            >>> theta = nnts.datasets.turtles()
            >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, n_resamples=199)
            >>> low, high = boot.interval(nnts.NNTS.mean_direction)
            >>> print(low < boot.fit.dist.mean_direction() < high)
            True
            >>> x = theta + 1
            >>> turned = nnts.bootstrap(nnts.fit(x, 2), x, n_resamples=199)
            >>> low, high = boot.interval(nnts.NNTS.overlap, others=[turned])
            >>> print(low < boot.fit.dist.overlap(turned.fit.dist) < high)
            True
        """
        level, boots = checks.positive("level", level, below=1), self._with(others)

        def of_part(own: Bootstrap[D], *rest: Bootstrap[Distribution]) -> Interval:
            return own.interval(statistic, level, circular=circular, others=rest, at=at)

        if found := _by_parts(of_part, boots, _A_STATISTIC, at):
            return found
        spaces = [boot.fit._model.space for boot in boots]
        sets = self._sets(at, boots)
        count = len(sets[0][0].c)
        if statistic not in _TAKE_BATCHES:  # Those are no angles.
            sets[0] = seams.with_turns(sets[0], spaces)
        both = self._values(statistic, sets)
        both[0], periods = both[0][:count], seams.periods_of(both[0][count:])
        if circular:
            periods = seams.with_declared(periods, spaces[0])
        if len(boots) == 2 and _is_overlap(statistic, boots, at, both[0][0]):
            return of_overlap(both, self._noise_in_overlap(boots, at), level)
        both = seams.mended(both, periods, spaces, level)
        low, high = pointwise(both, level, signed=periods > 0)
        is_share = statistic is NNTS.activity_level
        return Interval(low, np.minimum(high, 1) if is_share else high)

    def cone(self, level: float = 0.95) -> np.ndarray:
        """The half-angle of the confidence cone about the mean direction, in radians.

        This is the palaeomagnetists' α95, without their assumption of a Fisher density:
        ``level`` of the resamples' mean directions lie within it of the fit's. For axes
        it is about the principal axis. It has the shape of the batch.

        Args:
            level: The confidence level.

        Examples:
            >>> v = nnts.Directions([[1, 0, 1, 0]]).sample(jax.random.key(0), 100)
            >>> boot = nnts.bootstrap(nnts.fit_directions(v, 1), v, n_resamples=199)
            >>> print(5 < np.degrees(boot.cone()) < 15)
            True
        """
        level, space = checks.positive("level", level, below=1), self.fit._model.space
        if space.notation.periodic:
            raise TypeError(
                f"cone is for directions and axes, not for the {space.name}: "
                "fit unit vectors with fit_directions, or use interval for an angle"
            )
        if found := _by_parts(lambda own: (own.cone(level),) * 2, [self], 3, None):
            return found.low
        axial = seams.is_axial(space)
        both = self._values(Directions.mean_direction, self._sets(None, [self]))
        angles = (seams.from_estimate(v[1:], both[0][0], axial) for v in both)
        return np.max([np.quantile(a, level, 0, method="weibull") for a in angles], 0)

    def band(
        self,
        x: ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        rate: bool = False,
        at: object = None,
    ) -> Interval:
        """A confidence band for the density at ``x``, of shape ``batch + x``'s.

        Args:
            x: Where to evaluate the density.
            level: The confidence level.
            simultaneous: Cover the density at all of ``x`` at once, not pointwise.
            rate: Give the band of `Fit.rate`, for a fit with an exposure. It allows for
                the chance in the number of events, and takes the exposure as exact.
            at: For a regression, rows as `Regression.predict` takes them. Their axis
                comes between the batch's and those of ``x``.

        Examples:
            >>> theta = nnts.datasets.turtles()
            >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, n_resamples=199)
            >>> boot.band(np.linspace(0, 2 * np.pi, 50)).low.shape
            (50,)
        """
        level = checks.positive("level", level, below=1)
        of_part = methodcaller(
            "band", x, level, simultaneous=simultaneous, rate=rate, at=at
        )
        if found := _by_parts(of_part, [self], np.size(x), at):
            return found

        def density(dist: Distribution) -> Array:
            return jax.vmap(density)(dist) if dist.batch_shape else dist.prob(x)

        both = self._values(density, self._sets(at, [self]))
        if rate:
            both = [(v.T * f.T).T for v, f in zip(both, self._factors(), strict=True)]
        if not simultaneous:
            low, high = pointwise(both, level, of_height=True)
            if self._rough is None:
                return Interval(low, high)
            fits = self.fit, self.resamples
            spread = spread_of_root(*fits, x) if rate else self._spread()
            half = NormalDist().inv_cdf((1 + level) / 2) * spread
            raised = (np.sqrt(both[0][0]).T + half.T).T ** 2
            return Interval(low, np.maximum(high, raised))
        along_x = tuple(range(1 + len(self.fit.batch_shape), both[0].ndim))
        even = [root_band(values[0], values[1:], level, along_x) for values in both]
        if both[1:]:
            left = smoothing_bias(both[0], both[1], of_height=True)
            low, high = even[1]
            even.append(Interval(np.maximum(low + left, 0), high + left))
        return joined([*even, rank_band(both[0][1:], level, along_x)])

    def _factors(self) -> list[np.ndarray]:
        """From the densities of each of the `_sets` to their rates."""
        if self.fit.exposure is None:
            raise ValueError("rate=True is for a fit that was given exposure=")
        fits = filter(None, (self.fit, self.resamples, self._rough))
        fit, refits, *rough = (fetch(rate_over_density(f)) for f in fits)
        return [np.concatenate([fit[None], refits]), *rough]

    def _spread(self) -> np.ndarray:
        """The standard deviation of ``√f``, which is nearly the same everywhere.

        It is that of ``c``. Where a smooth fit has few data, resamples vary too little.
        """
        changes = abs(fetch(self.resamples.c) - fetch(self.fit.c)) ** 2
        total = changes.reshape(*self.resamples.batch_shape, -1).sum(-1).mean(0)
        return np.sqrt(total / self.fit._model.space.volume)

    def _noise_in_overlap(self, boots: Boots, at: object) -> np.ndarray:
        """For each resample, how far its noise could have lowered the overlap.

        By the triangle inequality that is at most the total variation of the noise.
        Where the densities clearly differ it is less, which a quarter of their own
        difference, added to the noise, is enough to show.
        """
        pair = [boot._distributions(k, at)[-1] for k, boot in enumerate(boots)]
        count = min(len(dist.c) for dist in pair)
        refits = jax.tree.map(lambda c: fetch(c)[:count], pair)
        fits = jax.tree.map(lambda c: np.broadcast_to(c[:1], c.shape), refits)
        found = self._evaluated(variation, refits + fits)
        return found[1:] - found[0]

    def _with(self, others: object) -> Boots:
        shape = self.resamples.batch_shape
        if not isinstance(others, Iterable) or isinstance(others, Bootstrap):
            raise TypeError("others must be a list of results of bootstrap")
        boots = [self, *others]
        for i, other in enumerate(boots[1:]):
            if not isinstance(other, Bootstrap):
                raise TypeError("others must be a list of results of bootstrap")
            if other.resamples.batch_shape != shape:
                raise ValueError(
                    f"others[{i}] is a batch {other.resamples.batch_shape}, "
                    f"not {shape}: give each the same batch and n_resamples"
                )
        return boots

    def _distributions(self, shift: int, at: object) -> list[Distribution]:
        """The fit and then its rolled refits, as one batch; and again at less penalty.

        Under one key, resamples of one number repeat the same slots; hence the rolling.
        """
        sets = [np.concatenate([fetch(self.fit.c)[None], fetch(self.resamples.c)])]
        sets += [] if self._rough is None else [fetch(self._rough.c)]
        rolled = (np.concatenate([c[:1], np.roll(c[1:], shift, 0)]) for c in sets)
        return [distribution_at(self.fit, at, c) for c in rolled]

    def _sets(self, at: object, boots: Boots) -> list[list[Distribution]]:
        """Each fit and its refits; and again at less penalty, if any is smooth."""
        each = [boot._distributions(k, at) for k, boot in enumerate(boots)]
        sets = [[dists[0] for dists in each]]
        if lengths := [len(dists[1].c) for dists in each if dists[1:]]:
            sets.append([dists[-1][: lengths[0]] for dists in each])
        return sets

    def _values(
        self, statistic: Callable[..., Array], sets: list[list[Distribution]]
    ) -> list[np.ndarray]:
        both = [self._evaluated(statistic, dists) for dists in sets]
        if np.iscomplexobj(both[0]):
            raise TypeError("statistic must be real: take its parts one at a time")
        count = 1 + self.resamples.batch_shape[0]
        if any(np.isnan(values[:count]).any() for values in both):
            warn(
                InferenceWarning,
                "the statistic is NaN for some resamples, and so is its interval",
            )
        return both

    def _evaluated(
        self, statistic: Callable[..., Array], dists: Sequence[Distribution]
    ) -> np.ndarray:
        dists, where = jax.tree.map(fetch, dists), home(self.fit.c)
        if statistic in _TAKE_BATCHES and all(isinstance(d, NNTS) for d in dists):
            top = max(2, *(dist.c.shape[-1] for dist in dists)) - 1
            lowest = _SHARED_ORDER if self._rough else min(top, _SHARED_ORDER)
            return at_own_orders(statistic, dists, lowest, where)
        for _ in self.resamples.batch_shape:
            statistic = jax.vmap(statistic)
        size = -(-quarter_of(self.resamples.batch_shape[0]) // 2)
        if self._rough is None and self.resamples.c.size < _WORTH_THREADS:
            size = len(dists[0].c)
        return in_jobs(statistic, dists, size, where)


def _by_parts(
    f: Callable[..., Sequence[np.ndarray]], boots: Boots, size: int, at: Any
) -> Interval | None:
    """``f`` of parts of the batches, if they are large or have holes; else None."""
    resamples = boots[0].resamples
    used = ~np.any([boot.fit._failed for boot in boots], 0)
    size = (size + math.prod(resamples._model.shape)) * resamples.batch_shape[0]
    if np.ndim(at) > 2 or not (parts := parts_in_use(used, size)):
        return None
    each = [f(*(boot._rows(rows) for boot in boots)) for rows in parts]
    return Interval(*(spread(end, used) for end in np.concatenate(each, 1)))


def _is_overlap(statistic: object, boots: Boots, at: object, found: np.ndarray) -> bool:
    """Whether a statistic of two fits is their overlap, perhaps under another name."""
    a, b = (distribution_at(boot.fit, at) for boot in boots)
    if not (isinstance(a, NNTS) and isinstance(b, NNTS)):
        if statistic is Distribution.overlap:
            warn(
                InferenceWarning,
                "noise lowers an overlap, and off the circle this interval does not "
                "allow for that, so it may lie too low: to ask whether two densities "
                "are equal, use homogeneity_test",
            )
        return False
    if statistic is NNTS.overlap or a.period != b.period:
        return statistic is NNTS.overlap
    alike = a.batch_shape == b.batch_shape == found.shape
    return alike and np.allclose(found, a.overlap(b))


@takes_labels
def bootstrap(
    fit: Fit[D],
    data: Data,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    clusters: Labels | None = None,
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> Bootstrap[D]:
    """Resample the data with replacement, and refit all resamples as one batch.

    The order and any penalty stay those of ``fit``, so intervals do not reflect their
    choice. Smoothing lowers peaks, so a plain interval would sit too low there. The
    intervals of a smooth fit are widened to allow for this.

    Args:
        fit: A fit of any family, or a batch.
        data: The angles or counts that were fitted; of a regression, the DataFrame or
            the pair ``(theta, x)``.
        weights: The weights that were fitted. Without ``clusters`` they count repeats,
            and must be whole numbers.
        exposure: By default that of the fit. Only the events are resampled.
        clusters: What is independent. Labels ``(..., n)``, such as the camera or the
            day, in any form that weights take: rows with one label stay together. In a
            regression, also the name of a column. Or ``"rows"``: each row is one draw,
            and carries its weight. Only the ratios of weights then matter.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        dim: As for `fit`.
        **options: As for `fit`. Off the circle, each refit has 8 starts by default,
            and the first is ``fit`` itself.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, key=jax.random.key(1))
        >>> boot.resamples.batch_shape
        (999,)
    """
    count = checks.integer("n_resamples", n_resamples, 2)
    model = checks.instance("fit", fit, Fit)._model
    chosen = resampling_options(model, options)
    fit, policy = gathered(fit), policy_of(options)
    seen = data_of(fit, data, weights, clusters, exposure, policy, for_errors=True)
    places = np.arange(math.prod(batch := fit.batch_shape)).reshape(batch)
    if not (parts := parts_in_use(places >= 0, count * seen.x.shape[-1])):
        return Bootstrap(fit, *refits(fit, seen, count, key, chosen))
    each = []
    for k, rows in enumerate(parts):
        own, some = fit._rows(rows), chosen.for_rows(rows, batch, model)
        found = refits(own, seen.rows(rows), count, key_for(key, k), some)
        each.append(Bootstrap(own, *found))
    return dataclasses.replace(Bootstrap._joined(each, 0)._take(places), fit=fit)
