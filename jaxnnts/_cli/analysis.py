"""From the reader's data to one batch of fits, and a summary of each."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jax import Array

import jaxnnts as nnts
from jaxnnts._cli import console
from jaxnnts._cli.report import Record, Summary
from jaxnnts._distributions.methods import compiled
from jaxnnts._inference.higher import FIRST, LAST
from jaxnnts._inference.selection import select_request
from jaxnnts._inference.tables import Rule
from jaxnnts._inputs import lattice
from jaxnnts._models import catalogue
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import listing, quote
from jaxnnts._reading.sectors import compass_points

PROMINENCE = 0.1  # The text leaves out lesser peaks, as ripples.
Groups = dict[str | None, AngleData]


class Request(NamedTuple):
    """The flags that say how to fit."""

    order: int | None
    max_order: int | None
    criterion: str
    axial: bool
    smooth: bool
    resolution: float | None

    @property
    def rule(self) -> str | None:
        """What chooses the order, or the penalty."""
        return "cv" if self.smooth else self.criterion if self.order is None else None

    def period(self, data: AngleData) -> float:
        return data.period / 2 if self.axial else data.period


def groups_of(data: AngleData) -> tuple[Groups, Groups]:
    """All groups, and those that have data. A file with no groups is a batch of one."""
    groups: Groups = {k: g for k, g in data.groups.items()} or {None: data}
    used = {
        k: g
        for k, g in groups.items()
        if g.n and (g.weights is None or g.weights.any())
    }
    if not used:
        raise ValueError("Every weight is zero, which leaves nothing to fit.")
    return groups, used


def of_rows(used: Groups) -> Record:
    """The arguments that have a value for each row of each group."""
    each = {k: [getattr(g, k) for g in used.values()] for k in ("weights", "clusters")}
    return {name: values for name, values in each.items() if values[0] is not None}


def analyse(
    data: AngleData, request: Request, options: Record
) -> tuple[nnts.Fit, list[Summary]]:
    """The fits of the groups that have data, and summaries of all groups.

    The fits are in the file's unit, and in NumPy, since eager JAX would compile for
    every slice taken of them. ``options`` are passed on to the library.
    """
    groups, used = groups_of(data)
    options = options | {
        "period": request.period(data),
        "progress": len(used) > 1 and console.is_watched(),
    }
    if data.counts is None:
        options |= of_rows(used) | {"resolution": request.resolution}
    # A density per radian is period/2π times one per unit. Arcs have no unit.
    exact = data.counts is None and not request.resolution
    shift = math.log(data.period / math.tau) * exact
    if request.smooth:
        best, rows = fit_smooth([g.angles for g in used.values()], options, shift)
    else:
        best, rows = _on_circle(used, request, options, shift)
    (modes, prominent), heights, mean, length = jax.device_get(_describe(best.dist))

    summaries = {name: unfitted(name, g, request) for name, g in groups.items()}
    for i, name in enumerate(used):
        summaries[name] = dataclasses.replace(
            summaries[name],
            **rows[i],
            mean_direction=None if np.isnan(mean[i]) else mean[i].item(),
            resultant_length=length[i].item(),
            **of_sample(*_first_moment(used[name], request)),
            modes=modes[i][~np.isnan(modes[i])].tolist(),
            prominent=prominent[i].tolist(),
            mode_heights=heights[i][~np.isnan(modes[i])].tolist(),
        )
    return best.with_labels(map(str, used)) if data.groups else best, list(
        summaries.values()
    )


def _first_moment(group: AngleData, request: Request) -> tuple[np.ndarray, float]:
    period = request.period(group)
    x, w = group.angles, group.weights
    if group.edges is not None:
        x, w = (group.edges[1:] + group.edges[:-1]) / 2, group.counts
    return np.average(np.exp(1j * math.tau / period * x), weights=w), period


def of_sample(moments: np.ndarray, period: float | list[float]) -> Record:
    """The usual statistics of the data themselves, from the mean of ``exp(iθ)``."""
    mean, length = centre(moments, period)
    return {
        "sample_mean_direction": mean.tolist(),
        "sample_resultant_length": length.tolist(),
    }


def centre(
    moments: np.ndarray, period: float | list[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Mean directions and resultant lengths."""
    means = np.angle(moments) / math.tau % 1 % 1 * np.array(period)
    return np.where(abs(moments) > 1e-9, means, np.nan), np.abs(moments)


def fit_smooth(
    data: list[np.ndarray], options: Record, shift: float
) -> tuple[nnts.Fit, list[Record]]:
    """A batch of smooth fits, and the fields of a `Summary` for each."""
    fits = jax.device_get(nnts.fit_smooth(data, **options))
    assert fits.penalty is not None
    shape = fits.batch_shape + np.shape(fits.dist.order)
    columns = {
        "order": np.broadcast_to(fits.order, shape),
        "loglik": fits.loglik + fits.n * shift,
        "gap": fits.gap,
        "converged": fits.converged,
    }
    rows = zip(as_rows(columns), fits.penalty.tolist(), strict=True)
    return fits, [outcome([row], 0) | {"penalty": penalty} for row, penalty in rows]


def by_order(
    fit: Callable[..., nnts.Fit],
    select: Callable[..., nnts.Selection],
    tops: np.ndarray,
    rule: str | None,
    shift: float,
) -> tuple[nnts.Fit, list[Record]]:
    """The best fit of each group, and the fields of its `Summary`.

    Args:
        fit: Fits the groups at an order.
        select: Chooses among the orders up to one, by the ``rule``.
        tops: The highest order for each group: ``(groups,)``, or ``(groups, 2)``.
        rule: None to fit that order alone.
        shift: What is added to each log density.
    """
    top, each = tops.max(0), np.arange(len(tops))
    orders, cv, pvalue = np.array([top]), None, None
    if rule is None:
        fits, chosen = jax.device_get(fit(top.tolist()))[:, None], 0 * each
    else:
        with warnings.catch_warnings():
            if np.ptp(tops):  # Small groups ride along, but those fits are not used.
                warnings.filterwarnings("ignore", r"order \d+ has")
            selection = jax.device_get(select(top.tolist(), rule))
        fits, cv, pvalue = (
            jax.device_get(selection.fits),
            selection.cv,
            selection.pvalue,
        )
        grid = fits.batch_shape[1:]
        orders = np.array([*np.ndindex(grid)]).reshape(-1, *top.shape)
        chosen = np.ravel_multi_index(selection.order.reshape(len(tops), -1).T, grid)

    columns = {"loglik": fits.loglik + fits.n * shift}
    criteria = {"aic": fits.aic, "bic": fits.bic, "cv": cv}
    columns |= {k: v - 2 * fits.n * shift for k, v in criteria.items() if v is not None}
    columns |= {"gap": fits.gap, "converged": fits.converged}
    columns |= {} if pvalue is None else {"pvalue": pvalue}
    tried: Any = np.all(np.atleast_3d(orders <= tops[:, None]), 2)
    tried = tried & (fits.status != nnts.Status.NO_DATA).reshape(len(tops), -1)
    if rule and np.ptp(tops):
        chosen = np.where(tried, columns[rule], np.inf).argmin(-1)
    rows = []
    for i in each:
        table = {"order": orders} | {k: v[i].ravel() for k, v in columns.items()}
        table = {k: v[tried[i]] for k, v in table.items()}
        rows.append(outcome(as_rows(table), tried[i, : chosen[i]].sum()))
    return fits[each, *np.unravel_index(chosen, fits.batch_shape[1:])], rows


def _on_circle(
    used: Groups, request: Request, options: Record, shift: float
) -> tuple[nnts.Fit, list[Record]]:
    fixed = request.max_order if request.order is None else request.order
    tops = np.array(
        [_top(g, request) if fixed is None else fixed for g in used.values()]
    )
    if request.rule == "lrt":  # One test for all groups, which may differ in cells.
        tops[:] = tops.max()
    edges = next(iter(used.values())).edges
    calls: list[Callable[..., Any]] = [nnts.fit, nnts.select]
    data: list[object] = [[g.angles for g in used.values()]]
    if edges is not None:
        calls = [nnts.fit_grouped, nnts.select_grouped]
        data = [[g.counts for g in used.values()], edges]
    fit, select = (functools.partial(f, *data, **options) for f in calls)
    if fixed is None and request.rule != "lrt" and tops.max() > FIRST:
        select = functools.partial(_open_ended, data, options)
    found = by_order(fit, select, tops, request.rule, shift)
    if fixed is None and (few := [n for n, m in zip(used, tops, strict=True) if not m]):
        names = [quote(name) for name in few if name is not None]
        where = f" in {listing(names)}" if names else ""
        console.tell(
            "note",
            f"Too few distinct values{where} to try more than order 0, the uniform "
            "density. Set --order or --max-order to go higher.",
        )
    return found


def _open_ended(
    data: list[object], options: Record, _: int, rule: Any
) -> nnts.Selection:
    """`select` with no highest order, for counts too."""
    if not data[1:]:
        return nnts.select(cast(Any, data[0]), None, rule, **options)
    rest = dict(options)
    request = catalogue.Request("grouped", None, rest.pop("period"))
    extras = {"edges": data[1], "exposure": rest.pop("exposure", None)}
    return select_request(request, data[0], None, Rule(rule), rest, **extras)


def as_rows(columns: Record) -> list[Record]:
    lists = (values.tolist() for values in columns.values())
    return [dict(zip(columns, row, strict=True)) for row in zip(*lists, strict=True)]


def outcome(table: list[Record], chosen: int) -> Record:
    """The fields of a `Summary` that come from a table of orders."""
    failed = [row["order"] for row in table if not row["converged"]]
    error = f"no convergence at order {listing(failed)}" if failed else None
    best = {key: value for key, value in table[chosen].items() if key != "cv"}
    return best | {"converged": not failed, "table": table, "error": error}


def evident_step(data: AngleData) -> float:
    points = compass_points(data.angles) if data.units == "compass" else None
    points = points or int(lattice.find(data.angles / data.period, np.array(True)).size)
    if not points:
        raise ValueError("The angles show no step of their own. Set --resolution STEP.")
    console.tell("note", f"Took the angles as rounded to {data.period / points:.6g}.")
    return data.period / points


def _top(group: AngleData, request: Request) -> int:
    """The highest order to try by default: one that the data can identify."""
    # Of counts, only the cells that were observed tell anything.
    cells = (
        len(group.angles) if group.exposure is None else int((group.exposure > 0).sum())
    )
    if group.counts is None:
        turns = np.unique(group.angles / request.period(group) % 1)
        points = int(lattice.find(turns, np.array(True)).size)
        # A narrow peak needs a high order, although it takes few points of a lattice.
        able = points - 1 if points and group.n > 4 * FIRST else len(turns)
        able = min(able, points - 1) if points else able
    elif request.criterion == "lrt":
        return cells // 2  # The test compares with the saturated model.
    else:
        able = cells - 1
    # With under two observations a parameter, the criteria reward a spike on each.
    return min(LAST, able // 2, size_of(group) // 4)


def size_of(group: AngleData) -> int:
    return (
        group.n
        if group.weights is None
        else max(int(group.weights.sum()), group.n * (group.clusters is not None))
    )


@compiled
def _describe(dist: nnts.NNTS) -> tuple[Array, ...]:
    modes = dist.modes(np.array([[0], [PROMINENCE]]))
    heights = dist.prob(modes[0].T).T * dist.period
    return modes, heights, dist.mean_direction(), dist.resultant_length()


def unfitted(name: str | None, group: AngleData, request: Request) -> Summary:
    return Summary(
        group=name,
        column=group.column,
        units=group.units,
        period=request.period(group),
        grouped=group.counts is not None,
        n=group.n,
        n_empty=group.n_empty,
        n_missing=group.n_missing,
        n_excluded=group.n_excluded,
        weight=None if group.weights is None else group.weights.sum().item(),
        n_clusters=None if group.clusters is None else len(np.unique(group.clusters)),
        resolution=request.resolution,
        criterion=request.rule,
        error="not fitted, since it has no data",
    )
