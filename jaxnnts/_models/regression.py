"""A regression's covariates: reading them, and the distribution at each row."""

import math
from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, matmul, scale
from jaxnnts._base.devices import fetch, visible
from jaxnnts._base.warnings import ExtrapolationWarning, warn
from jaxnnts._batch.chunks import SEARCH, chunked_map, lanes, rows_at
from jaxnnts._distributions.circle import from_autocorrelation
from jaxnnts._distributions.methods import batched
from jaxnnts._inputs import covariates
from jaxnnts._inputs.data import DataSets, paired_batch, read_rows
from jaxnnts._inputs.design import Design
from jaxnnts._series.fourier import autocorrelation

_FAR = 1.5


def read(
    design: Design,
    read_angles: Callable[[object, object], DataSets],
    data: object,
    weights: object,
    policy: str,
    given: Mapping[str, object],
) -> DataSets:
    """What `Design.split` takes, with the covariates whitened."""
    theta, x, weights = design.split(data, weights, policy)
    seen, names = read_angles(theta, weights), design.columns
    rows = read_rows("x", x, weights, policy, len(names))
    paired_batch(theta=seen, x=rows)
    known = fetch(given["transform"]) if "transform" in given else None
    return covariates.attach(seen, rows.x, names, known, policy != "propagate")


def whitened(design: Design, x: object, transform: AnyArray) -> AnyArray:
    """A caller's rows of covariates, ``(..., p)``."""
    rows = checks.as_data("x", design.matrix(x))
    if rows.shape[-1:] != (p := len(design.columns),):
        raise ValueError(f"x must have shape (..., m, {p}), not {rows.shape}")
    checks.require_finite("x", rows)
    covariates.require_no_zero_row((rows != 0).any(-1))
    transform = checks.as_data("transform", transform)
    checks.broadcast(fit=transform.shape[:-2], x=rows.shape[:-2])
    xp, dtype = checks.namespace(rows, transform), checks.float_dtype(transform)
    columns = xp.atleast_2d(rows).astype(float if xp is np else dtype)
    white = covariates.whitened(transform, columns.swapaxes(-1, -2)).astype(dtype)
    if design.reach is not None and isinstance(seen := visible(white), np.ndarray):
        _warn_if_far(np.linalg.norm(seen, axis=-2) / design.reach)
    return white.swapaxes(-1, -2) if rows.ndim > 1 else white[..., 0]


@batched(3, 1)
def coefficients_at(c: AnyArray, z: AnyArray) -> Array:
    """Canonical coefficients ``(..., N)`` at whitened rows ``(..., p)``."""
    batch = np.broadcast_shapes(c.shape[:-3], z.shape[:-1])

    def at(place: Array) -> Array:
        row = rows_at(z, 1, batch, place)
        row = (row / jnp.abs(row).max()).astype(c.dtype)
        r = autocorrelation(matmul(row[None, None], rows_at(c, 3, batch, place)))
        total = r.sum((0, 1))
        return from_autocorrelation(scale(total, 1 / total[0].real))

    # A row holds its fit, the shifts of each square, and a Jacobian with its factors.
    rank, _, size = c.shape[-3:]
    numbers = math.prod(c.shape[-3:]) + (rank + 8) * size**2
    # Without the checkpoint, a gradient would keep the working arrays of every chunk.
    places, most = jnp.arange(math.prod(batch)), lanes(max(numbers, SEARCH))
    return chunked_map(jax.checkpoint(at), places, most).reshape(*batch, size)


def slot_moments(c: AnyArray, data: DataSets, k: int = 1) -> np.ndarray:
    """``E e^{ikθ}`` at each slot of usable data with covariates."""
    assert data.covariates is not None
    c, z = fetch(c), np.where(data.weights[..., None, :] > 0, data.covariates, 1)
    lagged = np.einsum("...rpk,...rqk->...pq", c[..., :-k], c[..., k:].conj())
    mass = np.einsum("...rpk,...rqk->...pq", c, c.conj()).real
    return ((lagged @ z) * z).sum(-2) / ((mass @ z) * z).sum(-2)


def _warn_if_far(distance: np.ndarray) -> None:
    if (far := distance > _FAR).any():
        warn(
            ExtrapolationWarning,
            f"row {np.argwhere(far)[0, -1]} of x lies far outside the covariates that "
            f"were fitted, at {distance[far][0]:.2g} times the distance of the "
            f"furthest (of {far.sum()} such rows): no data support its density",
        )
