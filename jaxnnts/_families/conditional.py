"""The density of an angle given covariates: a sum of squares, linear in them."""

import dataclasses
import functools
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import fix_phase, is_traced, scale
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._distributions.base import looping
from jaxnnts._distributions.circle import NNTS, from_autocorrelation
from jaxnnts._families import observations
from jaxnnts._families.base import MAX_COEFFICIENTS, Family
from jaxnnts._families.circle import Circle
from jaxnnts._families.intervals import Intervals
from jaxnnts._families.observations import Given, Observations
from jaxnnts._inputs import lattice
from jaxnnts._inputs.design import Design
from jaxnnts._inputs.whitening import whitening
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.covariates import Covariates, correlations
from jaxnnts._series.fourier import TURN

_ROWS_PER_PARAMETER = 5


@dataclasses.dataclass(frozen=True)
class Conditional(Family[Any]):
    """Its data are what `Design.split` takes; ``c`` acts on the whitened columns."""

    design: Design = Design((), ())  # noqa: RUF009
    room: int = 1
    resolution: float | None = None

    name: ClassVar[str] = "regression"
    argument: ClassVar[str] = "theta"
    vectors: ClassVar[bool] = False

    @classmethod
    def of(cls, order: Any, period: Any, name: str) -> Self:
        circle = Circle.of(order, period, name)
        return cls(circle.order, circle.period)

    def given(self, design: Design, rank: Any, resolution: Any) -> Self:
        """The same for these columns, with the caller's ``rank`` and ``resolution``."""
        room = self.order[0] + 1 if rank is None else rank
        room = checks.integer("rank", room, 1, MAX_COEFFICIENTS)
        if resolution is not None:
            resolution = checks.positive("resolution", resolution, below=self.unit)
        new = dataclasses.replace(self, design=design, room=room, resolution=resolution)
        if new.basis.size > MAX_COEFFICIENTS:
            raise ValueError(
                f"{len(design.columns)} columns at order {self.order[0]} have "
                f"{new.basis.size:,} coefficients, above the limit of "
                f"{MAX_COEFFICIENTS:,}"
            )
        return new

    @functools.cached_property
    def basis(self) -> Basis:
        return Covariates(self.order, len(self.design.columns))

    @property
    def rank(self) -> int:
        return self.room

    @property
    def shape(self) -> tuple[int, ...]:
        return self.room, *self.basis.shape

    @property
    def concave(self) -> bool:
        return False

    @property
    def starts(self) -> int:
        return 1

    @property
    def regular(self) -> bool:
        return False

    def distribution(self, c: Array) -> Array:
        return c  # There is none without covariates; see `predict`.

    def in_radians(self) -> Self:
        names = ("",) * len(self.design.columns)
        return type(self)(self.order, (TURN,), Design(names, names), self.room)

    def record(self) -> dict[str, Any]:
        own = {"rank": self.room, "resolution": self.resolution}
        return super().record() | own | {"design": dataclasses.asdict(self.design)}

    def observe(
        self, data: Any, weights: Any, nan_policy: str, given: Given
    ) -> Observations:
        theta, x, weights = self.design.split(data, weights, nan_policy)
        seen = observations.points("theta", theta, weights, self.period, nan_policy)
        p, dtype = len(self.design.columns), seen.x.dtype
        rows = observations.as_given("x", x, weights, nan_policy, p)
        problem = "x must have a row for each of theta"
        batch = observations.paired_batch(problem, theta=seen, x=rows)

        xp, n = checks.namespace(seen.x, rows.x, seen.weights), seen.x.shape[-1]
        wide = float if xp is np else dtype
        angles = xp.broadcast_to(seen.x, (*batch, 1, n))
        z = xp.broadcast_to(rows.x.astype(wide), (*batch, p, n))
        w = xp.broadcast_to(seen.weights, (*batch, n)).astype(wide)
        whole = xp.isfinite(z).all(-2) & xp.isfinite(angles[..., 0, :])
        w, known = xp.where(whole, w, 0), xp.where(whole[..., None, :], z, 0)
        strict = nan_policy != "propagate"
        if strict:
            _require_no_zero_row((z != 0).any(-2) | (w == 0))
        transform = given.transform
        with np.errstate(all="ignore"):
            if transform is None:
                digits = np.finfo(dtype if xp is jnp else _precision(rows.x)).eps
                names = [f"column {name!r}" for name in self.design.columns]
                rounding = max(float(digits) * 100, 1e-9)
                transform = whitening(known, w, names, rounding, strict).astype(dtype)
            white = xp.where(whole[..., None, :], _times(transform, known), z)
        width = xp.full_like(angles, self.resolution or 0)
        x = xp.concatenate([angles, width, white.astype(dtype)], -2)
        return seen._replace(x=x, batch=batch, transform=transform)

    def warn_of_units(self, data: Observations) -> None:
        super().warn_of_units(data._replace(x=data.x[..., :1, :]))

    def warn_if_unidentified(self, data: Observations) -> None:
        if is_traced(data.x, data.weights):
            return
        angles = data._replace(x=data.x[..., :1, :])
        Circle(self.order, self.period).warn_if_unidentified(angles)
        w = fetch(data.weights) * np.isfinite(fetch(data.x)).all(-2)
        rows = np.maximum((w > 0).sum(-1), w.sum(-1))
        needed = _ROWS_PER_PARAMETER * self.n_params * len(self.design.columns)
        if data.penalty is None and (few := (rows < needed) & (rows > 0)).any():
            checks.warn(
                f"{rows[few][0]:g} rows{checks.which(few)} are too few for "
                f"{len(self.design.columns)} columns at order {self.order[0]}, which "
                f"need about {needed}: the fit will follow noise. Lower the order, "
                "drop a term, or give a penalty, such as penalty=0.1"
            )

    def arcs(self, data: Observations) -> tuple[np.ndarray, np.ndarray]:
        return data.arcs_in_turns(self.unit)

    def roughness(self, orders: Array) -> Array:
        """The penalty is the variance of ``c(x)`` over the rows."""
        return jnp.asarray(np.indices(self.shape)[1].ravel() > 0)

    def canonical(self, c: Array, orders: Array, axis: None) -> Array:
        return fix_phase(c)

    def predict(self, c: Array, transform: AnyArray, x: Any) -> NNTS:
        rows = checks.as_array("x", self.design.matrix(x))
        if rows.shape[-1:] != (p := len(self.design.columns),):
            raise ValueError(f"x must have shape (..., m, {p}), not {rows.shape}")
        checks.require(abs(rows) < np.inf, "x", rows, "is {value}, but must be finite")
        _require_no_zero_row((rows != 0).any(-1))
        checks.broadcast(fit=c.shape[:-3], x=rows.shape[:-2])
        transform = checks.as_array("transform", transform)
        xp, dtype = checks.namespace(rows, transform), checks.float_dtype(c)
        columns = xp.atleast_2d(rows).astype(float if xp is np else dtype)
        white = _times(transform, columns.swapaxes(-1, -2)).astype(dtype)
        each = _at(c, white)
        return NNTS._unchecked(each if rows.ndim > 1 else each[..., 0, :], self.unit)

    def likelihoods_of(self, dist: Array, data: Observations) -> np.ndarray:
        x, each = self._each(dist, data)
        arcs = Intervals(self.order, self.period)
        return np.array(arcs.likelihoods(each, x[..., :2, :].swapaxes(-1, -2)), float)

    def simulate(
        self, dist: Array, data: Observations, count: int, key: Any
    ) -> Observations:
        """New angles for the same rows, on the lattice of the data if there is one."""
        checks.size("the simulation", count * data.x.size)
        x, each = self._each(dist, data)
        turns = np.asarray(each.sample(checks.random_key(key), count)) / self.unit
        found = lattice.find(x[..., 0, :] / self.unit, data.weights > 0)
        x = np.repeat(data.x[None], count, 0)
        x[..., 0, :] = found.nearest(turns) * self.unit
        return data.replaced(x)

    def _each(self, c: Array, data: Observations) -> tuple[np.ndarray, NNTS]:
        """The data with harmless padding, and the density of each slot."""
        x = np.where(data.weights[..., None, :] > 0, data.x, 1)
        return x, NNTS._unchecked(_at(c, x[..., 2:, :]), self.unit)


def _precision(x: AnyArray) -> np.dtype:
    return x.dtype if x.dtype == np.float32 else np.dtype(float)


def _require_no_zero_row(good: AnyArray) -> None:
    problem = "is a row of zeros, which gives no density: add an intercept"
    checks.require(good, "x", good, problem)


def _times(transform: AnyArray, x: AnyArray) -> AnyArray:
    if checks.namespace(transform, x) is np:
        return transform @ x
    return jnp.einsum(
        "...pq,...qn->...pn", transform.astype(x.dtype), x, precision="highest"
    )


@looping
def _at(c: Array, z: AnyArray) -> Array:
    """Canonical coefficients ``(..., m, N)`` at whitened columns ``(..., p, m)``."""
    z = (z / abs(z).max(-2, keepdims=True)).astype(c.dtype)
    r = jnp.einsum(
        "...pj,...qj,...pqm->...jm", z, z, correlations(c), precision="highest"
    )
    return from_autocorrelation(scale(r, 1 / r[..., :1].real))
