"""The keywords that every fitting function takes; `fit` describes them."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, TypedDict

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._fitting.problem import Settings
from jaxnnts._fitting.solver import Solver
from jaxnnts._models.model import Model
from jaxnnts.optim._loop import Step, default_tolerance
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

Method = Literal["auto", "newton", "scoring"] | Step
NanPolicy = Literal["raise", "omit", "propagate", "keep_init"]

_STEPS = {"auto": newton(), "newton": newton(), "scoring": scoring()}


class SolverKeywords(TypedDict, total=False):
    """What applies to any fit."""

    method: Method
    n_starts: int | None
    tol: float | None
    max_iter: int | None
    history: bool
    progress: bool


class RefitKeywords(SolverKeywords, total=False):
    """For resampling, whose own ``key`` makes the draws."""

    init: ArrayLike | None


class SelectKeywords(SolverKeywords, total=False):
    """For many orders at once, which no one start suits."""

    key: Array | None
    nan_policy: NanPolicy


class FitKeywords(RefitKeywords, SelectKeywords, total=False):
    """All of them."""


@dataclasses.dataclass
class Options:
    """`FitKeywords`, with their defaults."""

    method: Method = "auto"
    n_starts: int | None = None
    init: ArrayLike | None = None
    key: Array | None = None
    tol: float | None = None
    max_iter: int | None = None
    nan_policy: NanPolicy = "raise"
    history: bool = False
    progress: bool = False
    # Not a caller's: stop after any first-order steps, whether or not they were enough.
    shortcut_only: bool = dataclasses.field(default=False, kw_only=True)

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        for name in keywords.keys() - FitKeywords.__annotations__.keys():
            known = ", ".join(FitKeywords.__annotations__)
            raise TypeError(f"unexpected keyword {name!r}; fitting options are {known}")
        return cls(**keywords)

    def configure(self, model: Model, dtype: np.dtype) -> tuple[Solver, Settings]:
        """Check the options, and sort them into the static and the rest."""
        solver, settings = _configure(
            model,
            dtype,
            self.method,
            self.n_starts,
            self.init is not None,
            self.tol,
            self.max_iter,
            self.nan_policy,
            self.history,
        )
        if solver.n_starts or self.key is not None:
            key = checks.random_key(self.key)
            settings = settings._replace(key=key if solver.n_starts else None)
        return solver, settings


@checks.remembered
def _configure(
    model: Model,
    dtype: np.dtype,
    method: Method,
    n_starts: int | None,
    has_init: bool,
    tol: float | None,
    max_iter: int | None,
    nan_policy: str,
    history: bool,
) -> tuple[Solver, Settings]:
    step = (
        method
        if isinstance(method, Step)
        else _STEPS[checks.choice("method", method, _STEPS)]
    )
    if not model.density.search.newton and (method != "auto" or n_starts or history):
        raise ValueError(
            "a smooth fit of several coordinates has its own steps, which reach the "
            "maximum from one start: it takes no method, n_starts or history"
        )
    if not model.density.search.newton and has_init:
        raise TypeError("a smooth fit of several coordinates takes no init")
    max_iter = (
        step.max_iter if max_iter is None else checks.integer("max_iter", max_iter)
    )
    if n_starts is not None:
        n_starts = checks.integer("n_starts", n_starts, 1)
    elif not has_init:
        n_starts = model.density.search.starts
    period = np.array(model.space.period, dtype)
    tol = default_tolerance(period) if tol is None else checks.tolerance(tol)
    solver = Solver(
        density=model.density.in_radians(),
        basis=model.basis,
        step=step,
        autodiff=method == "newton",
        n_starts=n_starts or 0,
        history=max_iter + 1 if history else 0,
        omit_nan=nan_policy == "omit",
    )
    limits = np.array(tol, dtype), np.array(max_iter, np.int32)
    return solver, Settings(period, *limits, None)  # type: ignore[arg-type]
