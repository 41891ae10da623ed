"""From the reader's data to one batch of fits, and a summary of each."""

import dataclasses
import math
import warnings
from typing import Any

import jax
import numpy as np
from jax import Array

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._cli.report import Summary
from jaxnnts._distributions.base import compiled
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import listing, quote

MAX_ORDER = 10


def analyse(
    data: AngleData,
    *,
    order: int | None,
    max_order: int | None,
    criterion: str,
    axial: bool,
) -> tuple[nnts.Fit, list[Summary]]:
    """The fits of the groups that have data, and summaries of all groups.

    A file with no groups is a batch of one. The fits are in the file's unit, and in
    NumPy, since eager JAX would compile for every slice taken of them.
    """
    period = data.period / 2 if axial else data.period
    groups: dict[Any, AngleData] = {**data.groups} or {None: data}
    used = {name: group for name, group in groups.items() if group.n}
    fixed = max_order if order is None else order
    tops = [
        _top(g, period, criterion) if fixed is None else fixed for g in used.values()
    ]

    with warnings.catch_warnings():
        # Small groups ride along to the batch's top order; those fits are not used.
        action: Any = "ignore" if fixed is None else "always"
        warnings.simplefilter(action, nnts.FitWarning)
        rule = criterion if order is None else None
        fits, selection = _fit(list(used.values()), max(tops), rule, period)

    orders = np.arange(max(tops) + 1) if order is None else np.array([order])
    tried = orders <= np.array(tops)[:, None]
    # A density per radian is period/2π times one per unit. Counts have no unit.
    shift = fits.n * math.log(data.period / math.tau) * (data.counts is None)
    columns: dict[str, Any] = {
        "order": np.broadcast_to(orders, tried.shape),
        "loglik": fits.loglik + shift,
        "aic": fits.aic - 2 * shift,
        "bic": fits.bic - 2 * shift,
        "gap": fits.gap,
        "converged": fits.converged,
    }
    if rule == "lrt":
        columns["pvalue"] = selection.pvalue
    if rule == "lrt" or (rule and max_order is not None):
        chosen = selection.order
    else:
        chosen = np.where(tried, columns[criterion], np.inf).argmin(-1)
    best = fits[np.arange(len(used)), chosen]
    modes, heights, mean, length = jax.device_get(_describe(best.dist))

    summaries = {name: _unfitted(name, g, period, rule) for name, g in groups.items()}
    for i, name in enumerate(used):
        table = [
            {key: values[i, k].item() for key, values in columns.items()}
            for k in np.flatnonzero(tried[i])
        ]
        failed = [row["order"] for row in table if not row["converged"]]
        summaries[name] = dataclasses.replace(
            summaries[name],
            **table[chosen[i]] | {"converged": not failed},
            mean_direction=None if np.isnan(mean[i]) else mean[i].item(),
            resultant_length=length[i].item(),
            modes=modes[i][~np.isnan(modes[i])].tolist(),
            mode_heights=heights[i][~np.isnan(modes[i])].tolist(),
            table=table,
            error=f"no convergence at order {listing(failed)}" if failed else None,
        )
    if fixed is None and (few := [n for n, m in zip(used, tops, strict=True) if not m]):
        where = f" in {listing(map(quote, few))}" if data.groups else ""
        console.tell(
            "note",
            f"Too few distinct values{where} to try more than order 0, the uniform "
            "density. Set --order or --max-order to go higher.",
        )
    return best.with_labels(used) if data.groups else best, list(summaries.values())


def _top(group: AngleData, period: float, criterion: str) -> int:
    """The highest order to try by default: one that the data can identify."""
    if group.counts is None:
        able = len(np.unique(group.angles % period))
    elif criterion == "lrt":
        return len(group.counts) // 2  # The test compares with the saturated model.
    else:
        able = len(group.counts) - 1
    # With under two observations a parameter, the criteria reward a spike on each.
    return min(MAX_ORDER, able // 2, group.n // 4)


def _fit(
    groups: list[AngleData], order: int, criterion: str | None, period: float
) -> tuple[nnts.Fit, Any]:
    """Fits ``(groups, orders)``, and the selection if there is a criterion."""
    edges, progress = groups[0].edges, len(groups) > 1 and console.is_watched()
    data: list[Any] = [[g.angles if edges is None else g.counts for g in groups]]
    data += [] if edges is None else [edges]
    options: dict[str, Any] = {"period": period, "progress": progress}
    if criterion is None:
        fit: Any = nnts.fit if edges is None else nnts.fit_grouped
        return jax.device_get(fit(*data, order, **options))[:, None], None
    select: Any = nnts.select if edges is None else nnts.select_grouped
    selection = jax.device_get(select(*data, order, criterion, **options))
    return selection.fits, selection


@compiled
def _describe(dist: nnts.NNTS) -> tuple[Array, ...]:
    modes = dist.modes()
    heights = dist.prob(modes.T).T * dist.period
    return modes, heights, dist.mean_direction(), dist.resultant_length()


def _unfitted(
    name: str | None, group: AngleData, period: float, criterion: str | None
) -> Summary:
    return Summary(
        group=name,
        column=group.column,
        units=group.units,
        period=period,
        grouped=group.counts is not None,
        n=group.n,
        n_empty=group.n_empty,
        n_missing=group.n_missing,
        criterion=criterion,
        error="not fitted, since it has no data",
    )
