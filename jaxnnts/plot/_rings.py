"""The radial axis of a polar plot."""

import numpy as np
from matplotlib.projections import PolarAxes
from matplotlib.ticker import MaxNLocator

_REACH = 0.09  # Half the width of a label, as a share of the radius.


def scale_by_area(ax: PolarAxes) -> None:
    """Let the radius grow as the root of the density."""
    ax.set_rscale("function", functions=(_root, _square))
    ax.yaxis.set_major_locator(MaxNLocator(3, prune="lower"))
    ax.tick_params("y", labelsize="small")
    ax.grid(alpha=0.4)
    ax.set_axisbelow(True)


def label_rings(ax: PolarAxes) -> None:
    """Turn the labels of the rings to where they are furthest from every curve."""
    top = ax.get_rmax()
    rings = np.array([r for r in ax.get_yticks() if 0 < r <= top])
    bands = [path.vertices for band in ax.collections for path in band.get_paths()]
    drawn = np.concatenate([line.get_xydata() for line in ax.lines] + bands)
    curves = _root(drawn[:, 1] / top) * np.exp(1j * drawn[:, 0])
    curves = curves[np.isfinite(curves)]

    # Between the spokes, whose own labels stand just outside the rim.
    angles = np.radians(np.add.outer(np.arange(0, 360, 45), [16, 22.5, 29]).ravel())
    places = np.outer(np.exp(1j * angles), _root(rings / top))
    room = np.array([abs(row[:, None] - curves).min(1) for row in places])
    best = np.lexsort((room.sum(1), np.minimum(room, 2 * _REACH).sum(1)))[-1]
    ax.set_rlabel_position(np.degrees(angles[best]))
    backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 1}
    for label in ax.get_yticklabels():
        label.set(ha="center", va="center", bbox=backing)


# Odd functions, since matplotlib also transforms margins that lie below zero.
def _root(r: np.ndarray) -> np.ndarray:
    return np.sign(r) * np.sqrt(np.abs(r))


def _square(r: np.ndarray) -> np.ndarray:
    return r * np.abs(r)
