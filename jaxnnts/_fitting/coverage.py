"""What the exposure of one fit covers, for plots and reports."""

import numpy as np

from jaxnnts._fitting.result import AnyFit, exposure_of
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.exposure.cells import amounts_in_cells
from jaxnnts._models.exposure.coverage import observed


def observed_at(fit: AnyFit, x: np.ndarray) -> np.ndarray:
    """Whether there was exposure at each of the points ``x`` of the fit's space."""
    space, exposure = fit._model.space, _exposure(fit)
    x = x if space.notation.vectors else x[..., None]
    flat = x.reshape(-1, x.shape[-1]).T.astype(exposure.x.dtype)
    return np.asarray(observed(space, exposure, flat)).reshape(x.shape[:-1])


def amounts_between(fit: AnyFit, edges: np.ndarray) -> np.ndarray:
    """The exposure in each cell of the circle, whose ``edges`` rise through a turn."""
    exposure = _exposure(fit)
    cells = np.stack([(edges[1:] + edges[:-1]) / 2, np.diff(edges)])
    return amounts_in_cells(fit._model.space, exposure, cells.astype(exposure.x.dtype))


def _exposure(fit: AnyFit) -> DataSets:
    exposure = exposure_of(fit)
    assert exposure is not None
    return exposure
