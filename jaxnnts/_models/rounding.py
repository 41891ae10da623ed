"""How finely concrete points were recorded, on every space."""

import numpy as np

from jaxnnts._base.devices import visible
from jaxnnts._inputs import lattice
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_COEFFICIENTS


def lattice_sizes(model: Model, data: DataSets) -> np.ndarray:
    """Points to a turn, ``(..., d)`` with an entry for each order; 0 if not rounded."""
    none = np.zeros(len(model.space.order), int)
    if model.space.notation.periodic:
        return none if (found := model.lattice_of(data)) is None else found.size
    x, w = visible(data.x), visible(data.weights)
    if not isinstance(x, np.ndarray) or not isinstance(w, np.ndarray):
        return none
    return lattice.graticule(model.space.turns(x.astype(float)), w > 0)[..., None]


def identified_orders(model: Model, data: DataSets) -> np.ndarray:
    """`Model.highest_orders`, also for rounded longitudes and latitudes."""
    if model.space.notation.periodic:
        return model.highest_orders(data, model.lattice_of(data))
    size = lattice_sizes(model, data)
    return np.where(size > 0, (size - 1) // 2, MAX_COEFFICIENTS)
