"""The columns of a file as points of a space: the circle, the torus or the sphere."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

import jaxnnts as nnts
from jaxnnts._cli.report import Record
from jaxnnts._inputs.frames import names_a_latitude
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import quote
from jaxnnts._series.spherical import AREA


class Angles:
    """Each column is an angle with its own period."""

    def __init__(self, columns: Sequence[AngleData], axial: bool) -> None:
        self.columns, self.periods = columns, [c.period / (1 + axial) for c in columns]
        self.name = self.family = "torus" if columns[1:] else "circle"
        self.fit: Callable[..., nnts.Fit] = nnts.fit_torus if columns[1:] else nnts.fit
        self.volume = math.prod(self.periods)
        self.options: Record = {"period": self.each(self.periods)}
        # From a density per unit to one per radian.
        self.shift = sum(math.log(c.period / math.tau) for c in columns)

    def each(self, values: list[Any]) -> Any:
        """A value for each column; of one column, that alone."""
        return values if self.columns[1:] else values[0]

    def angles(self, name: str | None) -> np.ndarray:
        """``(n, columns)``: of one group, or of all."""
        own = (c if name is None else c.groups[name] for c in self.columns)
        return np.stack([c.angles for c in own], 1)

    def points(self, name: str | None) -> np.ndarray:
        return self.from_angles(self.angles(name))

    def from_angles(self, angles: np.ndarray) -> np.ndarray:
        return angles if self.columns[1:] else angles[..., 0]

    def as_angles(self, points: np.ndarray) -> np.ndarray:
        return points

    def centres(self, dist: Any) -> tuple[np.ndarray, np.ndarray]:
        """The mean directions and the resultant lengths of a batch."""
        if self.columns[1:]:
            return self._centre(
                np.stack([dist.moment(k) for k in ((1, 0), (0, 1))], -1)
            )
        return self._centre((dist.c[:, :-1] * dist.c[:, 1:].conj()).sum(1))

    def centre_of(self, points: np.ndarray, weights: Any) -> tuple[np.ndarray, ...]:
        """The same of a sample."""
        waves = np.exp(1j * math.tau * points / self.periods)
        return self._centre(np.average(waves, 0, weights))

    def _centre(self, moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        means = np.angle(moments) / math.tau % 1 % 1 * np.array(self.each(self.periods))
        return np.where(abs(moments) > 1e-9, means, np.nan), np.abs(moments)


class Sphere(Angles):
    """The columns are longitude and latitude."""

    def __init__(self, columns: Sequence[AngleData], axial: bool) -> None:
        self.columns, self.periods = columns, [c.period for c in columns]
        self.name, self.family = "axes" if axial else "directions", "directions"
        self.fit, self.volume, self.shift = nnts.fit_directions, AREA, 0
        self.options = {"axial": axial}
        longitude, latitude = columns
        if names_a_latitude(longitude.column):
            raise ValueError(
                f"--sphere takes longitude first, but {quote(longitude.column)} is "
                "named as a latitude. Swap the two --column."
            )
        self._turns(self.angles(None), quote(latitude.column))

    def from_angles(self, angles: np.ndarray) -> np.ndarray:
        east, north = self._turns(angles, "The exposure file").T  # The events passed.
        return np.asarray(nnts.unit_vectors(longitude=east, latitude=north, period=1))

    def as_angles(self, points: np.ndarray) -> np.ndarray:
        """Longitudes are signed only if the file's are."""
        east, north = nnts.longitude_latitude(points, period=1)
        east = east if (self.columns[0].angles < 0).any() else east % 1
        return np.stack([east, north], -1) * self.periods

    def centres(self, dist: Any) -> tuple[np.ndarray, np.ndarray]:
        mean, length = map(np.asarray, (dist.mean_direction(), dist.resultant_length()))
        return self.as_angles(mean), length

    def centre_of(self, points: np.ndarray, weights: Any) -> tuple[np.ndarray, ...]:
        """Axes count by the end that is nearer to their principal axis."""
        if self.name == "axes":
            scatter = np.average(points[:, None] * points[..., None], 0, weights)
            axis = np.linalg.eigh(scatter)[1][:, -1]
            points = points * np.sign(points @ axis * (axis[2] or 1))[:, None]
        length = np.linalg.norm(mean := np.average(points, 0, weights), axis=0)
        return self.as_angles(mean / (length if length > 1e-9 else np.nan)), length

    def _turns(self, angles: np.ndarray, source: str) -> np.ndarray:
        turns = (angles / self.periods + 0.5) % 1 - 0.5
        if (far := abs(turns[:, 1]) > 0.25001).any():
            raise ValueError(
                f"{source} holds {angles[far, 1][0]:g}, but a latitude lies within "
                f"±{self.periods[1] / 4:.4g}. --sphere takes longitude and then "
                "latitude, not colatitude."
            )
        return turns
