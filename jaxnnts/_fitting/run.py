"""From checked data and options to a `Fit`, by the route that suits the data."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._fitting.batching import solve_batch, starts_at_once
from jaxnnts._fitting.dispatch import solve_on_host
from jaxnnts._fitting.model import Model
from jaxnnts._fitting.problem import Problem, Recipe, Settings
from jaxnnts._fitting.result import Fit
from jaxnnts._fitting.sharding import find_layout, solve_sharded
from jaxnnts._fitting.status import Status
from jaxnnts._models.observations import Observations, cast_angles, check_size
from jaxnnts.optim import Step, newton, scoring
from jaxnnts.optim._loop import default_tolerance

_STEPS = {"auto": newton(), "newton": newton(), "scoring": scoring()}
# Enough to meet every known best value off the circle many times over.
_SEARCH_STARTS = 64


@dataclasses.dataclass
class Options:
    """The keywords that every fitting function takes; `fit` describes them."""

    method: str | Step = "auto"
    n_starts: int | None = None
    init: Any = None
    key: Any = None
    tol: float | None = None
    max_iter: int | None = None
    nan_policy: str = "raise"
    history: bool = False
    progress: bool = False

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Options":
        for name in keywords.keys() - cls.__annotations__.keys():
            known = ", ".join(cls.__annotations__)
            raise TypeError(f"unexpected keyword {name!r}; fitting options are {known}")
        return cls(**keywords)


def run(
    model: Model,
    data: Observations,
    options: Options,
    *,
    orders: Any = None,
    axis: Any = None,
    edges: Any = None,
) -> Fit:
    """Fit ``model``, or the lower ``orders`` ``(..., d)`` that the batch ends with."""
    dtype = data.x.dtype
    recipe, settings = _configure(
        model,
        dtype,
        options.method,
        options.n_starts,
        options.init is not None,
        options.tol,
        options.max_iter,
        options.nan_policy,
        options.history,
    )
    if recipe.n_starts or options.key is not None:
        key = checks.random_key(options.key)
        settings = settings._replace(key=key if recipe.n_starts else None)
    problem = Problem(
        data.x,
        data.weights,
        np.array(model.order, np.int32) if orders is None else orders,
        _init(model, options.init, dtype),
        None if axis is None else _axis(axis, model, dtype),
    )
    batch = checks.broadcast(
        data=data.batch,
        init=() if problem.init is None else problem.init.shape[:-1],
        axis=() if problem.axis is None else problem.axis.shape,
        order=problem.orders.shape[:-1],
    )
    basis = recipe.basis
    kept = 2 * basis.size + recipe.n_starts + 3 * recipe.history
    check_size("the result", math.prod(batch) * kept)
    table = min(data.x.shape[-1] * basis.rows, 2**21)
    working = 64 * basis.size**2 + table + 3 * recipe.history
    check_size("the search from n_starts starts", starts_at_once(recipe) * working)

    if layout := find_layout(batch, problem):
        solved = solve_sharded(layout, recipe, batch, problem, settings)
    elif checks.namespace(*problem) is np and not is_traced(settings.key):
        solved = solve_on_host(
            recipe, batch, problem, settings, data.lengths, options.progress
        )
    else:
        solved = solve_batch(recipe, batch, problem, settings)

    fields = solved._asdict()
    fields["_starts"] = fields.pop("starts")
    if len(basis.shape) > 1:
        fields["c"] = solved.c.reshape(batch + basis.shape)
    if edges is not None:
        edges = _for_each(checks.as_array("edges", edges).astype(dtype), batch)
    if orders is not None:
        orders = _for_each(orders, batch)
    return Fit(**fields, edges=edges, _orders=orders, _model=model)


def warn_unless_converged(fit: Fit) -> None:
    """Warn of the fits that did not converge, if their status is concrete."""
    if is_traced(fit.status):
        return
    status = checks.fetch(fit.status)
    if int(status.max() if status.ndim else status) <= Status.BEST_FOUND:
        return
    failed = np.argwhere(status > Status.BEST_FOUND)
    first = tuple(failed[0].tolist())
    which = "the fit"
    if status.ndim:
        which = (
            f"{len(failed)} of {status.size} fits, the first at index {list(first)},"
        )
    gap = checks.fetch(fit.gap)[first]
    checks.warn(
        f"{which} did not converge (gap {gap:.2g}): {Status(status[first]).message}"
    )


@checks.remembered
def _configure(
    model: Model,
    dtype: np.dtype,
    method: str | Step,
    n_starts: int | None,
    has_init: bool,
    tol: float | None,
    max_iter: int | None,
    nan_policy: str,
    history: bool,
) -> tuple[Recipe, Settings]:
    step = (
        method
        if isinstance(method, Step)
        else _STEPS[checks.choice("method", method, _STEPS)]
    )
    max_iter = (
        step.max_iter if max_iter is None else checks.integer("max_iter", max_iter)
    )
    if n_starts is not None:
        n_starts = checks.integer("n_starts", n_starts, 1)
    elif len(model.order) > 1 and not has_init:
        n_starts = _SEARCH_STARTS
    period = np.array(model.period, dtype)
    tol = default_tolerance(period) if tol is None else checks.tolerance(tol)
    recipe = Recipe(
        basis=model.basis,
        step=step,
        autodiff=method == "newton",
        n_starts=n_starts or 0,
        history=max_iter + 1 if history else 0,
        omit_nan=nan_policy == "omit",
        symmetric=model.family == "symmetric",
    )
    return recipe, Settings(
        period, np.array(tol, dtype), np.array(max_iter, np.int32), None
    )


def _init(model: Model, init: Any, dtype: np.dtype) -> checks.AnyArray | None:
    if init is None:
        return None
    shape = model.basis.shape
    c = checks.coefficients("init", init, len(shape))
    if c.shape[-len(shape) :] != shape:
        raise ValueError(
            f"init must end in the shape {shape} of this order, not {c.shape}"
        )
    unit = checks.unit_vectors(c, len(shape), dtype)
    return checks.as_array("init", unit, "c").reshape(*c.shape[: -len(shape)], -1)


def _axis(axis: Any, model: Model, dtype: np.dtype) -> checks.AnyArray:
    axis = checks.as_array("axis", axis, "fiu")
    finite = checks.namespace(axis).isfinite(axis)
    checks.require(finite, "axis", axis, "is {value}, but must be finite")
    return cast_angles(axis, model.period[0], dtype)


def _for_each(row: checks.AnyArray, batch: tuple[int, ...]) -> Any:
    """``row`` repeated over the batch, so that every leaf of a fit has its axes."""
    xp = checks.namespace(row)
    return xp.broadcast_to(row, batch + row.shape[-1:])
