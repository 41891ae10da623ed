"""What the plots accept."""

from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts import (
    NNTS,
    Directions,
    Fit,
    SphereMixture,
    SphereNNTS,
    TorusMixture,
    TorusNNTS,
)
from jaxnnts._distributions.base import Distribution

D = TypeVar("D", bound=Distribution)
_PLOTS: dict[type, list[str]] = {
    NNTS: ["density"],
    TorusNNTS: ["torus"],
    TorusMixture: ["torus"],
    Directions: ["sphere", "net"],
    SphereNNTS: ["sphere"],
    SphereMixture: ["sphere"],
}


def distribution(fit_or_dist: Fit | D, plot: str) -> D:
    """The one distribution that was given, if it is of the family of ``plot``."""
    try:
        dist = fit_or_dist.dist if isinstance(fit_or_dist, Fit) else fit_or_dist
    except AttributeError as error:
        raise TypeError(f"{error}, or plot.regression") from None
    name, suited = type(dist).__name__, _PLOTS.get(type(dist), [])
    if plot not in suited:
        advice = f"use plot.{suited[0]}" if suited else "give a Fit or its dist"
        raise TypeError(f"plot.{plot} cannot draw a {name}: {advice}")
    require_single("fit_or_dist", dist.batch_shape)
    if not np.isfinite(np.asarray(dist.c)).all():
        raise ValueError("the coefficients are NaN: see the status of the fit")
    return dist


def require_single(name: str, batch_shape: tuple[int, ...]) -> None:
    if batch_shape:
        raise ValueError(
            f"{name} is a batch of shape {batch_shape}: "
            f"plot one at a time, as {name}[{', '.join('0' * len(batch_shape))}]"
        )


def tally(name: str, values: ArrayLike, size: int) -> np.ndarray:
    """``size`` counts or weights."""
    array = np.asarray(values, float)
    if array.shape != (size,):
        raise ValueError(f"{name} must have shape ({size},), not {array.shape}")
    if (bad := np.flatnonzero((array < 0) | np.isinf(array))).size:
        raise ValueError(
            f"{name}[{bad[0]}] is {array[bad[0]]}, but must be finite and not negative"
        )
    return np.nan_to_num(array)  # As in a fit, an omitted count weighs nothing.


def points(data: ArrayLike, ndim: int) -> np.ndarray:
    """Points ``(n, ndim)``, without those that have a missing angle."""
    array = np.asarray(data, float)
    if array.shape[1:] != (ndim,):
        raise ValueError(f"data must have shape (n, {ndim}), not {array.shape}")
    return array[np.isfinite(array).all(-1)]
