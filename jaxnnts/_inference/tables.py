"""A selection as text."""

import collections
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxnnts import _checks as checks

if TYPE_CHECKING:
    from jaxnnts._inference.selection import Selection


def selection_table(selection: "Selection") -> str:
    """One data set's table, like the paper's, or a count of the orders in a batch."""
    host: Selection = jax.tree.map(checks.fetch, selection)
    return _tally(host) if host.best.batch_shape else _table(host)


def _table(selection: "Selection") -> str:
    fits, rule = selection.fits, selection._rule
    orders = [_show(order) for order in np.ndindex(selection.loglik.shape)]
    chosen = _show(selection.order)

    def column(values: Any, star: int, digits: str = ".2f") -> list[str]:
        return [f"{v:{digits}}{' *'[i == star]}" for i, v in enumerate(values.ravel())]

    columns = {"M": orders, "loglik": [f"{v:.2f}" for v in selection.loglik.ravel()]}
    if selection.statistic is None or selection.pvalue is None:
        columns["AIC "] = column(selection.aic, int(selection.aic.argmin()))
        columns["BIC "] = column(selection.bic, int(selection.bic.argmin()))
        notes = [f"* lowest; {rule.criterion.upper()} chooses order {chosen}"]
    else:
        columns["-2(l_M - l_S) "] = column(selection.statistic, orders.index(chosen))
        columns["p"] = [f"{p:.3g}" for p in selection.pvalue[:-1]] + [""]
        notes = [f"* the test at level {rule.alpha:g} chooses order {chosen}"]
        if _show(selection._other_order) != chosen:
            notes.append(f"{_other_count(selection)} order {selection._other_order}")
    failed = [m for m, ok in zip(orders, fits.converged.ravel(), strict=True) if not ok]
    if failed:
        notes.append(f"not converged: order {', '.join(failed)}")
    return "\n".join(_align(columns) + notes)


def _tally(selection: "Selection") -> str:
    best = selection.best
    assert best._orders is not None
    fitted = np.isfinite(best.loglik)
    counts = collections.Counter(map(tuple, best._orders[fitted].tolist()))
    columns = {
        "M": [_show(order) for order in sorted(counts)],
        "data sets": [f"{counts[order]:,}" for order in sorted(counts)],
    }
    notes = [f"orders chosen by {selection.criterion.upper()}; index for one table"]
    if selection._other_order is not None:
        differ = int((selection._other_order != selection.order).sum())
        notes += [f"{_other_count(selection)} another order for {differ}"] * (
            differ > 0
        )
    if failed := int((~best.converged).sum()):
        notes.append(f"not converged: {failed}")
    return "\n".join(_align(columns) + notes)


def _other_count(selection: "Selection") -> str:
    other = "identifiable" if selection._rule.dof == "paper" else "paper"
    return f'with dof="{other}" degrees of freedom it chooses'


def _show(order: Any) -> str:
    return ",".join(map(str, np.atleast_1d(order)))


def _align(columns: dict[str, list[str]]) -> list[str]:
    cells = [[title, *values] for title, values in columns.items()]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*cells, strict=True)]
