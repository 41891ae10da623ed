"""The columns of a design matrix, made orthonormal so that their units drop out."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._inputs.data import DataSets


def attach(
    data: DataSets,
    columns: AnyArray,
    names: Sequence[str],
    transform: AnyArray | None = None,
    strict: bool = True,
) -> DataSets:
    """``data`` with the covariates ``columns``, ``(..., p, n)``, whitened.

    Args:
        data: The angles.
        columns: In the caller's precision. A row that is not finite is left as it is.
        names: Of the columns, for errors.
        transform: What whitens them; by default it is found from the rows in use.
        strict: Whether bad covariates are an error, if they are concrete.
    """
    xp, dtype = checks.namespace(data.x, columns, data.weights), data.x.dtype
    batch = np.broadcast_shapes(data.batch, columns.shape[:-2])
    wide = float if xp is np else dtype
    z = xp.broadcast_to(columns.astype(wide), batch + columns.shape[-2:])
    w = xp.broadcast_to(data.weights, (*batch, z.shape[-1])).astype(wide)
    whole = xp.broadcast_to(xp.isfinite(data.x).all(-2), w.shape)
    whole = whole & xp.isfinite(z).all(-2)
    w, known = xp.where(whole, w, 0), xp.where(whole[..., None, :], z, 0)
    if strict:
        require_no_zero_row((z != 0).any(-2) | (w == 0))
    with np.errstate(all="ignore"):
        if transform is None:
            single = dtype if xp is jnp else columns.dtype
            digits = np.finfo(np.float32 if single == np.float32 else float).eps
            rounding = max(float(digits) * 100, 1e-9)
            transform = _whitening(known, w, names, rounding, strict).astype(dtype)
        white = xp.where(whole[..., None, :], whitened(transform, known), z)
    data = data._replace(covariates=white.astype(dtype), batch=batch)
    return data.with_extras(transform=transform)


def whitened(transform: AnyArray, columns: AnyArray) -> AnyArray:
    if checks.namespace(transform, columns) is np:
        return transform @ columns
    transform = transform.astype(columns.dtype)
    return jnp.einsum("...pq,...qn->...pn", transform, columns, precision="highest")


def require_no_zero_row(good: AnyArray) -> None:
    problem = "is a row of zeros, which gives no density: add an intercept"
    checks.require(good, "x", good, problem)


def _whitening(
    x: AnyArray, w: AnyArray, names: Sequence[str], rounding: float, strict: bool
) -> AnyArray:
    """The matrix ``(..., p, p)`` that whitens columns ``(..., p, n)`` from the left.

    Under weights ``w`` the new columns are orthonormal, and all but the first have mean
    zero. Collinear columns give NaN, or an error if ``strict`` and they are concrete.
    """
    xp, p = checks.namespace(x, w), x.shape[-2]
    w = (w / w.sum(-1, keepdims=True))[..., None, :]
    done, matrix = x[..., :0, :], xp.zeros((*x.shape[:-2], 0, p), x.dtype)
    for k, name in enumerate(names):
        column = x[..., k : k + 1, :]
        row = xp.broadcast_to(xp.eye(1, p, k, dtype=x.dtype), (*x.shape[:-2], 1, p))
        before = _length(column, w)
        for _ in range(2):  # Once leaves rounding errors that twice removes.
            shares = (done * column * w).sum(-1, keepdims=True)
            column = column - (shares * done).sum(-2, keepdims=True)
            row = row - (shares * matrix).sum(-2, keepdims=True)
        length = _length(column, w)
        free = length > rounding * before
        if strict:
            problem = (
                f"has collinear columns: column {name!r} is zero or a combination of "
                "those before it, in the rows that are used. Drop one of them"
            )
            safe = problem.replace("{", "{{").replace("}", "}}")
            good = (free | xp.isnan(w[..., :1]))[..., 0, 0]  # Or it has no data at all.
            checks.require(good, "x", good, safe)
        length = xp.where(free, length, np.nan)
        done = xp.concatenate([done, column / length], -2)
        matrix = xp.concatenate([matrix, row / length], -2)

    # A reflection that turns the mean row to the first axis.
    mean = (done * w).sum(-1, keepdims=True)
    first = xp.broadcast_to(xp.eye(p, 1, dtype=x.dtype), mean.shape)
    size = xp.sqrt((mean**2).sum(-2, keepdims=True) + rounding**2)
    normal = mean + first * xp.where(mean[..., :1, :] < 0, -size, size)
    along = (normal * matrix).sum(-2, keepdims=True)
    return matrix - 2 * normal * along / (normal**2).sum(-2, keepdims=True)


def _length(column: AnyArray, w: AnyArray) -> AnyArray:
    return (w * column**2).sum(-1, keepdims=True) ** 0.5
