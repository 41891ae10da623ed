"""Frequency tables that give shares or percentages, and so hide the amount of data."""

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._inference.rounding import lattice_sizes
from jaxnnts._inference.units import counts_repeats
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model
from jaxnnts._warnings import WeightsWarning, warn

_FEW_ROWS = 50  # So few shares are a table, wherever their points lie.
_LOOKED_AT = 16  # Suspect data sets of a batch.


def warn_of_shares(model: Model, data: DataSets, counted: bool) -> bool:
    """Warn of usable data without clusters that are such tables, and say if any are.

    Unless a method has ``counted`` the weights, their scale is harmless where each row
    is a draw. So there the rows must also look like the cells of a table.
    """
    w, tabulated = np.asarray(data.weights), model.observation.tabulated
    fractions, total = ~counts_repeats(w), w.sum(-1, dtype=float)
    if data.integers or not (fractions.any() or (w > 1).any()):
        return False
    # Rounding to whole percents moves the total by √(rows/12); this is twice that.
    rows = (w > 0).sum(-1)
    slack = np.minimum(np.sqrt(rows / 3), 5)
    percent = abs(total - 100) <= slack
    # Whole numbers may be counts, and some data sets of a batch have 100 by chance.
    whole = percent & (rows <= _FEW_ROWS) & (rows < total / 2)
    normalised = np.where(
        fractions, percent | (abs(100 * total - 100) <= slack), whole.all()
    )
    if tabulated:
        found = normalised
    else:
        found = np.array(normalised & (counted | ~fractions))
        for place in np.flatnonzero((fractions | normalised) & ~found)[:_LOOKED_AT]:
            one = data.rows(np.array([place]))
            found.flat[place] = _is_table(model, one, bool(normalised.flat[place]))
    if not found.any():
        return False
    other = "" if tabulated else '. If each row is one draw, pass clusters="rows"'
    if not fractions[found][0]:
        other = ". If they are counts, give them as integers"
    warn(
        WeightsWarning,
        f"the {'counts' if tabulated else 'weights'}{checks.which(found)} sum to "
        f"{total[found][0]:.4g} and look like shares or percentages, which do not say "
        "how many observations there were, and the result depends on that: multiply "
        f"each share by the number of observations, and round it{other}",
    )
    return True


def _is_table(model: Model, data: DataSets, normalised: bool) -> bool:
    """Whether one data set lists cells, each as often as the next."""
    used = np.asarray(data.weights)[0] > 0
    if normalised and used.sum() <= _FEW_ROWS:
        return True
    sizes = lattice_sizes(model, data)
    if not (model.observation.arcs or sizes.all()):
        return False
    x = np.asarray(data.x, float)[0]
    # Empty cells show a table too, but padding is no cell.
    for listed in used, np.isfinite(x).all(0):
        cells, times = np.unique(x[:, listed], axis=1, return_counts=True)
        if np.ptp(times) == 0 and _covers(model, cells, sizes, normalised):
            return True
    return False


def _covers(model: Model, cells: np.ndarray, sizes: np.ndarray, sparse: bool) -> bool:
    """Whether most arcs adjoin, or points fill half a lattice (any, if ``sparse``)."""
    if model.observation.arcs:
        middle, width = cells / model.space.period[0]
        order = np.argsort(middle % 1)
        gaps = np.diff(middle[order] % 1) - (width[order][1:] + width[order][:-1]) / 2
        if 2 * (abs(gaps) < 0.2 * width[order][1:]).sum() > max(gaps.size, 2):
            return True
    if not sizes.all():
        return False
    places = sizes.prod() if model.space.notation.periodic else sizes.prod() ** 2 / 2
    return sparse or bool(2 * cells.shape[1] >= places)
