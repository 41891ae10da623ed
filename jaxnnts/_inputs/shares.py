"""Weights that cannot be counts, and so say nothing of how many data there are."""

import numpy as np

from jaxnnts._base.devices import fetch, is_traced
from jaxnnts._base.wording import either, offer, which
from jaxnnts._inputs.data import DataSets

_FEWEST = 10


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
