"""Angles that are known only to lie in arcs: given by their ends, or by rounding."""

import dataclasses
import functools
from typing import Any, ClassVar

import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._distributions.circle import NNTS
from jaxnnts._families import observations
from jaxnnts._families.circle import Circle
from jaxnnts._families.observations import Given, Observations
from jaxnnts._inputs import frames
from jaxnnts._inputs.lattice import Lattice
from jaxnnts._likelihood.bases import Basis, Spans
from jaxnnts._series.fourier import TURN


class Intervals(Circle):
    """The data are a pair, the starts and the ends of arcs that may overlap."""

    name: ClassVar[str] = "intervals"
    argument: ClassVar[str] = "start"
    periodic: ClassVar[bool] = False

    @functools.cached_property
    def basis(self) -> Basis:
        return Spans(self.order)

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        if not isinstance(data, tuple | list) or len(data) != 2:
            raise TypeError("intervals are a pair of arrays, (start, end)")
        arguments = {"start": data[0], "end": data[1], "weights": weights}
        *data, weights = frames.paired(arguments)
        a, b = (
            observations.as_given(name, part, weights, nan_policy)
            for name, part in zip(("start", "end"), data, strict=True)
        )
        batch = observations.paired_batch("start and end must pair off", start=a, end=b)
        x = _middles_and_widths(a.x, b.x, self.unit, a.weights.dtype)
        return a._replace(x=x, batch=batch)

    def scrutinise(self, data: Observations) -> None:
        if is_traced(data.x, data.weights):
            return
        void = np.isinf(fetch(data.x)[..., 1, :]) & (fetch(data.weights) > 0)
        if count := int(void.sum()):
            checks.warn(
                f"{count} of the intervals span a whole turn or more, and so say "
                "nothing of the angle: they are left out, and counted in n_omitted"
            )

    def arcs(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        return data.arcs_in_turns(self.unit)

    def likelihoods(self, dist: NNTS, x: AnyArray) -> Array:
        middle, width = x[..., 0], x[..., 1]
        arcs = dist._arc_prob(middle - width / 2, width)
        return checks.namespace(x).where(width > 0, arcs, dist.prob(middle))

    def simulate(
        self, dist: NNTS, data: Observations, count: int, key: Any
    ) -> Observations:
        """Arcs as wide as the data's, each placed at random about its draw."""
        draws = self.draw(dist, data, count, key)
        widths = np.ones(draws.x.shape[1:])
        for row in np.ndindex(data.batch):
            each = np.repeat(data.x[row][1], data.weights[row].astype(int))
            widths[row][0, : each.size] = each
        shifts = checks.generator(key).uniform(-0.5, 0.5, draws.x.shape)
        parts = np.broadcast_arrays(draws.x + shifts * widths, widths)
        return draws.replaced(np.concatenate(parts, -2))


@dataclasses.dataclass(frozen=True)
class Rounded(Intervals):
    """Each angle stands for an arc of width ``resolution`` about it."""

    resolution: float = 0.0

    name = "rounded"
    argument = "theta"
    periodic = True

    def in_radians(self) -> "Rounded":
        return dataclasses.replace(self, period=(TURN,), resolution=0.0)

    def saturating(self, data: Observations, found: Lattice | None) -> np.ndarray:
        return np.minimum(
            super().saturating(data, found), round(self.unit / self.resolution) // 2
        )

    def record(self) -> dict[str, Any]:
        return super().record() | {"resolution": self.resolution}

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        return self._widened(Circle.observe(self, data, weights, nan_policy, given))

    def simulate(
        self, dist: NNTS, data: Observations, count: int, key: Any
    ) -> Observations:
        """Draws rounded as the data are, if those lie on a lattice of this step."""
        first = np.take_along_axis(
            data.x[..., :1, :], (data.weights > 0).argmax(-1)[..., None, None], -1
        )
        steps = (data.x[..., 0, :] - first[..., 0]) / self.resolution
        fits = (abs(steps - steps.round()) < 1e-3) | (data.weights == 0)
        draws = self.draw(dist, data, count, key)
        rounded = (
            first + ((draws.x - first) / self.resolution).round() * self.resolution
        )
        shifts = checks.generator(key).uniform(-0.5, 0.5, draws.x.shape)
        blurred = draws.x + shifts * self.resolution
        x = np.where(fits.all(-1)[..., None, None], rounded, blurred)
        return self._widened(draws.replaced(x))

    def _widened(self, data: Observations) -> Observations:
        xp = checks.namespace(data.x)
        width = xp.full_like(data.x, self.resolution)
        return data._replace(x=xp.concatenate([data.x, width], -2))


def _middles_and_widths(
    start: AnyArray, end: AnyArray, period: float, dtype: np.dtype
) -> AnyArray:
    xp = checks.namespace(start, end)
    rounding = 4 * float(np.finfo(checks.float_dtype(start, end)).eps)
    start, end = xp.broadcast_arrays(
        *(a.astype(float if xp is np else dtype) for a in (start, end))
    )
    with np.errstate(invalid="ignore"):  # Slots of weight zero may hold anything.
        width = xp.where(end < start, (end - start) % period, end - start)
        whole = (end >= start) & (width >= period - rounding * (abs(end) + period))
        middle = checks.cast_angles(start + width / 2, period, dtype)
    width = xp.where(whole & xp.isfinite(width), np.inf, xp.where(whole, -1, width))
    return xp.concatenate([middle, width.astype(dtype)], -2)
