"""Two columns of angles: a fit on the torus or of directions, and its summary."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._cli.analysis import (
    PROMINENCE,
    Request,
    by_order,
    centre,
    fit_smooth,
    groups_of,
    of_rows,
    of_sample,
    size_of,
    unfitted,
)
from jaxnnts._cli.report import Record, Summary
from jaxnnts._inputs.frames import names_a_latitude
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import quote
from jaxnnts._series.spherical import AREA

MAX_ORDER = 4
Rows = list[Record]


class Torus:
    """Each column is an angle with its own period."""

    def __init__(self, columns: Sequence[AngleData], request: Request) -> None:
        self.columns, self.periods = columns, [request.period(c) for c in columns]
        self.name, self.family = "torus", "torus"
        self.fit: Callable[..., nnts.Fit] = nnts.fit_torus
        self.volume = math.prod(self.periods)
        self.options: Record = {"period": self.periods}
        # From a density per unit to one per radian.
        self.shift = sum(math.log(c.period / math.tau) for c in columns)

    def points(self, name: str | None) -> np.ndarray:
        """Of one group, or of all."""
        return _angles(self.columns, name)

    def order(self, each: int) -> tuple[int, int]:
        return each, each

    def as_angles(self, points: np.ndarray) -> np.ndarray:
        return points

    def from_angles(self, angles: np.ndarray) -> np.ndarray:
        return angles

    def centres(self, dist: nnts.TorusNNTS) -> tuple[np.ndarray, np.ndarray]:
        """Mean directions and resultant lengths."""
        moments = np.stack([dist.moment(k) for k in ((1, 0), (0, 1))], -1)
        return centre(moments, self.periods)

    def of_sample(self, points: np.ndarray, weights: np.ndarray | None) -> Record:
        waves = np.exp(1j * math.tau * points / self.periods)
        return of_sample(np.average(waves, 0, weights), self.periods)


class Sphere:
    """The columns are longitude and latitude. It has the members of `Torus`."""

    shift, volume, family = 0.0, AREA, "directions"

    def __init__(self, columns: Sequence[AngleData], request: Request) -> None:
        self.columns, self.periods = columns, [c.period for c in columns]
        self.name = "axes" if request.axial else "directions"
        self.fit: Callable[..., nnts.Fit] = nnts.fit_directions
        self.options: Record = {"axial": request.axial}
        longitude, latitude = columns
        if names_a_latitude(longitude.column):
            raise ValueError(
                f"--sphere takes longitude first, but {quote(longitude.column)} is "
                "named as a latitude. Swap the two --column."
            )
        self._check(_angles(columns, None), quote(latitude.column))

    def points(self, name: str | None) -> np.ndarray:
        return self.from_angles(_angles(self.columns, name))

    def from_angles(self, angles: np.ndarray) -> np.ndarray:
        self._check(angles, "The exposure file")  # The events have passed already.
        east, north = self._turns(angles).T
        return np.asarray(nnts.unit_vectors(longitude=east, latitude=north, period=1))

    def order(self, each: int) -> int:
        return each

    def as_angles(self, points: np.ndarray) -> np.ndarray:
        """Longitudes are signed only if the file's are."""
        east, north = nnts.longitude_latitude(points, period=1)
        east = east if (self.columns[0].angles < 0).any() else east % 1
        return np.stack([east, north], -1) * self.periods

    def centres(self, dist: nnts.Directions) -> tuple[np.ndarray, np.ndarray]:
        mean, length = map(np.asarray, (dist.mean_direction(), dist.resultant_length()))
        return self.as_angles(mean), length

    def of_sample(self, points: np.ndarray, weights: np.ndarray | None) -> Record:
        """Axes count by the end that is nearer to their principal axis."""
        if self.name == "axes":
            scatter = np.average(points[:, None] * points[..., None], 0, weights)
            axis = np.linalg.eigh(scatter)[1][:, -1]
            points = points * np.sign(points @ axis * (axis[2] or 1))[:, None]
        length = float(np.linalg.norm(mean := np.average(points, 0, weights)))
        angles = self.as_angles(mean / length) if length > 1e-9 else np.full(2, np.nan)
        return {
            "sample_mean_direction": angles.tolist(),
            "sample_resultant_length": length,
        }

    def _check(self, angles: np.ndarray, source: str) -> None:
        if (far := abs(self._turns(angles)[:, 1]) > 0.25001).any():
            raise ValueError(
                f"{source} holds {angles[far, 1][0]:g}, but a latitude lies within "
                f"±{self.periods[1] / 4:.4g}. --sphere takes longitude and then "
                "latitude, not colatitude."
            )

    def _turns(self, angles: np.ndarray) -> np.ndarray:
        return (angles / self.periods + 0.5) % 1 - 0.5


Surface = Torus | Sphere


def _angles(columns: Sequence[AngleData], name: str | None) -> np.ndarray:
    return np.stack(
        [c.angles if name is None else c.groups[name].angles for c in columns], 1
    )


def analyse_pairs(
    surface: Surface, request: Request, options: Record
) -> tuple[nnts.Fit, list[Summary]]:
    """As `analyse`. On the torus the order is chosen for each angle."""
    columns = surface.columns
    groups, used = groups_of(columns[0])
    data = [surface.points(name) for name in used]
    options = options | surface.options | of_rows(used)
    if request.smooth:
        options |= {"family": surface.family, "progress": console.is_watched()}
        best, rows = fit_smooth(data, options, surface.shift)
    else:
        # One limit for all groups, with two rows of the smallest for each parameter.
        able = (math.isqrt(min(map(size_of, used.values())) // 2) - 1) // 2
        asked = request.max_order if request.order is None else request.order
        top = surface.order(min(MAX_ORDER, max(able, 1)) if asked is None else asked)
        fit = functools.partial(surface.fit, data, **options)
        select = functools.partial(nnts.select, data, family=surface.family, **options)
        tops = np.array([top] * len(used))
        best, rows = by_order(fit, select, tops, request.rule, surface.shift)
        rows = [
            row | {"rank": int(np.asarray(best.rank)[i])} for i, row in enumerate(rows)
        ]

    shared: Record = {
        "column": [c.column for c in columns],
        "units": [c.units for c in columns],
        "period": surface.periods,
        "space": surface.name,
    }
    summaries = {
        name: dataclasses.replace(unfitted(name, group, request), **shared)
        for name, group in groups.items()
    }
    for name, row, shape in zip(
        used, rows, _described(surface, best.dist), strict=True
    ):
        sample = surface.of_sample(surface.points(name), used[name].weights)
        summaries[name] = dataclasses.replace(summaries[name], **row, **shape, **sample)
    labelled = best.with_labels(map(str, used)) if columns[0].groups else best
    return labelled, list(summaries.values())


def _described(surface: Surface, dist: Any) -> Rows:
    modes, prominent = np.asarray(dist.modes(np.array([[0], [PROMINENCE]])))
    heights = np.asarray(dist.prob(modes.swapaxes(0, 1))).T * surface.volume
    rows = []
    for i, (mean, length) in enumerate(zip(*surface.centres(dist), strict=True)):
        exists = ~np.isnan(heights[i])
        angles = surface.as_angles(modes[i, exists])
        close = abs(modes[i, exists, None] - prominent[i]).max(-1) < 1e-4
        rows.append(
            {
                "mean_direction": mean.tolist(),
                "resultant_length": length.tolist(),
                "modes": angles.tolist(),
                "mode_heights": heights[i, exists].tolist(),
                "prominent": angles[close.any(1)].tolist(),
            }
        )
    return rows
