"""Plots of fits and distributions. Needs the ``plot`` extra.

Each function draws on ``ax``, or on a new figure, and returns the axes.
"""

try:
    import matplotlib  # noqa: F401
except ImportError as error:
    raise ImportError(
        "jaxnnts.plot needs matplotlib: pip install matplotlib, "
        'or pip install ".[plot]" in the checkout'
    ) from error

from jaxnnts.plot._counts import counts
from jaxnnts.plot._criteria import criteria
from jaxnnts.plot._density import density
from jaxnnts.plot._regression import regression
from jaxnnts.plot._sphere import net, sphere
from jaxnnts.plot._torus import torus

__all__ = ["counts", "criteria", "density", "net", "regression", "sphere", "torus"]
