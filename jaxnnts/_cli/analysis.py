"""From the reader's data to one batch of fits, and a summary of each."""

import dataclasses
import functools
import math
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

import jaxnnts as nnts
from jaxnnts._base.devices import fetch
from jaxnnts._cli import console
from jaxnnts._cli.report import Record, Summary
from jaxnnts._cli.spaces import Angles
from jaxnnts._distributions.methods import compiled
from jaxnnts._inference.higher import FIRST, LAST
from jaxnnts._inference.selection import select_request
from jaxnnts._inference.tables import Rule
from jaxnnts._inputs import lattice
from jaxnnts._models.catalogue import Request
from jaxnnts._reading import AngleData
from jaxnnts._reading.messages import listing, quote
from jaxnnts._reading.sectors import compass_points

PROMINENCE = 0.1  # The text leaves out lesser peaks, as ripples.
_HIGHEST_FOR_PAIRS = 4
Groups = dict[str | None, AngleData]


def groups_of(data: AngleData) -> tuple[Groups, Groups]:
    """All groups, and those that have data. A file with no groups is a batch of one."""
    groups: Groups = {k: g for k, g in data.groups.items()} or {None: data}
    used = {k: g for k, g in groups.items() if g.n and np.any(g.weights != 0)}
    if not used:
        raise ValueError("Every weight is zero, which leaves nothing to fit.")
    return groups, used


def analyse(
    space: Angles, args: Namespace, options: Record
) -> tuple[nnts.Fit, list[Summary]]:
    """The fits of the groups that have data, and summaries of all groups.

    The fits are in the file's unit, and in NumPy, since eager JAX would compile for
    every slice taken of them. ``options`` are passed on to the library.
    """
    data = space.columns[0]
    groups, used = groups_of(data)
    is_long = len(used) > 1 or (args.smooth and space.name != "circle")
    options = options | space.options | {"progress": is_long and console.is_watched()}
    for column in ("weights", "clusters"):
        if getattr(data, column) is not None:
            options[column] = [getattr(group, column) for group in used.values()]
    if args.resolution:
        options["resolution"] = args.resolution
    # Arcs have no unit, and so their log-likelihood needs no change.
    shift = space.shift if data.counts is None and not args.resolution else 0
    fitted = _smooth if args.smooth else _by_order
    best, rows = fitted(space, used, args, options, shift)

    summaries = {k: _unfitted(space, k, group, args) for k, group in groups.items()}
    for name, row, shape in zip(used, rows, _shapes(space, best.dist), strict=True):
        weights = used[name].weights if data.counts is None else used[name].counts
        mean, length = space.centre_of(space.points(name), weights)
        row["sample_mean_direction"] = mean.tolist()
        row["sample_resultant_length"] = length.tolist()
        summaries[name] = dataclasses.replace(summaries[name], **row, **shape)
    labelled = best.with_labels(map(str, used)) if data.groups else best
    return labelled, list(summaries.values())


def _unfitted(
    space: Angles, name: str | None, group: AngleData, args: Namespace
) -> Summary:
    return Summary(
        group=name,
        column=space.each([c.column for c in space.columns]),
        units=space.each([c.units for c in space.columns]),
        period=space.each(space.periods),
        space=space.name,
        grouped=group.counts is not None,
        n=group.n,
        n_empty=group.n_empty,
        n_missing=group.n_missing,
        n_excluded=group.n_excluded,
        weight=None if group.weights is None else group.weights.sum().item(),
        n_clusters=None if group.clusters is None else len(np.unique(group.clusters)),
        resolution=args.resolution,
        criterion=args.criterion,
        error="not fitted, since it has no data",
    )


def _shapes(space: Angles, dist: Any) -> Iterator[Record]:
    """The fields of a `Summary` that describe each density of a batch."""
    (modes, prominent), heights = jax.device_get(_peaks(dist))
    for i, (mean, length) in enumerate(zip(*space.centres(dist), strict=True)):
        found = modes[i][exists := ~np.isnan(heights[i])]
        apart = np.atleast_3d(abs(found[:, None] - prominent[i])).max(2)
        yield {
            "mean_direction": mean.tolist(),
            "resultant_length": length.tolist(),
            "modes": space.as_angles(found).tolist(),
            "mode_heights": (heights[i, exists] * space.volume).tolist(),
            "prominent": space.as_angles(found[(apart < 1e-4).any(1)]).tolist(),
        }


@compiled
def _peaks(dist: nnts.NNTS) -> tuple[Array, Array]:
    modes = dist.modes(np.array([[0], [PROMINENCE]]))
    return modes, dist.prob(modes[0].swapaxes(0, 1)).T


def _smooth(
    space: Angles, used: Groups, args: Namespace, options: Record, shift: float
) -> tuple[nnts.Fit, list[Record]]:
    """A batch of smooth fits, and the fields of a `Summary` for each."""
    options = options | {"family": space.family}
    data = list(map(space.points, used))
    fits = jax.device_get(nnts.fit_smooth(data, **options))
    columns = {
        "order": np.broadcast_to(fits.order, fits.n.shape + np.shape(fits.dist.order)),
        "loglik": fits.loglik + fits.n * shift,
        "gap": fits.gap,
        "converged": fits.converged,
    }
    rows = [
        _outcome({k: v[[i]] for k, v in columns.items()}, 0) for i in range(len(used))
    ]
    return fits, [
        row | {"penalty": fits.penalty[i].item()} for i, row in enumerate(rows)
    ]


def _by_order(
    space: Angles, used: Groups, args: Namespace, options: Record, shift: float
) -> tuple[nnts.Fit, list[Record]]:
    """The best fit of each group, and the fields of its `Summary`."""
    tops, edges = _tops(space, used, args), space.columns[0].edges
    top, each, rule = tops.max(0), np.arange(len(tops)), args.criterion
    fit = space.fit
    select: Callable[..., Any] = functools.partial(nnts.select, family=space.family)
    data: list[Any] = [list(map(space.points, used))]
    if edges is not None:
        fit, select = nnts.fit_grouped, nnts.select_grouped
        data = [[group.counts for group in used.values()], edges]
    if args.max_order is None and rule != "lrt" and top.max() > FIRST:
        select = _open_ended
    orders, cv, pvalue, chosen = np.array([top]), None, None, 0 * each
    if rule is None:
        fits = jax.device_get(fit(*data, top.tolist(), **options))[:, None]
    else:
        with warnings.catch_warnings():
            if np.ptp(tops):  # Small groups ride along, but those fits are not used.
                warnings.filterwarnings("ignore", r"order \d+ has")
            found = select(*data, max_order=top.tolist(), criterion=rule, **options)
        fits, cv, pvalue = jax.device_get((found.fits, found.cv, found.pvalue))
        grid = fits.batch_shape[1:]
        orders = np.array([*np.ndindex(grid)]).reshape(-1, *top.shape)
        chosen = np.ravel_multi_index(fetch(found.order).reshape(len(tops), -1).T, grid)

    columns = {"loglik": fits.loglik + fits.n * shift}
    criteria = {"aic": fits.aic, "bic": fits.bic, "cv": cv}
    columns |= {k: v - 2 * fits.n * shift for k, v in criteria.items() if v is not None}
    columns |= {"gap": fits.gap, "converged": fits.converged}
    columns |= {} if pvalue is None else {"pvalue": pvalue}
    tried: Any = np.all(np.atleast_3d(orders <= tops[:, None]), 2)
    tried = tried & (fits.status != nnts.Status.NO_DATA).reshape(len(tops), -1)
    if rule and np.ptp(tops):
        chosen = np.where(tried, columns[rule], np.inf).argmin(-1)
    best, rows = fits[each, *np.unravel_index(chosen, fits.batch_shape[1:])], []
    ranks: Any = best.rank
    for i, own in enumerate(tried):
        table = {"order": orders[own]} | {
            k: v[i].ravel()[own] for k, v in columns.items()
        }
        rank = None if space.name == "circle" else int(ranks[i])
        rows.append(_outcome(table, own[: chosen[i]].sum()) | {"rank": rank})
    return best, rows


def _open_ended(
    data: Any, edges: Any = None, *, max_order: int, criterion: Any, **options: Any
) -> nnts.Selection:
    """`select` with no highest order, for counts too."""
    if edges is None:
        return nnts.select(data, None, criterion, **options)
    request = Request("grouped", None, options.pop("period"))
    extras = {"edges": edges, "exposure": options.pop("exposure", None)}
    return select_request(request, data, None, Rule(criterion), options, **extras)


def _tops(space: Angles, used: Groups, args: Namespace) -> np.ndarray:
    """The highest order for each group; on the torus, ``(groups, 2)``."""
    top = args.max_order if args.order is None else args.order
    if top is None and space.name == "circle":
        tops = np.array([_top(g, space.periods[0], args) for g in used.values()])
        if args.criterion == "lrt":  # One test for all, though their cells may differ.
            tops[:] = tops.max()
        if few := [name for name, m in zip(used, tops, strict=True) if not m]:
            names = listing(quote(name) for name in few if name is not None)
            console.tell(
                "note",
                f"Too few distinct values{names and ' in '}{names} to try more than "
                "order 0, the uniform density. Set --order or --max-order to go "
                "higher.",
            )
        return tops
    if top is None:  # With two rows of the smallest group for each parameter.
        able = (math.isqrt(min(map(_size, used.values())) // 2) - 1) // 2
        top = min(_HIGHEST_FOR_PAIRS, max(able, 1))
    return np.full((len(used), 2) if space.name == "torus" else len(used), top)


def _outcome(columns: Record, chosen: int) -> Record:
    """The fields of a `Summary` that come from the columns of a table of orders."""
    rows = zip(*(values.tolist() for values in columns.values()), strict=True)
    table = [dict(zip(columns, row, strict=True)) for row in rows]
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


def _top(group: AngleData, period: float, args: Namespace) -> int:
    """The highest order to try by default: one that the data can identify."""
    # Of counts, only the cells that were observed tell anything.
    cells = len(group.angles) if group.exposure is None else sum(group.exposure > 0)
    if group.counts is None:
        turns = np.unique(group.angles / period % 1)
        points = int(lattice.find(turns, np.array(True)).size)
        # A narrow peak needs a high order, although it takes few points of a lattice.
        able = points - 1 if points and group.n > 4 * FIRST else len(turns)
        able = min(able, points - 1) if points else able
    elif args.criterion == "lrt":
        return cells // 2  # The test compares with the saturated model.
    else:
        able = cells - 1
    # With under two observations a parameter, the criteria reward a spike on each.
    return min(LAST, able // 2, _size(group) // 4)


def _size(group: AngleData) -> int:
    if group.weights is None:
        return group.n
    return max(int(group.weights.sum()), group.n * (group.clusters is not None))
