"""Warnings that a fit under uneven exposure says more than was observed."""

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import is_traced
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import (
    ExtrapolationWarning,
    IdentifiabilityWarning,
    RoundingWarning,
    warn,
)
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.coverage import lattice_sizes, observed
from jaxnnts._models.exposure.gram import has_arcs, mass_of
from jaxnnts._models.model import Model

_REAL_MASS = 0.05
_NODES = 512  # For each coordinate.


def warn_of_exposure(model: Model, c: AnyArray, gap: AnyArray, data: DataSets) -> None:
    """Warn of concrete fits ``c``, if their data have an exposure."""
    if data.exposure is None or not data.is_concrete or is_traced(c, gap):
        return
    exposure = data.exposure.usable()
    if (singular := np.isposinf(fetch(gap))).any():
        warn(
            IdentifiabilityWarning,
            f"the exposure{checks.which(singular)} covers too little to tell apart the "
            f"densities of order {model.space.notation.order} in {data.x.dtype}, so "
            "gap is infinite and the fit may fall short of the maximum: lower the "
            "order" + ", or use float64" * (data.x.dtype == np.float32),
        )
    if model.space.notation.periodic and not has_arcs(model.space, exposure):
        _warn_if_coarse(model, exposure, data)
    mass = _unobserved_mass(model, c, exposure)
    if (real := mass > _REAL_MASS).any():
        warn(
            ExtrapolationWarning,
            f"the fitted density{checks.which(real)} puts {mass[real][0]:.0%} of its "
            "mass where nothing was observed. That part is a guess, and it scales the "
            "rest: read the fit's rate, which holds wherever there was exposure",
        )


def _warn_if_coarse(model: Model, exposure: DataSets, data: DataSets) -> None:
    """A fit could rise between the points of a coarse lattice, at no cost."""
    sizes = lattice_sizes(model.space, exposure)
    coarse = (sizes > 0) & (sizes < 2 * np.array(model.space.order))
    if coarse.any() and model.lattice_of(data) is None:
        circle = not model.space.notation.vectors
        warn(
            RoundingWarning,
            f"the exposure lies on a lattice of {sizes[coarse][0]} points but the "
            f"events do not, so order {model.space.notation.order} can give a false "
            "rate between those points: give the exposure at finer steps"
            + ", or as Exposure.arcs"
            * circle,
        )


def _unobserved_mass(model: Model, c: AnyArray, exposure: DataSets) -> np.ndarray:
    """By a sum over points that fill the space evenly."""
    space = model.space
    d = len(space.period) if space.notation.periodic else 2
    count = max(_NODES * d**2, 2 * max(space.order))
    steps = np.r_[1 / count, 2 ** (np.arange(1, d) / d)]
    nodes = space.from_uniforms(steps[:, None] * (np.arange(count) + 0.5) % 1)
    nodes = nodes.astype(exposure.x.dtype)
    unseen = ~np.asarray(observed(space, exposure, nodes))
    if not unseen.any():
        return np.zeros(())
    part = DataSets(nodes, unseen.astype(nodes.dtype), unseen.shape[:-1])
    return np.nan_to_num(
        mass_of(space, part, c, len(model.density.shape))
    ) * unseen.mean(-1)
