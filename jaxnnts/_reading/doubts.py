"""Numbers that are valid, but may not mean what they seem to."""

import numpy as np

from .bulk import Floats
from .messages import option
from .units import PERIODS


def about_units(values: Floats, units: str) -> list[str]:
    plain = units in ("radians", "degrees", "hours")
    if not plain or len(values) < 10 or values.max() > 36:
        return []
    distinct = np.unique(values)
    largest, decimals = abs(distinct).max(), np.unique((distinct % 1).round(6))
    whole = decimals.tolist() == [0] and distinct[0] >= 0
    if units == "degrees" and whole and len(distinct) >= 4 and 7 < largest <= 36:
        return [
            f"No angle is above 36. For tens of degrees, set {option('period', 36)}."
        ]
    if len(distinct) < 10:
        return []
    if largest <= 1 and distinct[0] >= 0:
        return [f"No angle is above 1. For fractions, set {option('units', 'turns')}."]
    if units == "degrees" and largest < 6.29:
        return [f"No angle is above 2π. For radians, set {option('units', 'radians')}."]
    if units == "hours" and len(decimals) >= 15 and decimals[-1] < 0.6:
        return ["No decimal part is above .59. If 17.45 means 17:45, write it so."]
    return []


def about_zeros(values: Floats, units: str) -> list[str]:
    """Zero may stand for a calm or an unknown, and then towers over its neighbours."""
    period, zeros = PERIODS[units], int((values == 0).sum())
    if zeros < max(5, len(values) / 100) or zeros == len(values):
        return []
    turns = int((values == period).sum())
    _, counts = np.unique(values[values % period != 0] % period, return_counts=True)
    beside = max(turns, *counts[:1], *counts[-1:])
    # Where north is written as a full turn, zero is the likelier to be a code.
    if zeros <= (1.5 if turns else 3) * beside + 2:
        return []
    also = f" while {period:g} also occurs" * bool(turns)
    return [
        f"{zeros} of {len(values)} angles are exactly 0{also}. If 0 marks a calm or an "
        f"unknown, set {option('missing', 0)}, or choose rows with {option('where')}."
    ]


def about_new_year(days: Floats) -> list[str]:
    """Databases put 1 January on records of which only the year is known."""
    counts = np.bincount(days.astype(int) % 365, minlength=365)
    # Monthly data are on the first of other months too.
    beside = counts[[1, 2, 3, 31, 334, 362, 363, 364]].max()
    if counts[0] < max(5, len(days) / 100, 3 * beside + 3):
        return []
    return [
        f"{counts[0]} of {len(days)} dates are 1 January. If that stands for a year "
        f"with no known day, leave those rows out, as with {option('where')}."
    ]
