"""What the reader returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from .units import PERIODS, format_angle


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class AngleData:
    r"""Angles, or counts per arc, in the unit of the file that they came from.

    Attributes:
        angles: One angle for each row that has one, in file order. With `counts`, the
            centres of the Q arcs instead.
        units: "radians" (period 2π), "degrees" or "compass" (360), "hours" or "clock"
            (24), "turns" (1), "week" (168 hours, from the start of Monday), or "date",
            "day-of-year" or "month" (365 days, from the start of 1 January).
        column: The name of the column read, or its number if it has no name.
        counts: The Q counts of grouped data, or None for single angles.
        edges: The Q + 1 increasing edges of the arcs, which span one period, or None.
        labels: The group of each of `angles`, as text. None without `by`, and for
            counts, which are summed over the groups.
        groups: The data of each group, in order of first appearance; empty without
            `by`. A group whose cells are all missing is here, with `n == 0`. All
            groups have the same `edges`.
        n_empty: The number of rows left out because their cell was empty.
        n_missing: The number of rows left out because their cell was marked missing.
        n_excluded: The number of rows left out by `where`.
        weights: The weight of each of `angles`, or None.
        clusters: A whole number for each of `angles`, equal within a cluster, or None.
        exposure: How long each of `angles`, or each arc, was observed; or None. It is
            1 for each of evenly spaced timestamps that have `weights`.
        notes: Sentences for the user on all that was left out or assumed. They cover
            the whole file, so groups have none of their own.

    Examples:
        >>> import io
        >>> file = io.StringIO("species,time\nfox,17:45\nowl,NA\nfox,5:30 AM")
        >>> data = nnts.read_angles(file, "time", by="species")
        >>> for name, group in data.groups.items():
        ...     print(name, group.angles.tolist(), group.n_missing)
        fox [17.75, 5.5] 0
        owl [] 1
    """

    angles: NDArray[np.float64]
    units: str
    column: str
    counts: NDArray[np.float64] | None = None
    edges: NDArray[np.float64] | None = None
    labels: tuple[str, ...] | None = None
    groups: Mapping[str, "AngleData"] = field(default_factory=dict)
    n_empty: int = 0
    n_missing: int = 0
    n_excluded: int = 0
    weights: NDArray[np.float64] | None = None
    clusters: NDArray[np.intp] | None = None
    exposure: NDArray[np.float64] | None = None
    notes: tuple[str, ...] = ()

    @property
    def period(self) -> float:
        """One turn, in the unit of the angles."""
        return PERIODS[self.units]

    @property
    def n(self) -> int:
        """The number of observations: of angles, or the sum of the counts."""
        return len(self.angles) if self.counts is None else int(self.counts.sum())

    def format(self, angle: float) -> str:
        r"""Writes an angle for people, in the manner of the file.

        Args:
            angle: Any real angle, in the unit of `angles`.

        Returns:
            Text such as "17:45", "203.4°", "14 Mar" or "NNE (24.1°)".

        Examples:
            >>> import io
            >>> nnts.read_angles(io.StringIO("N\nNE")).format(24.1)
            'NNE (24.1°)'
        """
        return format_angle(float(angle), self.units)

    def __repr__(self) -> str:
        shown = ("column", "units", "n", "n_empty", "n_missing")
        parts = [f"{name}={getattr(self, name)!r}" for name in shown]
        parts += [f"n_excluded={self.n_excluded}"] if self.n_excluded else []
        parts += [] if self.counts is None else [f"{len(self.counts)} arcs"]
        parts += [f"{len(self.groups)} groups"] if self.groups else []
        return f"AngleData({', '.join(parts)})"
