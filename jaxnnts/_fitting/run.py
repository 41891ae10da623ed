"""From checked data and options to a `Fit`."""

import dataclasses
import functools
import math

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._execution import padding
from jaxnnts._execution.routes import map_batch, starts_on_host
from jaxnnts._execution.task import Shape, Work
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.problem import PerDataSet, Solution
from jaxnnts._fitting.result import AnyFit, assemble
from jaxnnts._fitting.search import starts_at_once
from jaxnnts._fitting.solver import Solver
from jaxnnts._inputs.data import EXTRAS, DataSets
from jaxnnts._models.model import Model
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

_PADDED_ORDERS = (4, 10, 24, 64)
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))


def run(
    model: Model, data: DataSets, options: Options, orders: AnyArray | None = None
) -> AnyFit:
    """Fit ``model``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    dtype, shape = data.x.dtype, model.density.shape
    solver, settings = options.configure(model, dtype)
    each = np.array(model.space.order, np.int32) if orders is None else orders
    init = _init(shape, options.init, dtype)
    scalars = {k: v.astype(dtype) for k, v in data.extras.items() if not EXTRAS[k]}
    batch = checks.broadcast(
        data=data.batch,
        init=() if init is None else init.shape[:-1],
        **{name: value.shape for name, value in scalars.items()},
        order=each.shape[:-1],
    )
    _check_sizes(solver, batch, data.x.shape[-1])

    def aligned(array: AnyArray, ndim: int) -> AnyArray:
        missing = len(batch) + ndim - array.ndim
        return array[(None,) * missing] if missing else array

    own = PerDataSet(
        aligned(each, 1),
        None if init is None else aligned(init, 1),
        {name: aligned(value, 0) for name, value in scalars.items()},
    )
    work = Work((aligned(data.stacked, 2), aligned(data.weights, 1)), own, settings)
    solve = functools.partial(
        map_batch,
        batch=batch,
        home=data.home,
        lengths=data.lengths,
        progress=options.progress,
    )
    rows = math.prod(batch)
    if padding.is_small(solver.size, rows, work.length) and starts_on_host(batch, work):
        solved = _solve_small(solve, model, solver, work, rows)
    else:
        solved = solve(solver, work=work)

    if solved.c.shape[-1] > math.prod(shape):  # NumPy slices without compiling.
        c = np.asarray(solved.c)[..., : shape[-1]]
        solved = solved._replace(c=jax.device_put(c, data.home))
    elif len(shape) > 1:
        solved = solved._replace(c=solved.c.reshape(batch + shape))
    extras = {**data.extras, **scalars}
    given = {k: _for_each(value, batch, EXTRAS[k]) for k, value in extras.items()}
    solved = solved._replace(extras={**given, **solved.extras})
    fit = assemble(
        model, solved, None if orders is None else _for_each(orders, batch, 1)
    )
    # Starts or extras may have put other axes before the labelled one.
    labelled = data.labels and len(batch) == len(data.batch)
    return fit.with_labels(data.labels or ()) if labelled else fit


def _solve_small(
    solve: functools.partial[Solution],
    model: Model,
    solver: Solver,
    work: Work,
    rows: int,
) -> Solution:
    """Work that waits only for the compiler, and so gets few and short programs."""
    solver, without_roots = _small_solvers(model, solver)
    if work.own.init is not None:
        init = padding.resized(work.own.init, math.prod(solver.density.shape))
        work = work._replace(own=work.own._replace(init=init))
    if without_roots and rows <= padding.FEW:
        solved = solve(without_roots, work=work)
        if fetch(solved.is_canonical).all():
            return solved
    return solve(solver, work=work)


@functools.lru_cache(256)
def _small_solvers(model: Model, solver: Solver) -> tuple[Solver, Solver | None]:
    """The solver at one of a few orders; and the same without the moving of roots.

    Our start leads to a vector of minimum phase some 99 times in 100. Not compiling
    the search for roots then saves a fifth of the wait for a first `select`.
    """
    search, (order, *_) = model.density.search, model.space.order
    if search.concave and solver.step in _OUR_STEPS:
        padded = model.at((next((m for m in _PADDED_ORDERS if m >= order), order),))
        density = padded.density.in_radians()
        solver = dataclasses.replace(solver, density=density, basis=padded.basis)
    if not (search.minimum_phase and solver.may_warm_up):
        return solver, None
    return solver, dataclasses.replace(solver, moves_roots=False)


def _check_sizes(solver: Solver, batch: Shape, n: int) -> None:
    basis, size = solver.basis, math.prod(solver.density.shape)
    kept = 2 * size + solver.n_starts + 3 * solver.history
    checks.size("the result", math.prod(batch) * kept)
    table = min(n * basis.rows, basis.largest_table)
    working = 64 * (basis.size**2 + size) + table + 3 * solver.history
    checks.size("the search from n_starts starts", starts_at_once(solver) * working)


def _init(shape: Shape, init: object, dtype: np.dtype) -> AnyArray | None:
    if init is None:
        return None
    c = checks.coefficients("init", checks.as_data("init", init, "fiuc"), len(shape))
    if c.shape[-len(shape) :] != shape:
        raise ValueError(
            f"init must end in the shape {shape} of this order, not {c.shape}"
        )
    unit = checks.unit_vectors(c, len(shape), dtype)
    return unit.reshape(*c.shape[: -len(shape)], -1)


def _for_each(row: AnyArray, batch: Shape, ndim: int) -> AnyArray:
    """``row`` repeated over the batch, so that every leaf of a fit has its axes."""
    return checks.namespace(row).broadcast_to(row, batch + row.shape[row.ndim - ndim :])
