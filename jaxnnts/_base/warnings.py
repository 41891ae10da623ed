"""The kinds of warning. Each has a class, so that a user can silence one kind alone."""

import os
import sys
import warnings

PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep  # Its folder.


class FitWarning(UserWarning):
    """A result was computed, but it may not be what was meant.

    Every warning of the library is of one of its subclasses.

    Examples:
        >>> import warnings
        >>> kind = nnts.IdentifiabilityWarning
        >>> with warnings.catch_warnings(action="ignore", category=kind):
        ...     fit = nnts.fit([0.0, 1.0], order=4)  # More parameters than angles.
    """


class ConvergenceWarning(FitWarning):
    """A search did not converge, or a data set in a batch could not be fitted."""


class UnitWarning(FitWarning):
    """The data look as if they are in another unit, or in other coordinates."""


class InputWarning(FitWarning):
    """An argument could be read in two ways, or a part of it was left out."""


class OrderWarning(FitWarning):
    """The order is too low to follow the data."""


class IdentifiabilityWarning(FitWarning):
    """There are too few data to determine the parameters."""


class RoundingWarning(FitWarning):
    """The angles are rounded so coarsely that the order was held down."""


class WeightsWarning(FitWarning):
    """The weights are taken as counts of repeats, but do not look like counts."""


class DependenceWarning(FitWarning):
    """The rows do not look independent, or there are too few clusters of them."""


class ExtrapolationWarning(FitWarning):
    """The result describes a place where there are no data."""


class InferenceWarning(FitWarning):
    """The theory behind a standard error, an interval or a p-value does not hold."""


def warn(kind: type[FitWarning], message: str) -> None:
    """Issue a warning at the first caller outside this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)
