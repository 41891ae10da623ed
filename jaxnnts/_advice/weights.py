"""Weights that are not counts: shares and percentages hide the amount of data."""

import numpy as np

from jaxnnts._base.devices import fetch, is_traced
from jaxnnts._base.warnings import WeightsWarning, warn
from jaxnnts._base.wording import either, offer, which
from jaxnnts._inputs.data import DataSets, counts_repeats
from jaxnnts._models.model import Model

_FEW_ROWS = 50  # So few shares are a table, wherever their points lie.
_MOST_CELLS = 4096  # Longer data are not worth the time of a plain fit.
_LOOKED_AT = 16  # Suspect data sets of a batch.
_FEWEST = 10


def warn_of_shares(model: Model, data: DataSets, also: str) -> bool:
    """Warn of usable data without clusters that are such tables, and say if any are.

    ``also`` is what else the caller must pass with clusters.
    """
    if data.integers:
        return False
    fractions = ~counts_repeats(np.asarray(data.weights))
    found = np.logical_or(*_totals(data))
    if not model.observation.tabulated:
        found = _tables(model, data, fractions | found, found)
    rows = ". If each row is one draw, pass " + as_rows(also)
    return _warn(model, data, found, "the result depends", rows)


def warn_of_fitted_shares(model: Model, data: DataSets) -> None:
    """For a plain fit, whose density is right on any scale.

    Weights that sum to one are usual, so those are left to `Fit.aic` and `Fit.bic`.
    """
    if not data.is_concrete or data.weights.shape[-1] > _MOST_CELLS:
        return
    if not isinstance(data.weights, np.ndarray) or not _totals(data).any():
        return
    shares, percent = _totals(data := data.usable())
    found = shares | percent
    if not model.observation.tabulated:
        found = _tables(model, data, percent, np.zeros_like(percent))
    _warn(model, data, found, "n, AIC and BIC depend", "")


def as_rows(also: str) -> str:
    """The option that makes each row one draw, with any that must ``also`` be given."""
    return offer("{}", 'clusters="rows"') + offer(", and {}", also) * bool(also)


def _totals(data: DataSets) -> np.ndarray:
    """Whether weights sum to 1 and whether to 100, as if rounded; ``(2, ...)``."""
    w = np.asarray(data.weights)
    fractions, total = ~counts_repeats(w), w.sum(-1, dtype=float)
    # Rounding to whole percents moves the total by √(rows/12); this is twice that.
    rows = (w > 0).sum(-1)
    slack = np.minimum(np.sqrt(rows / 3), 5)
    percent = abs(total - 100) <= slack
    # Whole numbers may be counts, and some data sets of a batch have 100 by chance.
    whole = percent & (rows <= _FEW_ROWS) & (rows < total / 2)
    shares = fractions & (total > 0.5) & (total <= 1 + slack / 100)  # Less any calms.
    return np.stack([shares, np.where(fractions, percent, whole.all())])


def _warn(model: Model, data: DataSets, found: np.ndarray, what: str, or_: str) -> bool:
    if not found.any():
        return False
    w, name = np.asarray(data.weights)[found][0], "weights"
    if model.observation.tabulated:
        name, or_ = "counts", ""
    if counts_repeats(w):
        advice = offer("give them as {}", "integers") or "all is well"
        or_ = f". If they are counts, {advice}"
    warn(
        WeightsWarning,
        f"the {name}{which(found)} sum to {w.sum():.4g} and look like shares or "
        f"percentages, which hide how many observations there were, and {what} on "
        f"that: multiply each share by the number of observations, and round it{or_}",
    )
    return True


def _tables(
    model: Model, data: DataSets, suspect: np.ndarray, normalised: np.ndarray
) -> np.ndarray:
    """Which of the first few ``suspect`` data sets are tables."""
    found = np.zeros(data.batch, bool)
    for place in np.flatnonzero(suspect)[:_LOOKED_AT]:
        found.flat[place] = _is_table(model, data, place, bool(normalised.flat[place]))
    return found


def _is_table(
    model: Model, data: DataSets, place: int, normalised: bool = False
) -> bool:
    """Whether the data set at this flat ``place`` lists cells, all equally often."""
    data = data.rows(np.array([place]))
    used = np.asarray(data.weights)[0] > 0
    if normalised and used.sum() <= _FEW_ROWS:
        return True
    sizes = model.lattice_sizes(data)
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


def warn_unless_counts(model: Model, data: DataSets, counted: bool, also: str) -> bool:
    w, tabulated = np.asarray(data.weights), model.observation.tabulated
    whole = counts_repeats(w)
    odd = ~whole & counted
    # Exact angles do not each recur by the dozen; rounded ones may, but unevenly.
    heavy = whole & (np.where(w > 0, w, np.inf).min(-1) >= 10) & (w > 0).any(-1)
    if heavy.any() and not tabulated:
        exact = not model.observation.arcs and model.lattice_of(data) is None
        counts = np.where(heavy[..., None], w, 0).astype(np.int64)
        heavy &= exact | (np.gcd.reduce(counts, -1) >= 10)
        # Rounded shares of a round number have a common factor too.
        if heavy.any() and not _is_table(model, data, np.flatnonzero(heavy)[0]):
            odd |= heavy
    if odd.any():
        advice = (
            "give the counts themselves, or multiply each share by their total"
            if tabulated
            else f"if each row is one draw, pass {as_rows(also)}; if they are repeats, "
            f"give each a row of its own{offer(', as by {}', 'np.repeat')}; if they "
            "are shares, multiply each by the number of observations"
        )
        warn(
            WeightsWarning,
            f"the weights{which(odd)} do not look like counts of repeats, but "
            f"are taken for {w.sum(-1)[odd][0]:.4g} independent observations: {advice}",
        )
    return bool(odd.any())


def require_counts(data: DataSets, what: str, instead: str) -> None:
    """Refuse to choose ``what`` from shares. A caller can give it as ``instead``."""
    if data.integers or data.clusters is not None or is_traced(data.weights):
        return
    w = np.nan_to_num(fetch(data.weights), nan=0, posinf=0, neginf=0)
    total, rows = w.sum(-1, dtype=float), (w > 0).sum(-1)
    # Rounding moves a total by about √(rows/12) of the last digit; this is twice that.
    digit = np.where((abs(10 * w - (10 * w).round()) < 1e-4).all(-1), 0.1, 0.01)
    percent = abs(total - 100) <= np.minimum(digit * np.sqrt(rows / 3), 0.5)
    shares = (w != w.round()).any(-1) & (percent | (total < np.minimum(rows, _FEWEST)))
    if shares.any():
        counts = "edges" in data.extras
        rows_alone = offer(". If each row is one draw, pass {}", 'clusters="rows"')
        raise ValueError(
            f"the {'counts' if counts else 'weights'}{which(shares)} are fractions "
            f"that sum to {total[shares][0]:.4g}, which hides how many observations "
            f"there were, and {what} depends on that: "
            + either("give ", "counts, which are the shares times that number", instead)
            + rows_alone * (not counts)
        )
