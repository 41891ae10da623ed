"""Signs that a fit says more than was observed."""

import numpy as np

from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._base.devices import fetch
from jaxnnts._base.warnings import (
    ExtrapolationWarning,
    IdentifiabilityWarning,
    RoundingWarning,
    warn,
)
from jaxnnts._base.wording import offer, which
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.coverage import lattice_sizes, observed
from jaxnnts._models.exposure.gram import has_arcs, mass_of
from jaxnnts._models.model import Model

_FAR = 15  # Degrees.
_MISSED = 10  # Points that the density at the peak would put within that of it.
_LOOKED_AT = 256  # Data sets of a batch.
_REAL_MASS = 0.05
_NODES = 512  # For each coordinate.


def warn_of_far_peak(model: Model, c: AnyArray, data: DataSets) -> None:
    """Warn if a fit on the published sphere peaks far from the data.

    Near a pole a high density has little mass, so such a peak costs the fit little.
    """
    dist = model.distribution(c)
    batch, unit = dist.batch_shape, TURN / model.space.period[0]
    rows = np.arange(np.prod(batch, dtype=int))[:_LOOKED_AT]
    data = data._replace(batch=batch, extras={}).usable().rows(rows)
    c = fetch(dist.c).reshape(-1, *dist.c.shape[len(batch) :])[rows]
    grid = np.mgrid[:360:10, :181:10].reshape(2, -1).T
    values = fetch(dist._unchecked(c, 360.0).prob(grid[:, None]))
    peak, used = grid[values.argmax(0)], data.weights > 0

    x = np.where(used[:, None], data.x, 0) * unit
    east, down = np.radians(peak.T)[..., None]
    across = np.sin(down) * np.sin(x[:, 1]) * np.cos(east - x[:, 0])
    nearest = np.where(used, np.cos(down) * np.cos(x[:, 1]) + across, -1).max(1)
    rim = np.cos(np.radians(_FAR))
    expected = used.sum(1) * values.max(0) * TURN * (1 - rim)
    if (far := (nearest < rim) & (expected > _MISSED)).any():
        flags = np.zeros(batch, bool)
        flags.flat[rows] = far
        warn(
            ExtrapolationWarning,
            f"the density{which(flags)} peaks at colatitude {peak[far][0, 1]}°, "
            f"{np.degrees(np.arccos(nearest[far][0])):.0f}° from the nearest point: "
            "this family depends on where the poles are. Use fit_directions, or "
            'fit_smooth(family="directions")',
        )


def warn_of_exposure(model: Model, c: AnyArray, gap: AnyArray, data: DataSets) -> None:
    """Warn of concrete fits ``c``, whose data have an exposure."""
    assert data.exposure is not None
    exposure = data.exposure.usable()
    if (singular := np.isposinf(fetch(gap))).any():
        warn(
            IdentifiabilityWarning,
            f"the exposure{which(singular)} covers too little to tell apart the "
            f"densities of order {model.space.notation.order} in {data.x.dtype}, so "
            "the gap is infinite and the fit may fall short of the maximum: lower the "
            "order" + ", or use float64" * (data.x.dtype == np.float32),
        )
    if model.space.notation.periodic and not has_arcs(model.space, exposure):
        _warn_if_coarse(model, exposure, data)
    mass = _unobserved_mass(model, c, exposure)
    if (real := mass > _REAL_MASS).any():
        warn(
            ExtrapolationWarning,
            f"the fitted density{which(real)} puts {mass[real][0]:.0%} of its "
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
            + offer(", or as {}", "Exposure.arcs")
            * circle,
        )


def _unobserved_mass(model: Model, c: AnyArray, exposure: DataSets) -> np.ndarray:
    """By a sum over points that fill the space evenly."""
    space = model.space
    d = len(space.period) if space.notation.periodic else 2
    count = max(_NODES * d**2, 2 * max(space.order))
    nodes = space.even_points(count).astype(exposure.x.dtype)
    unseen = ~np.asarray(observed(space, exposure, nodes))
    if not unseen.any():
        return np.zeros(())
    part = DataSets(nodes, unseen.astype(nodes.dtype), unseen.shape[:-1])
    return np.nan_to_num(mass_of(space, part, c, len(model.shape))) * unseen.mean(-1)
