"""Two columns of angles: a proven fit on the torus, and its summary."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

import jaxnnts as nnts
from jaxnnts._cli.analysis import (
    Request,
    as_rows,
    groups_of,
    outcome,
    scores,
    size_of,
    unfitted,
)
from jaxnnts._cli.report import Summary
from jaxnnts._reading import AngleData

MAX_ORDER = 4


def points(columns: Sequence[AngleData], name: str | None) -> np.ndarray:
    """The pairs of one group, or of all."""
    return np.stack(
        [c.angles if name is None else c.groups[name].angles for c in columns], 1
    )


def analyse_pairs(
    columns: Sequence[AngleData], request: Request
) -> tuple[nnts.Fit, list[Summary]]:
    """As `analyse`. The order is chosen for each angle, up to one limit for all."""
    groups, used = groups_of(columns[0])
    periods = [request.period(c) for c in columns]
    data = [points(columns, k) for k in used]
    weights = None if columns[0].weights is None else [g.weights for g in used.values()]
    options: dict[str, Any] = {"rank": "auto", "weights": weights, "period": periods}
    selection: Any = None
    if request.order is not None:
        best = jax.device_get(nnts.fit_torus(data, (request.order,) * 2, **options))
        fits, orders = best[:, None], np.array([best.order])
    else:
        # Two observations for each parameter, in the smallest group.
        able = (math.isqrt(min(map(size_of, used.values())) // 2) - 1) // 2
        usual = min(MAX_ORDER, max(able, 1))
        top = usual if request.max_order is None else request.max_order
        select: Any = nnts.select
        with warnings.catch_warnings():  # The report says so.
            warnings.filterwarnings("ignore", "the selection ends")
            selection = select(data, (top, top), request.criterion, **options)
        selection = jax.device_get(selection)
        fits, best = selection.fits, selection.best
        orders = np.array([*np.ndindex(top + 1, top + 1)])

    table = scores(fits, selection, sum(math.log(c.period / math.tau) for c in columns))
    chosen = np.broadcast_to(best.order, (len(used), 2))
    moments = np.stack([best.dist.moment(k) for k in ((1, 0), (0, 1))], -1)
    means = np.angle(moments) / math.tau % 1 * np.array([periods])
    means = np.where(abs(moments) > 1e-9, means, np.nan)
    both = {"column": [c.column for c in columns], "units": [c.units for c in columns]}
    shared: dict[str, Any] = both | {"period": periods}
    summaries = {
        k: dataclasses.replace(unfitted(k, g, request), **shared)
        for k, g in groups.items()
    }
    for i, name in enumerate(used):
        rows = as_rows({"order": orders} | {k: v[i].ravel() for k, v in table.items()})
        summaries[name] = dataclasses.replace(
            summaries[name],
            **outcome(rows, orders.tolist().index(chosen[i].tolist())),
            rank=int(best.rank[i]),
            mean_direction=means[i].tolist(),
            resultant_length=abs(moments[i]).tolist(),
        )
    labelled = best.with_labels(used) if columns[0].groups else best
    return labelled, list(summaries.values())
