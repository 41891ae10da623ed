"""From checked data and options to a `Fit`."""

import math

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._batch import padding
from jaxnnts._batch.routes import map_batch, starts_on_host
from jaxnnts._batch.task import Shape, Size, Work, aligned
from jaxnnts._fitting.kernel_solver import KernelSolver, suits_kernel
from jaxnnts._fitting.options import Options
from jaxnnts._fitting.result import AnyFit, assemble
from jaxnnts._fitting.solver import PerDataSet, Score, Solver, Validator
from jaxnnts._inputs.data import EXTRAS, DataSets
from jaxnnts._models.exposure.gram import Gram, gram_of
from jaxnnts._models.exposure.reading import as_given
from jaxnnts._models.model import Model
from jaxnnts.core._options import Method
from jaxnnts.core._search import starts_at_once
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

_MOST_PADDED = 2**27  # Numbers in the matrices of all the fits.
_MOST_WHITENED = 64  # A Gram matrix is too dear to pad to a higher order.
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))


def run(
    model: Model,
    data: DataSets,
    options: Options,
    orders: AnyArray | None = None,
) -> AnyFit:
    """Fit ``model``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    solver, batch, work = _prepared(Solver, model, data, options, orders)
    solved = map_batch(
        solver,
        batch,
        work,
        home=data.home,
        lengths=data.lengths,
        progress=options.progress,
    )

    c, shape = solved.c, model.shape
    if c.shape[-1] > math.prod(shape):  # NumPy slices without compiling.
        c = jax.device_put(np.asarray(c)[..., : math.prod(shape)], data.home)
    given = {
        k: _for_each(v if EXTRAS[k] else v.astype(data.x.dtype), batch, EXTRAS[k])
        for k, v in data.extras.items()
    }
    fields = solved._asdict() | given | solved.extras
    fields["c"] = c.reshape(batch + shape) if len(shape) > 1 else c
    if data.exposure is not None:
        fields["exposure"] = as_given(model.space, data.exposure, batch)
    fit = assemble(
        model, fields, None if orders is None else _for_each(orders, batch, 1)
    )
    # Starts or extras may have put other axes before the labelled one.
    labelled = data.labels and len(batch) == len(data.batch)
    return fit.with_labels(data.labels or ()) if labelled else fit


def held_out_score(
    model: Model, data: DataSets, held: np.ndarray, options: Options, orders: np.ndarray
) -> Score:
    """Fit as `run` does, and give only the log-likelihood of the weights ``held``."""
    solver, batch, work = _prepared(Validator, model, data, options, orders)
    slots = *work.slots, aligned(held.astype(data.x.dtype), batch, 1)
    work = work._replace(slots=slots)
    return map_batch(solver, batch, work, home=data.home, progress=options.progress)


def _prepared(
    kind: type[Solver],
    model: Model,
    data: DataSets,
    options: Options,
    orders: AnyArray | None,
) -> tuple[Solver, Shape, Work]:
    """The task to run, the batch, and its arrays."""
    dtype = data.x.dtype
    method, settings = options.configure(model, dtype)
    each = np.array(model.space.order, np.int32) if orders is None else orders
    init = _init(model.shape, options.init, dtype)
    scalars = {k: v.astype(dtype) for k, v in data.extras.items() if not EXTRAS[k]}
    batch = checks.broadcast(
        data=data.batch,
        init=() if init is None else init.shape[:-1],
        **{name: value.shape for name, value in scalars.items()},
        order=each.shape[:-1],
    )
    own = PerDataSet(
        aligned(each, batch, 1),
        None if init is None else aligned(init, batch, 1),
        {name: aligned(value, batch, 0) for name, value in scalars.items()},
    )
    slots = aligned(data.stacked, batch, 2), aligned(data.weights, batch, 1)
    work = Work(slots, own, (np.array(model.space.period, dtype), settings, {}))

    rows, omit_nan = math.prod(batch), options.nan_policy == "omit"
    exposed = data.exposure is not None
    if kind is Solver and suits_kernel(model, method, settings, work.length):
        kind = KernelSolver
    size = _size(model, method, exposed)
    _check_sizes(model, method, rows, work.length)
    # Most work waits mainly for the compiler, so it runs at one of a few orders.
    if starts_on_host(batch, work) and padding.is_small(size, rows, work.length):
        coarse = _padded(model, method, exposed)
        if rows * (larger := _size(coarse, method, exposed)).fixed <= _MOST_PADDED:
            model, size = coarse, larger
            if own.init is not None:
                longer = padding.resized(own.init, math.prod(model.shape))
                work = work._replace(own=own._replace(init=longer))
    if data.exposure is not None:
        work = _with_gram(work, batch, gram_of(model.space, data.exposure))
    solver = kind(model.density, model.rank, model.basis, method, omit_nan, size)
    return solver, batch, work


def _with_gram(work: Work, batch: Shape, gram: Gram) -> Work:
    """What a whole batch shares is whitened once for a block, and not for each fit."""
    each = Gram(aligned(gram.matrix, batch, 2), aligned(gram.total, batch, 0))
    own, common = work.own._replace(exposure=each), {}
    for name in () if gram.total.ndim else ("exposure", "orders", "extras"):
        part = getattr(own, name)
        if all(math.prod(a.shape[: len(batch)]) == 1 for a in jax.tree.leaves(part)):
            common[name] = jax.tree.map(lambda a: a[(0,) * len(batch) + (...,)], part)
    own = own._replace(**dict.fromkeys(common))
    return Work(work.slots, own, (*work.shared[:2], common))


@checks.remembered
def _padded(model: Model, method: Method, exposed: bool) -> Model:
    """At the next padded order, where ``c`` is masked."""
    order, *others = model.space.order
    ours = method.automatic or (model.is_concave and method.step in _OUR_STEPS)
    if others or not model.space.notation.periodic or not ours:
        return model
    coarse = next((m for m in model.family.padded_orders if m >= order), order)
    return model if exposed and coarse > _MOST_WHITENED else model.at((coarse,))


@checks.remembered
def _size(model: Model, method: Method, exposed: bool) -> Size:
    one = model.family.size(model.basis)
    return one._replace(
        fixed=max(one.fixed, 2 * model.basis.size**2 * exposed),
        copies=one.copies * model.rank * _starts_at_once(model, method),
        uneven=not method.step.curvature,
    )


def _starts_at_once(model: Model, method: Method) -> int:
    return starts_at_once(method.n_starts, model.bound_closes and model.rank == 1)


def _check_sizes(model: Model, method: Method, rows: int, n: int) -> None:
    size = math.prod(model.shape)
    checks.size("the result", rows * (2 * size + method.n_starts + 3 * method.history))
    if method.n_starts:
        one = model.family.size(model.basis)
        table = min(n * one.per_slot, one.largest_table)
        working = 8 * one.fixed + 64 * size + table + 3 * method.history
        count = _starts_at_once(model, method)
        checks.size("the search from n_starts starts", count * working)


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
