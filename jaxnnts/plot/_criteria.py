"""How a selection chose its order."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from jaxnnts import Selection
from jaxnnts.plot import _inputs as inputs
from jaxnnts.plot._canvas import canvas, legend


def criteria(selection: Selection, *, ax: Axes | None = None) -> Axes:
    """Draw the criteria against the order, and ring the choice.

    For one angle these are AIC and BIC, or the p-values of the likelihood-ratio rule.
    A grid of two orders is a heat map of the criterion's excess over its minimum.
    With more angles each has a line: the least criterion at each of its orders.

    Args:
        selection: One result of `select` or `select_grouped`.
        ax: Where to draw; by default a new figure.

    Examples:
        >>> ax = nnts.plot.criteria(nnts.select(nnts.datasets.turtles(), max_order=3))
        >>> [line.get_label() for line in ax.lines]
        ['AIC', 'BIC', 'BIC chooses order 2']
    """
    if not isinstance(selection, Selection):
        raise TypeError(
            f"plot.criteria needs the result of select, not {type(selection).__name__}"
        )
    inputs.require_single("selection", selection.best.batch_shape)
    ax, name = canvas(ax, "rectilinear"), selection.criterion.upper()
    order = tuple(np.atleast_1d(selection.order).tolist())
    choice = f"{name} chooses order {selection.order}"
    ax.set_xlabel("order")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))

    if selection.pvalue is not None:
        # A p-value that underflows would vanish from a logarithmic axis.
        p = np.maximum(np.asarray(selection.pvalue, float), 1e-16)
        ax.semilogy(p, "o-", markersize=4)
        ax.set_ylabel(f"p-value against order {len(p) - 1}")
        _ring(ax, order, p[order], choice)
        legend(ax)
        return ax

    values = np.asarray(getattr(selection, selection.criterion))
    if values.ndim == 2:
        _heat_map(ax, values - values[order], f"{name} above its minimum")
        _ring(ax, order[0], order[1], choice, markersize=24)
        ax.set_title(choice, fontsize="medium")
        return ax
    if values.ndim == 1:
        curves = {"AIC": selection.aic, "BIC": selection.bic, name: values}
    else:
        rows = (np.moveaxis(values, k, 0) for k in range(values.ndim))
        curves = {
            f"angle {k}": np.nanmin(row.reshape(len(row), -1), 1)
            for k, row in enumerate(rows)
        }
    for label, curve in curves.items():
        (tried,) = np.isfinite(curve := np.asarray(curve)).nonzero()
        ax.plot(tried, curve[tried], "o-", markersize=4, label=label)
    ax.set_ylabel("criterion" if values.ndim == 1 else f"least {name}")
    _ring(ax, order, [values[order]] * len(order), choice)
    legend(ax)
    return ax


def _ring(
    ax: Axes, x: ArrayLike, y: ArrayLike, label: str, markersize: float = 11
) -> None:
    ax.plot(x, y, "o", color="C3", fillstyle="none", markersize=markersize, label=label)


def _heat_map(ax: Axes, excess: np.ndarray, label: str) -> None:
    image = ax.imshow(excess.T, cmap="Blues", origin="lower", aspect="auto")
    ax.figure.colorbar(image, ax=ax, label=label)
    if max(excess.shape) <= 11:
        for (i, j), value in np.ndenumerate(excess):
            colour = "white" if value > 0.6 * np.nanmax(excess) else "black"
            ax.text(i, j, f"{value:.0f}", color=colour, ha="center", va="center")
    ax.set(xlabel="order of angle 0", ylabel="order of angle 1")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
