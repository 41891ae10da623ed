"""From checked data and options to a `Fit`."""

import dataclasses
import functools
import math
from typing import NamedTuple

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._execution import padding
from jaxnnts._execution.routes import map_batch, starts_on_host
from jaxnnts._execution.task import Shape, Tree, Work
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.problem import PerDataSet, Solution
from jaxnnts._fitting.result import AnyFit, assemble
from jaxnnts._fitting.search import starts_at_once
from jaxnnts._fitting.solver import Solver
from jaxnnts._fitting.validator import Score, Validator
from jaxnnts._inputs.data import EXTRAS, DataSets
from jaxnnts._models.model import Model
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

_MOST_PADDED = 2**27  # Numbers in the matrices of all the fits.
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))


def run(
    model: Model, data: DataSets, options: Options, orders: AnyArray | None = None
) -> AnyFit:
    """Fit ``model``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    job = _Job.of(model, data, options, orders)
    solved, batch, shape = job.solved(), job.batch, model.density.shape
    if len(shape) > 1:
        solved = solved._replace(c=solved.c.reshape(batch + shape))
    given = {k: _for_each(v, batch, EXTRAS[k]) for k, v in job.data.extras.items()}
    solved = solved._replace(extras={**given, **solved.extras})
    each = None if orders is None else _for_each(orders, batch, 1)
    fit = assemble(model, solved, each)
    # Starts or extras may have put other axes before the labelled one.
    labelled = data.labels and len(batch) == len(data.batch)
    return fit.with_labels(data.labels or ()) if labelled else fit


def held_out_score(
    model: Model, data: DataSets, held: np.ndarray, options: Options, orders: np.ndarray
) -> Score:
    """Fit as `run` does, and give only the log-likelihood of the weights ``held``."""
    job = _Job.of(model, data, options, orders)
    fields = {f.name: getattr(job.solver, f.name) for f in dataclasses.fields(Solver)}
    fields["basis"] = job.solver.basis.rough()
    slots = *job.work.slots, _aligned(held.astype(data.x.dtype), job.batch, 1)
    job = job._replace(work=job.work._replace(slots=slots))
    return job.mapped(_shortcut(Validator(**fields)))


class _Job(NamedTuple):
    """A batch to fit."""

    model: Model
    solver: Solver
    data: DataSets
    batch: Shape
    work: Work
    options: Options
    on_host: bool

    @classmethod
    def of(
        cls, model: Model, data: DataSets, options: Options, orders: AnyArray | None
    ) -> "_Job":
        dtype = data.x.dtype
        solver, settings = options.configure(model, dtype)
        each = np.array(model.space.order, np.int32) if orders is None else orders
        init = _init(model.density.shape, options.init, dtype)
        scalars = {k: v.astype(dtype) for k, v in data.extras.items() if not EXTRAS[k]}
        batch = checks.broadcast(
            data=data.batch,
            init=() if init is None else init.shape[:-1],
            **{name: value.shape for name, value in scalars.items()},
            order=each.shape[:-1],
        )
        _check_sizes(solver, batch, data.x.shape[-1])
        own = PerDataSet(
            _aligned(each, batch, 1),
            None if init is None else _aligned(init, batch, 1),
            {name: _aligned(value, batch, 0) for name, value in scalars.items()},
        )
        slots = _aligned(data.stacked, batch, 2), _aligned(data.weights, batch, 1)
        data = data.with_extras(**scalars) if scalars else data
        work = Work(slots, own, settings)
        return cls(
            model, solver, data, batch, work, options, starts_on_host(batch, work)
        )

    def solved(self) -> Solution:
        """By a shorter program first, where the whole is seldom needed.

        Our start leads to a vector of minimum phase some 99 times in 100. Not compiling
        the search for roots then saves a fifth of the wait for a first `select`, and
        not compiling Newton's steps over half of that for a smooth fit.
        """
        solver, few = self.solver, math.prod(self.batch) <= padding.FEW
        roots = few and solver.may_warm_up and solver.density.search.minimum_phase
        shorter = (roots and self._is_small) or solver.may_leave_out_newton
        if not (shorter and self.on_host):
            return self._trimmed(self.mapped(solver))
        first = self._trimmed(self.mapped(_shortcut(solver)))
        if (finished := fetch(first.finished)).all() or self.options.shortcut_only:
            return first
        whole = jax.tree.map(lambda a: fetch(a).copy(), first._replace(finished=None))
        work = self.work.map(lambda a: _for_each(a, self.batch, a.ndim - finished.ndim))
        work = work.map(lambda a: a[~finished])
        rest = self._replace(
            data=self.data._replace(lengths=None),
            batch=work.slots[0].shape[:1],
            work=work,
        )
        part = rest._trimmed(rest.mapped(solver))
        for a, b in zip(jax.tree.leaves(whole), jax.tree.leaves(part), strict=True):
            a[~finished] = fetch(b)
        return jax.device_put(whole, self.data.home)

    def mapped(self, solver: Solver) -> Tree:
        """Small work waits only for the compiler, so it runs at one of a few orders."""
        work = self.work
        if self.on_host and self._is_small:
            padded = _padded(self.model, solver)
            # Padding must not make much of it, as the square of the order could.
            if math.prod(self.batch) * padded.size.fixed <= _MOST_PADDED:
                solver = padded
            if work.own.init is not None:
                init = padding.resized(work.own.init, math.prod(solver.density.shape))
                work = work._replace(own=work.own._replace(init=init))
        return map_batch(
            solver,
            self.batch,
            work,
            home=self.data.home,
            lengths=self.data.lengths,
            progress=self.options.progress,
        )

    @property
    def _is_small(self) -> bool:
        rows = math.prod(self.batch)
        return padding.is_small(self.solver.size, rows, self.work.length)

    def _trimmed(self, solved: Solution) -> Solution:
        size = math.prod(self.model.density.shape)
        if solved.c.shape[-1] == size:
            return solved
        c = np.asarray(solved.c)[..., :size]  # NumPy slices without compiling.
        return solved._replace(c=jax.device_put(c, self.data.home))


@functools.lru_cache(256)
def _shortcut(solver: Solver) -> Solver:
    return dataclasses.replace(solver, shortcut_only=True)


@functools.lru_cache(256)
def _padded(model: Model, solver: Solver) -> Solver:
    """The solver at a higher order, whose further coefficients are masked."""
    if solver.may_leave_out_newton and solver.shortcut_only:
        orders: Shape = (32, 1024)  # These steps cost little at any order.
    elif model.density.search.concave and solver.step in _OUR_STEPS:
        orders = (4, 10, 24, 64)
    else:
        return solver
    (order,) = model.space.order
    padded = model.at((next((m for m in orders if m >= order), order),))
    density = padded.density.in_radians()
    return dataclasses.replace(solver, density=density, basis=padded.basis)


def _aligned(array: AnyArray, batch: Shape, ndim: int) -> AnyArray:
    """With an axis for each of the batch's, before its own ``ndim``."""
    missing = len(batch) + ndim - array.ndim
    return array[(None,) * missing] if missing else array


def _check_sizes(solver: Solver, batch: Shape, n: int) -> None:
    basis, size = solver.basis, math.prod(solver.density.shape)
    kept = 2 * size + solver.n_starts + 3 * solver.history
    checks.size("the result", math.prod(batch) * kept)
    if not solver.density.search.newton:  # It has one start, and its own limit.
        return
    table = min(n * basis.rows, basis.largest_table)
    working = 64 * (basis.largest_array + size) + table + 3 * solver.history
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
