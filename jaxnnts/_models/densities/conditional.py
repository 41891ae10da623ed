"""The density of an angle given covariates: a sum of squares, linear in them."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import fix_phase, scale
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._distributions.circle import NNTS, from_autocorrelation
from jaxnnts._distributions.methods import batched
from jaxnnts._inputs import covariates, layout
from jaxnnts._inputs.data import DataSets
from jaxnnts._inputs.design import Design
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.covariates import Covariates, correlations
from jaxnnts._likelihood.sample import Sample
from jaxnnts._models.densities.base import Density, Given, Reader, Search
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS

_ROWS_PER_PARAMETER = 5
_FAR = 1.5


@dataclasses.dataclass(frozen=True)
class Conditional(Density):
    """Its data are what `Design.split` takes; ``c`` acts on the whitened columns."""

    design: Design = dataclasses.field(kw_only=True)

    kind = family = "regression"
    extras, optional = ("transform",), ("penalty",)
    counted = regular = False
    search = Search(starts=1)

    def __post_init__(self) -> None:
        if (size := math.prod(self.shape[1:])) > MAX_COEFFICIENTS:
            raise ValueError(
                f"{self.shape[1]} columns at order {self.space.shown_order} have "
                f"{size:,} coefficients, above the limit of {MAX_COEFFICIENTS:,}"
            )

    def canonical(self, z: Array, sample: Sample) -> Array:
        return fix_phase(z)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.rank, len(self.design.columns), *self.space.basis.shape

    def distribution(self, c: AnyArray, rows: AnyArray | None = None) -> NNTS:
        if rows is None:
            raise TypeError("give at, the rows to predict, since this is a regression")
        return NNTS._unchecked(_at(c, rows), self.space.shown_period)

    def whitened(self, x: object, extras: Mapping[str, AnyArray]) -> AnyArray:
        rows = checks.as_array("x", self.design.matrix(x))
        if rows.shape[-1:] != (p := len(self.design.columns),):
            raise ValueError(f"x must have shape (..., m, {p}), not {rows.shape}")
        checks.require_finite("x", rows)
        covariates.require_no_zero_row((rows != 0).any(-1))
        transform = checks.as_array("transform", extras["transform"])
        checks.broadcast(fit=transform.shape[:-2], x=rows.shape[:-2])
        xp, dtype = checks.namespace(rows, transform), checks.float_dtype(transform)
        columns = xp.atleast_2d(rows).astype(float if xp is np else dtype)
        white = covariates.whitened(transform, columns.swapaxes(-1, -2)).astype(dtype)
        if self.design.reach is not None and isinstance(white, np.ndarray):
            _warn_if_far(np.linalg.norm(white, axis=-2) / self.design.reach)
        return white.swapaxes(-1, -2) if rows.ndim > 1 else white[..., 0]

    def slot_moments(self, c: AnyArray, data: DataSets, k: int = 1) -> np.ndarray:
        c, z = fetch(c), np.where(data.weights[..., None, :] > 0, data.covariates, 1)  # type: ignore[arg-type]
        lagged = np.einsum("...rpk,...rqk->...pq", c[..., :-k], c[..., k:].conj())
        mass = np.einsum("...rpk,...rqk->...pq", c, c.conj()).real
        return ((lagged @ z) * z).sum(-2) / ((mass @ z) * z).sum(-2)

    def roughness(self, orders: Array) -> Array:
        """The penalty is the variance of ``c(x)`` over the rows."""
        return jnp.asarray(np.indices(self.shape)[1].ravel() > 0)

    def in_radians(self) -> Self:
        names = ("",) * len(self.design.columns)
        return dataclasses.replace(super().in_radians(), design=Design(names, names))

    def read(
        self, angles: Reader, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        theta, x, weights = self.design.split(data, weights, policy)
        seen, names = angles(theta, weights), self.design.columns
        rows = layout.as_given("x", x, weights, policy, len(names))
        layout.paired_batch(theta=seen, x=rows)
        known = fetch(given["transform"]) if "transform" in given else None
        seen = covariates.attach(seen, rows.x, names, known, policy != "propagate")
        if known is None and "penalty" not in given and seen.is_concrete:
            self._warn_if_few(seen)
        return seen

    def basis(self, angles: Basis) -> Basis:
        return Covariates(angles.order, angles, len(self.design.columns))

    def _warn_if_few(self, data: DataSets) -> None:
        w, (order,) = data.usable().weights, self.space.order
        rows, columns = np.maximum((w > 0).sum(-1), w.sum(-1)), self.shape[1]
        needed = _ROWS_PER_PARAMETER * 2 * order * columns
        if (few := (rows < needed) & (rows > 0)).any():
            checks.warn(
                f"{rows[few][0]:g} rows{checks.which(few)} are too few for {columns} "
                f"columns at order {order}, which need about {needed}: the fit will "
                "follow noise. Lower the order, drop a term, or give a penalty, such "
                "as penalty=0.1"
            )


def _warn_if_far(distance: np.ndarray) -> None:
    if (far := distance > _FAR).any():
        checks.warn(
            f"row {np.argwhere(far)[0, -1]} of x lies far outside the covariates that "
            f"were fitted, at {distance[far][0]:.2g} times the distance of the "
            f"furthest (of {far.sum()} such rows): no data support its density"
        )


@batched(3, 1)
def _at(c: AnyArray, z: AnyArray) -> Array:
    """Canonical coefficients ``(..., N)`` at whitened rows ``(..., p)``."""
    z = (z / jnp.abs(z).max(-1, keepdims=True)).astype(c.dtype)
    r = jnp.einsum(
        "...p,...q,...pqm->...m",
        z,
        z,
        correlations(jnp.asarray(c)),
        precision="highest",
    )
    return from_autocorrelation(scale(r, 1 / r[..., :1].real))
