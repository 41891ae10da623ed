"""The calendar as a circle."""

import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN


def month_edges(period: float = TURN, *, leap: bool = False) -> np.ndarray:
    """The 13 edges of the calendar months, from 0 to ``period``.

    Args:
        period: The length of the year in the unit wanted.
        leap: Use a year of 366 days and not 365.

    Examples:
        >>> nnts.month_edges(365)[:4].round().tolist()
        [0.0, 31.0, 59.0, 90.0]
    """
    january = np.datetime64("2000-01" if leap else "2001-01")
    months = january + np.arange(13).astype("m8[M]")
    days = (months.astype("datetime64[D]") - january).astype(float)
    return days / days[-1] * checks.positive("period", period)
