"""From checked data and a caller's options to a `Fit`."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Literal, TypedDict

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, resized
from jaxnnts._base.devices import fetch
from jaxnnts._base.status import Status
from jaxnnts._batch.chunks import Layout, Shape, Size, Work, aligned
from jaxnnts._batch.host import is_small
from jaxnnts._batch.routes import map_batch, starts_on_host
from jaxnnts._fitting.result import AnyFit, assemble
from jaxnnts._fitting.solver import (
    PerDataSet,
    Score,
    Shared,
    fit_block,
    fit_one,
    retrace_fit,
    score_one,
)
from jaxnnts._inputs.data import EXTRAS, DataSets, Dim, Labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._kernel.solve import size_in_kernel
from jaxnnts._models.exposure.gram import Gram, gram_of
from jaxnnts._models.exposure.reading import as_given
from jaxnnts._models.model import Model
from jaxnnts.core._search import Method, MethodName, Search, configure, starts_at_once
from jaxnnts.optim._loop import Step
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

NanPolicy = Literal["raise", "omit", "propagate", "keep_init"]


_NO_EXPOSURE = (
    "this function takes no exposure=. A regression would need an exposure for each "
    "row, and a test of independence has no exact null under one. On the sphere, use "
    "fit_directions, which takes it"
)

_MOST_PADDED = 2**27  # Numbers in the matrices of all the fits.
_MOST_WHITENED = 64  # A Gram matrix is too dear to pad to a higher order.
# Near these the generic solver catches up with the kernel, or its restarts grow long.
_HIGHEST_ORDER, _MOST_ANGLES = 24, 2**14
_HIGHEST_FOR_ARCS, _MOST_ARC_WORK = 16, 10_000  # Arcs times coefficients.
# A caller's own step sees vectors of the order that was asked for.
_OUR_STEPS = (newton(), scoring(), scoring(published=True))


class SolverKeywords(TypedDict, total=False):
    """What applies to any fit."""

    method: MethodName | Step
    n_starts: int | None
    tol: float | None
    max_iter: int | None
    history: bool
    progress: bool


class RefitKeywords(SolverKeywords, total=False):
    """For resampling, whose own ``key`` makes the draws."""

    init: ArrayLike | None
    nan_policy: NanPolicy


class SelectKeywords(SolverKeywords, total=False):
    """For many orders at once, which no one start suits."""

    key: Array | None
    nan_policy: NanPolicy


class FitKeywords(RefitKeywords, SelectKeywords, total=False):
    """All of them."""


class DataKeywords(SelectKeywords, total=False):
    """With what every family's data may come with, for the overloads of a function."""

    dim: Dim | None
    weights: Data | None
    exposure: Exposure | None
    clusters: Labels | None


@dataclasses.dataclass
class Options:
    """`FitKeywords`, with their defaults."""

    method: MethodName | Step = "auto"
    n_starts: int | None = None
    init: ArrayLike | None = None
    key: Array | None = None
    tol: float | None = None
    max_iter: int | None = None
    nan_policy: NanPolicy = "raise"
    history: bool = False
    progress: bool = False

    @property
    def expected(self) -> Status | None:
        """The failing status that the caller has asked for, and needs no warning of."""
        return Status.NO_DATA if self.nan_policy in ("omit", "keep_init") else None

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> "Options":
        if "exposure" in keywords:
            raise TypeError(_NO_EXPOSURE)
        for name in keywords.keys() - FitKeywords.__annotations__.keys():
            known = ", ".join(FitKeywords.__annotations__)
            raise TypeError(f"unexpected keyword {name!r}; fitting options are {known}")
        return cls(**keywords)  # type: ignore[arg-type]

    def for_rows(self, rows: np.ndarray, batch: Shape, model: Model) -> "Options":
        """For some data sets, by their places in the flattened ``batch``."""
        if self.init is None:
            return self
        each = np.broadcast_to(self.init, batch + model.shape)
        return dataclasses.replace(self, init=each[np.unravel_index(rows, batch)])

    def configure(self, model: Model, dtype: np.dtype) -> Search:
        """Check the options."""
        starts = model.starts if self.init is None else 0
        limits = self.tol, self.max_iter, self.history
        return configure(dtype, starts, self.method, self.n_starts, self.key, *limits)


def run(
    model: Model, data: DataSets, options: Options, orders: AnyArray | None = None
) -> AnyFit:
    """Fit ``model``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    batch, work, size = _prepared(model, data, options, orders)
    f, layout = fit_one, _layout(work.shared.search)
    if suits_kernel(model, work.shared.search, work.length):
        f, layout = fit_block, "in lanes"
        size = size_in_kernel(work.shared.basis.size, model.observation.arcs)
    solved = map_batch(
        f,
        batch,
        work,
        size,
        retrace=retrace_fit,
        layout=layout,
        home=data.home,
        lengths=data.lengths,
        progress=options.progress,
    )

    c, shape = solved.c, model.shape
    if c.shape[-1] > math.prod(shape):  # NumPy slices without compiling.
        c = jax.device_put(fetch(c)[..., : math.prod(shape)], data.home)
    given = {
        k: _for_each(v if EXTRAS[k] else v.astype(data.x.dtype), batch, EXTRAS[k])
        for k, v in data.extras.items()
    }
    fields = solved._asdict() | given | solved.extras
    fields["c"] = c.reshape(batch + shape) if len(shape) > 1 else c
    if data.exposure is not None:
        fields["exposure"] = as_given(model.space, data.exposure, batch)
    each = None if orders is None else _for_each(orders, batch, 1)
    return assemble(model, fields, each)


def held_out_score(
    model: Model, data: DataSets, held: np.ndarray, options: Options, orders: np.ndarray
) -> Score:
    """Fit as `run` does, and give only the log-likelihood of the weights ``held``."""
    batch, work, size = _prepared(model, data, options, orders)
    slots = *work.slots, aligned(held.astype(data.x.dtype), batch, 1)
    work = work._replace(slots=slots)
    layout, shown = _layout(work.shared.search), options.progress
    return map_batch(
        score_one, batch, work, size, layout=layout, home=data.home, progress=shown
    )


def suits_kernel(model: Model, search: Search, n: int) -> bool:
    """Whether data sets of ``n`` slots go to the kernel, and not the generic solver."""
    order, method = model.space.order[0], search.method
    if model.observation.arcs:
        small = order <= _HIGHEST_FOR_ARCS and n * (order + 1) <= _MOST_ARC_WORK
    else:
        small = order <= _HIGHEST_ORDER and n <= _MOST_ANGLES
    # The kernel's vector is canonical only once its search has run to the end.
    to_the_end = bool(search.max_iter >= method.step.max_iter)
    free = model.density == "free" and len(model.space.order) == 1
    return free and method.automatic and small and to_the_end


def _layout(search: Search) -> Layout:
    return "mapped" if search.method.step.curvature else "in turn"


def _prepared(
    model: Model, data: DataSets, options: Options, orders: AnyArray | None
) -> tuple[Shape, Work, Size]:
    """The batch, its arrays, and how much one fit works on."""
    dtype = data.x.dtype
    search = options.configure(model, dtype)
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
    rows, n = math.prod(batch), data.weights.shape[-1]
    exposed, method = data.exposure is not None, search.method
    _check_sizes(model, method, rows, n)
    # Most work waits mainly for the compiler, so it runs at one of a few orders.
    size = _size(model, method, exposed)
    if is_small(size, rows, n) and starts_on_host(batch, Work(slots, own, None)):
        coarse = _padded(model, method, exposed)
        coarse_size = _size(coarse, method, exposed)
        if rows * coarse_size.fixed <= _MOST_PADDED:
            model, size = coarse, coarse_size
            if own.init is not None:
                own = own._replace(init=resized(own.init, math.prod(model.shape)))
    if data.exposure is not None:
        matrix, total = gram_of(model.space, data.exposure)
        gram = Gram(aligned(matrix, batch, 2), aligned(total, batch, 0))
        own = own._replace(exposure=gram)
    static = model.density, model.rank, options.nan_policy == "omit", model.basis
    shared = Shared(*static, np.array(model.space.period, dtype), search)
    return batch, Work(slots, own, shared), size


def _padded(model: Model, method: Method, exposed: bool) -> Model:
    """At the next padded order, where ``c`` is masked."""
    order, *others = model.space.order
    ours = method.automatic or (model.is_concave and method.step in _OUR_STEPS)
    if others or not model.space.notation.periodic or not ours:
        return model
    coarse = next((m for m in model.family.padded_orders if m >= order), order)
    return model if exposed and coarse > _MOST_WHITENED else model.at((coarse,))


def _size(model: Model, method: Method, exposed: bool) -> Size:
    one = model.family.size(model.basis)
    fixed = max(one.fixed, 2 * model.basis.size**2 * exposed)
    copies = model.family.copies * model.rank * _starts_at_once(model, method)
    return Size(one.per_slot, fixed, copies)


def _starts_at_once(model: Model, method: Method) -> int:
    return starts_at_once(method.n_starts, model.bound_closes and model.rank == 1)


def _check_sizes(model: Model, method: Method, rows: int, n: int) -> None:
    size = math.prod(model.shape)
    checks.size("the result", rows * (2 * size + method.n_starts + 3 * method.history))
    if method.n_starts:
        one = model.family.size(model.basis)
        table = min(n * one.per_slot, model.basis.largest_table)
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
