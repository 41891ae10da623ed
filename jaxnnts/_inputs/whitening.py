"""Making the columns of a design matrix orthonormal, so that their units drop out."""

from collections.abc import Sequence

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray


def whitening(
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
                f"has collinear columns: {name} is zero or a combination of those "
                "before it, in the rows that are used. Drop one of them"
            )
            safe = problem.replace("{", "{{").replace("}", "}}")
            checks.require(free[..., 0, 0], "x", free[..., 0, 0], safe)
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
