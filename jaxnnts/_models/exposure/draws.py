"""Simulated events, which fall in proportion to a density times the exposure."""

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._distributions.base import Distribution
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.cells import Profile
from jaxnnts._models.exposure.gram import has_arcs
from jaxnnts._models.spaces import Space

_PIECES = 4096  # Of a turn. The density is taken to be level on each.


def draw_exposed(
    space: Space, dist: Distribution, data: DataSets, count: int, key: Array
) -> np.ndarray:
    """Exact points ``(count, ..., d, n)``, for usable data that have an exposure."""
    exposure = data.exposure
    assert exposure is not None
    rng, batch, n = checks.generator(key), data.batch, data.x.shape[-1]
    c = np.asarray(dist.c)
    c = np.broadcast_to(c, batch + c.shape[len(dist.batch_shape) :])
    places, amounts = (
        np.broadcast_to(a, batch + a.shape[-own:])
        for a, own in ((exposure.x, 2), (exposure.weights, 1))
    )

    def one(row: tuple[int, ...]) -> np.ndarray:
        x, w = np.nan_to_num(places[row], nan=1, posinf=1, neginf=1), amounts[row]
        widths = np.zeros(w.size)
        if has_arcs(space, exposure):
            breaks, w = Profile.of(x / space.period[0], w, _PIECES)
            widths = np.diff(breaks) * space.period[0]
            x = (breaks[:-1] * space.period[0] + widths / 2)[None].astype(x.dtype)
        own = dist._like(c[row])
        at = own._angles("x", x.T if space.notation.vectors else x[0])
        shares = np.where(w > 0, w * np.asarray(own._prob(at), float), 0)
        index = rng.choice(w.size, (count, n), p=shares / shares.sum())
        found = x[:, index] + rng.uniform(-0.5, 0.5, index.shape) * widths[index]
        return found.swapaxes(0, 1)

    drawn = np.stack([one(row) for row in np.ndindex(batch)], 1)
    return drawn.reshape(count, *batch, -1, n)
