"""A selection as text."""

import collections
import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import fetch, held_rows
from jaxnnts._base.status import Status
from jaxnnts._fitting.result import AnyFit, criteria_of


@dataclasses.dataclass(frozen=True)
class Rule:
    """How an order is chosen; ``alpha`` and ``dof`` are for likelihood-ratio tests."""

    criterion: str
    alpha: float = 0.01
    dof: str = "paper"


class Tests(NamedTuple):
    """Of each order against the highest, and what the other ``dof`` would choose."""

    statistic: AnyArray
    pvalue: AnyArray
    other_order: AnyArray


def selection_table(
    fits: AnyFit, best: AnyFit, rule: Rule, tests: Tests | None, cv: AnyArray | None
) -> str:
    """One data set's table, like the paper's, or a count of the orders in a batch."""
    if best.batch_shape:
        return _tally(best, rule, tests)
    fits, best, tests, cv = jax.tree.map(fetch, (fits, best, tests, cv))
    return _table(fits, _show(best.order), rule, tests, cv)


def _table(
    fits: AnyFit, chosen: str, rule: Rule, tests: Tests | None, cv: AnyArray | None
) -> str:
    orders = [_show(order) for order in np.ndindex(fits.batch_shape)]
    if (tried := fits.status != Status.NO_DATA).any() and not tried.all():
        orders = [_show(order) for order in np.argwhere(tried)]
        bare = dataclasses.replace(fits, exposure=None)
        fits, cv = jax.tree.map(lambda a: a[tried], (bare, cv))

    def column(values: AnyArray, star: int, digits: str = ".2f") -> list[str]:
        return [f"{v:{digits}}{' *'[i == star]}" for i, v in enumerate(values.ravel())]

    columns = {"M": orders, "loglik": [f"{v:.2f}" for v in fits.loglik.ravel()]}
    if tests is None:
        scores = criteria_of(fits) | ({} if cv is None else {"cv": cv})
        lowest = {k: int(np.fmin(v, np.inf).argmin()) for k, v in scores.items()}
        for name, values in scores.items():
            columns[f"{name.upper()} "] = column(values, lowest[name])
        notes = [f"* lowest; {rule.criterion.upper()} chooses order {chosen}"]
        if orders[lowest[rule.criterion]] != chosen:
            notes.append("the angles lie on a lattice that cannot identify that lowest")
    else:
        columns["-2(l_M - l_S) "] = column(tests.statistic, orders.index(chosen))
        columns["p"] = [f"{p:.3g}" for p in tests.pvalue[:-1]] + [""]
        notes = [f"* the test at level {rule.alpha:g} chooses order {chosen}"]
        if _show(tests.other_order) != chosen:
            notes.append(f"{_other_count(rule)} order {tests.other_order}")
    failed = [m for m, ok in zip(orders, fits.converged.ravel(), strict=True) if not ok]
    if failed:
        notes.append(f"not converged: order {', '.join(failed)}")
    return "\n".join(_align(columns) + notes)


def _tally(best: AnyFit, rule: Rule, tests: Tests | None) -> str:
    """Of a batch that is split between processes, it counts this process's part."""
    each = best._orders
    assert each is not None
    arrays = [each, best.loglik, best.status, *([tests.other_order] if tests else [])]
    orders, loglik, status, *other = held_rows(best.batch_shape, *arrays)
    counts = collections.Counter(map(tuple, orders[np.isfinite(loglik)].tolist()))
    columns = {
        "M": [_show(order) for order in sorted(counts)],
        "data sets": [f"{counts[order]:,}" for order in sorted(counts)],
    }
    notes = [
        f"orders chosen by {rule.criterion.upper()}; selection[i] has the table of one"
    ]
    if len(orders) < (total := best.loglik.size):
        notes.append(f"these are the {len(orders):,} of {total:,} in this process")
    if other and (differ := int((other[0] != orders[:, 0]).sum())):
        notes.append(f"{_other_count(rule)} another order for {differ}")
    if failed := int((status > Status.BEST_FOUND).sum()):
        notes.append(f"not converged: {failed}")
    return "\n".join(_align(columns) + notes)


def _other_count(rule: Rule) -> str:
    other = "identifiable" if rule.dof == "paper" else "paper"
    return f'with dof="{other}" degrees of freedom it chooses'


def _show(order: ArrayLike) -> str:
    return ",".join(map(str, np.atleast_1d(order)))


def _align(columns: dict[str, list[str]]) -> list[str]:
    cells = [[title, *values] for title, values in columns.items()]
    cells = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*cells, strict=True)]
