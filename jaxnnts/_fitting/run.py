"""From checked data and options to a `Fit`."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._execution import padding
from jaxnnts._execution.routes import map_batch, starts_on_host
from jaxnnts._execution.task import Shape, Work
from jaxnnts._families.base import D, Family
from jaxnnts._families.observations import Observations
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.problem import Particulars
from jaxnnts._fitting.result import Fit, assemble
from jaxnnts._fitting.search import starts_at_once
from jaxnnts._fitting.solver import Solver
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

_PADDED_ORDERS = (4, 10, 24, 64)
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))


def run(
    family: Family[D], data: Observations, options: Options, orders: AnyArray = None
) -> Fit[D]:
    """Fit ``family``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    solver, settings = options.configure(family, data.x.dtype)
    each = np.array(family.order, np.int32) if orders is None else orders
    init = _init(family, options.init, data.x.dtype)
    batch = checks.broadcast(
        data=data.batch,
        init=() if init is None else init.shape[:-1],
        axis=() if data.axis is None else data.axis.shape,
        penalty=() if data.penalty is None else data.penalty.shape,
        order=each.shape[:-1],
    )
    _check_sizes(solver, batch, data.x.shape[-1])

    def aligned(array: AnyArray, ndim: int) -> AnyArray:
        missing = 0 if array is None or not batch else len(batch) + ndim - array.ndim
        return array[(None,) * missing] if missing else array

    penalty = None if data.penalty is None else data.penalty.astype(data.x.dtype)
    work = Work(
        (aligned(data.x, 2), aligned(data.weights, 1)),
        Particulars(
            aligned(each, 1),
            aligned(init, 1),
            aligned(data.axis, 0),
            aligned(penalty, 0),
        ),
        settings,
    )
    solver, work = _with_order_padded(solver, batch, work)
    solved = map_batch(
        solver,
        batch,
        work,
        device=data.device,
        lengths=data.lengths,
        progress=options.progress,
    )
    if solver.family.order != family.order:  # NumPy slices without compiling.
        c = np.asarray(solved.c)[..., : family.basis.size]
        solved = solved._replace(c=jax.device_put(c, data.device))
    elif len(family.shape) > 1:
        solved = solved._replace(c=solved.c.reshape(batch + family.shape))
    fit = assemble(
        family,
        solved,
        _for_each(orders, batch),
        edges=_for_each(data.edges, batch),
        penalty=_for_each(penalty, batch, 0),
        transform=_for_each(data.transform, batch, 2),
    )
    # Starts or axes may have put other axes before the labelled one.
    labelled = data.labels and len(batch) == len(data.batch)
    return fit.with_labels(data.labels or ()) if labelled else fit


def _with_order_padded(solver: Solver, batch: Shape, work: Work) -> tuple[Solver, Work]:
    """Small work at one of a few orders, with the coefficients above its own masked."""
    family, (order, *_) = solver.family, solver.family.order
    padded = next((m for m in _PADDED_ORDERS if m >= order), order)
    if not (
        padded > order
        and family.concave
        and solver.step in _OUR_STEPS
        and padding.is_small(solver, math.prod(batch), work.length)
        and starts_on_host(batch, work)
    ):
        return solver, work
    if work.own.init is not None:
        init = padding.resized(work.own.init, padded + 1)
        work = work._replace(own=work.own._replace(init=init))
    return dataclasses.replace(solver, family=family.at((padded,))), work


def _check_sizes(solver: Solver, batch: Shape, n: int) -> None:
    basis, size = solver.family.basis, math.prod(solver.family.shape)
    kept = 2 * size + solver.n_starts + 3 * solver.history
    checks.size("the result", math.prod(batch) * kept)
    table = min(n * basis.rows, basis.largest_table)
    working = 64 * (basis.size**2 + size) + table + 3 * solver.history
    checks.size("the search from n_starts starts", starts_at_once(solver) * working)


def _init(family: Family[Any], init: Any, dtype: np.dtype) -> AnyArray | None:
    if init is None:
        return None
    shape = family.shape
    c = checks.coefficients("init", checks.as_data("init", init, "fiuc"), len(shape))
    if c.shape[-len(shape) :] != shape:
        raise ValueError(
            f"init must end in the shape {shape} of this order, not {c.shape}"
        )
    unit = checks.unit_vectors(c, len(shape), dtype)
    return unit.reshape(*c.shape[: -len(shape)], -1)


def _for_each(row: AnyArray | None, batch: Shape, ndim: int = 1) -> AnyArray | None:
    """``row`` repeated over the batch, so that every leaf of a fit has its axes."""
    if row is None:
        return None
    return checks.namespace(row).broadcast_to(row, batch + row.shape[row.ndim - ndim :])
