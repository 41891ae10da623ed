"""Where an observer looked, as a caller describes it."""

import contextlib
import dataclasses
from collections.abc import Iterable
from typing import Any, Self

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.exporting import exportable
from jaxnnts._inputs.frames import Data

_FIELDS = "points", "weights", "end"


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class Exposure:
    """Where the observer looked, and for how long; a pytree.

    Give it to a fit or a test as ``exposure=``, and `Fit.rate` is the number of events
    for each unit of exposure. Leading axes are data sets. An exposure with none serves
    a whole batch, and is summed only once.

    Args:
        points: Points of the fit's space, in the fit's unit and in any form that its
            data may take: angles ``(..., m)``, points of a torus ``(..., m, d)``, or
            unit vectors ``(..., m, 3)``.
        weights: The amount at each point, such as seconds, ``(..., m)``; by default 1.

    Attributes:
        points: The points, or where each arc starts.
        weights: The amounts, or None for the default.
        end: Where each arc ends, or None for points.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> headings = rng.vonmises(0, 1, 20_000)  # One for each frame of 0.02 s.
        >>> spikes = rng.choice(headings, 2_000)  # An untuned cell, at 5 Hz.
        >>> fit = nnts.fit(spikes, 1, exposure=nnts.Exposure(headings, weights=0.02))
        >>> print(fit.rate(np.array([0, np.pi])).round())
        [5. 5.]
    """

    points: Any
    weights: Any
    end: Any

    def __init__(self, points: Data, weights: Data | None = None) -> None:
        amounts = _plain(weights)
        if isinstance(amounts, np.ndarray):
            good = (amounts >= 0) & (amounts < np.inf)
            problem = "is {value}, but an amount of exposure is finite and not negative"
            checks.require(good, "weights", amounts, problem)
        vars(self).update(points=_plain(points), weights=amounts, end=None)

    @classmethod
    def arcs(cls, start: Data, end: Data, weights: Data | None = None) -> Self:
        """Exposure that is spread evenly over each of some arcs of the circle.

        Args:
            start: Where each arc begins, ``(..., m)``, in the fit's unit.
            end: Where it ends. An end below its start crosses zero. An arc may be
                several turns long, like the hours from the first day to the last.
            weights: The amount on each arc, ``(..., m)``; by default its length.

        Examples:
            >>> shifts = nnts.Exposure.arcs([0, 6], [48, 18])  # Two days, and one more.
            >>> fit = nnts.fit([1, 8, 9, 15, 22], 0, period=24, exposure=shifts)
            >>> print(f"{fit.rate(12):.3f}")  # Five events in 60 hours.
            0.083
        """
        self = cls(start, weights)
        vars(self)["end"] = _plain(end)
        return self

    def __repr__(self) -> str:
        shape = getattr(self.points, "shape", None)
        shown = "..." if shape is None else f"shape={shape}"
        return f"Exposure{'' if self.end is None else '.arcs'}({shown})"


def _plain(value: object) -> object:
    """A rectangular list as one array, so that `jax.jit` sees one leaf."""
    if isinstance(value, list | tuple) and not any(
        hasattr(v, "iloc") or hasattr(v, "dims") for v in value
    ):
        with contextlib.suppress(ValueError):
            return checks.as_array("exposure", value)
    return checks.as_array("exposure", value) if np.isscalar(value) else value


def unchecked(parts: Iterable[object]) -> Exposure:
    """From its points, weights and ends."""
    self = object.__new__(Exposure)
    vars(self).update(zip(_FIELDS, parts, strict=True))
    return self


jax.tree_util.register_pytree_with_keys(
    Exposure,
    lambda self: (
        [(jax.tree_util.GetAttrKey(name), vars(self)[name]) for name in _FIELDS],
        None,
    ),
    lambda _, parts: unchecked(parts),
)
exportable(Exposure)
