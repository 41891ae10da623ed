"""The nonparametric bootstrap."""

import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import Concatenate, Generic, NamedTuple, Unpack

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._devices import fetch, home
from jaxnnts._distributions.base import Distribution
from jaxnnts._exporting import exportable
from jaxnnts._fitting.options import RefitKeywords
from jaxnnts._fitting.result import (
    D,
    Fit,
    at_order,
    distribution_at,
    model_of,
    orders_of,
    position,
    warn_unless_converged,
)
from jaxnnts._inference.resampling import data_of, refit, resampling_options
from jaxnnts._inference.units import resampled
from jaxnnts._inputs.data import Data


@exportable
class Interval(NamedTuple):
    """The ends of a confidence interval or band, each in the statistic's shape."""

    low: np.ndarray
    high: np.ndarray


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Bootstrap(Generic[D]):
    """A fit and its refits to resampled data; `bootstrap` makes it.

    Attributes:
        fit: The original fit.
        resamples: The refits, as a `Fit` with one more leading axis.
    """

    fit: Fit[D]
    resamples: Fit[D]

    def __getitem__(self, index: object) -> "Bootstrap[D]":
        """Part of a batch, by position, label or group key, as of a `Fit`.

        Examples:
            >>> theta = nnts.datasets.turtles()
            >>> groups = {"odd": theta[1::2], "even": theta[::2]}
            >>> boot = nnts.bootstrap(nnts.fit(groups, 2), groups, n_resamples=99)
            >>> boot["odd"].resamples.batch_shape
            (99,)
        """
        fit, batch = self.fit[index], self.fit.batch_shape
        rows = np.arange(math.prod(batch)).reshape(batch)[position(self.fit, index)]
        resamples = self.resamples[:, *(np.unravel_index(rows, batch) if batch else ())]
        if orders_of(fit) is None:
            resamples = at_order(resamples, model_of(fit).space.order)
        return Bootstrap(fit, resamples)

    def interval(
        self,
        statistic: Callable[Concatenate[D, ...], Array],
        level: float = 0.95,
        *,
        circular: bool = False,
        others: "Sequence[Bootstrap[Distribution]]" = (),
        at: object = None,
    ) -> Interval:
        """The percentile interval of any statistic of the fitted distribution.

        Args:
            statistic: A real function that `jax.vmap` can map, of one distribution
                and then of one for each of ``others``.
            level: The confidence level.
            circular: The statistic is an angle, such as a mean direction or a mode.
                The ends then surround the estimate, and may lie outside one period.
            others: Bootstraps of independent data, for a statistic of several fits
                such as `NNTS.overlap`. Each is resampled. They need the same batch and
                number of resamples, and may have the same key.
            at: For a regression, rows as `Regression.predict` takes them. The statistic
                gets their batch of distributions.

        Examples:
            >>> theta = nnts.datasets.turtles()
            >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, n_resamples=199)
            >>> low, high = boot.interval(nnts.NNTS.mean_direction, circular=True)
            >>> print(low < boot.fit.dist.mean_direction() < high)
            True
            >>> x = theta + 1
            >>> turned = nnts.bootstrap(nnts.fit(x, 2), x, n_resamples=199)
            >>> low, high = boot.interval(nnts.NNTS.overlap, others=[turned])
            >>> print(low < boot.fit.dist.overlap(turned.fit.dist) < high)
            True
        """
        estimate, values = self._values(statistic, at, others)
        if circular:
            period = np.asarray(self.fit.period)
            values = estimate + (values - estimate + period / 2) % period - period / 2
        return _percentiles(values, level)

    def band(
        self,
        x: ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        at: object = None,
    ) -> Interval:
        """A confidence band for the density at ``x``, of shape ``batch + x``'s.

        Args:
            x: Where to evaluate the density.
            level: The confidence level.
            simultaneous: Cover the density at all of ``x`` at once, not pointwise.
            at: For a regression, rows as `Regression.predict` takes them. Their axis
                comes between the batch's and those of ``x``.

        Examples:
            >>> theta = nnts.datasets.turtles()
            >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, n_resamples=199)
            >>> boot.band(np.linspace(0, 2 * np.pi, 50)).low.shape
            (50,)
        """

        def density(dist: Distribution) -> Array:
            return jax.vmap(density)(dist) if dist.batch_shape else dist.prob(x)

        estimate, values = self._values(density, at)
        if not simultaneous:
            return _percentiles(values, level)
        along_x = tuple(range(1 + len(self.fit.batch_shape), values.ndim))
        level = checks.positive("level", level, below=1)
        even = _root_band(estimate, values, level, along_x)
        ranked = _rank_band(values, level, along_x)
        return Interval(
            np.minimum(even.low, ranked.low), np.maximum(even.high, ranked.high)
        )

    def _distributions(self, shift: int, at: object) -> Distribution:
        """The fit and then its refits, as one batch, with the refits rolled."""
        refits = np.roll(fetch(self.resamples.c), shift, 0)
        both = np.concatenate([fetch(self.fit.c)[None], refits])
        fits = dataclasses.replace(self.fit, c=jax.device_put(both, home(self.fit.c)))
        return distribution_at(fits, at)

    def _values(
        self,
        statistic: Callable[..., Array],
        at: object,
        others: "Sequence[Bootstrap[Distribution]]" = (),
    ) -> tuple[np.ndarray, ...]:
        shape = self.resamples.batch_shape
        if isinstance(others, Bootstrap) or not all(
            isinstance(other, Bootstrap) for other in others
        ):
            raise TypeError("others must be a list of results of bootstrap")
        for i, other in enumerate(others):
            if other.resamples.batch_shape != shape:
                raise ValueError(
                    f"others[{i}] is a batch {other.resamples.batch_shape}, "
                    f"not {shape}: give each the same batch and n_resamples"
                )
        for _ in shape:
            statistic = jax.vmap(statistic)
        # Under one key, resamples of the same number repeat the same slots.
        boots: list[Bootstrap[Distribution]] = [self, *others]
        each = (boot._distributions(k, at) for k, boot in enumerate(boots))
        values = np.asarray(statistic(*each))
        if np.iscomplexobj(values):
            raise TypeError("statistic must be real: take its parts one at a time")
        if np.isnan(values).any():
            checks.warn(
                "the statistic is NaN for some resamples, and so is its interval"
            )
        return values[0], values[1:]


def _percentiles(values: np.ndarray, level: float) -> Interval:
    level = checks.positive("level", level, below=1)
    ends = [(1 - level) / 2, (1 + level) / 2]
    return Interval(*np.quantile(values, ends, axis=0, method="weibull"))


def _root_band(
    estimate: np.ndarray, values: np.ndarray, level: float, axes: tuple[int, ...]
) -> Interval:
    """Of one width in ``√f``, whose variance is nearly the same everywhere."""
    root = np.sqrt(estimate)
    worst = abs(np.sqrt(values) - root).max(axes, keepdims=True)
    half = np.quantile(worst, level, axis=0, method="weibull")
    return Interval(np.maximum(root - half, 0) ** 2, (root + half) ** 2)


def _rank_band(values: np.ndarray, level: float, axes: tuple[int, ...]) -> Interval:
    """The percentiles that hold ``level`` of the curves whole.

    Near a zero of the density the curves are lopsided, which `_root_band` cannot show.
    """
    ranks, last = values.argsort(0).argsort(0), len(values) - 1
    depth = np.minimum(ranks, last - ranks).min(axes, keepdims=True)
    k = np.quantile(depth, 1 - level, axis=0, method="lower", keepdims=True)
    ordered = np.sort(values, 0)
    return Interval(*(np.take_along_axis(ordered, i, 0)[0] for i in (k, last - k)))


def bootstrap(
    fit: Fit[D],
    data: Data,
    *,
    weights: Data | None = None,
    n_resamples: int = 999,
    key: Array | None = None,
    **options: Unpack[RefitKeywords],
) -> Bootstrap[D]:
    """Resample the data with replacement, and refit all resamples as one batch.

    The order and any penalty stay those of ``fit``, so intervals reflect neither their
    choice nor the bias that they bring.

    Args:
        fit: A fit of any family, or a batch.
        data: The angles or counts that were fitted; of a regression, the DataFrame or
            the pair ``(theta, x)``.
        weights: The weights that were fitted; whole numbers, as they count repeats.
        n_resamples: How many resamples.
        key: Makes the draws; without one they are the same on every call.
        **options: As for `fit`. Off the circle, each refit has 8 starts by default,
            and the first is ``fit`` itself.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> boot = nnts.bootstrap(nnts.fit(theta, 2), theta, key=jax.random.key(1))
        >>> boot.resamples.batch_shape
        (999,)
    """
    count = checks.integer("n_resamples", n_resamples, 2)
    seen = data_of(fit, data, weights)
    chosen = resampling_options(model_of(fit), options)
    resamples = refit(fit, resampled(seen, count, key), chosen)
    warn_unless_converged(resamples)
    return Bootstrap(fit, resamples)
