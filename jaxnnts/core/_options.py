"""The options of a search, checked, and sorted into the static and the rest."""

from typing import Literal, NamedTuple

import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts.optim._loop import Step, default_tolerance
from jaxnnts.optim._newton import newton
from jaxnnts.optim._scoring import scoring

MethodName = Literal["auto", "newton", "scoring"]
# Random starts where local maxima are real: for one square, and for several.
STARTS_FOR_ONE, STARTS_FOR_SEVERAL = 64, 16
_STEPS = {"auto": newton(), "newton": newton(), "scoring": scoring()}


class Method(NamedTuple):
    """The static options. A new one is a new compilation.

    Attributes:
        step: The optimizer's step.
        automatic: Whether the caller left the route to us, so that shortcuts are fair.
        n_starts: How many starts there are, or 0 for one that is not random.
        history: How many entries of history to record.
    """

    step: Step
    automatic: bool
    n_starts: int
    history: int


class Settings(NamedTuple):
    """The options that can change without a new compilation."""

    tol: AnyArray
    max_iter: AnyArray
    key: Array | None


class Search(NamedTuple):
    """All the options, as the search of one problem sees them."""

    method: Method
    tol: Array
    max_iter: Array
    key: Array | None
    init: Array | None

    @property
    def takes_shortcuts(self) -> bool:
        return self.method.automatic and self.init is None


def configure(
    dtype: np.dtype,
    default_starts: int,
    method: MethodName | Step,
    n_starts: int | None,
    key: Array | None,
    tol: float | None,
    max_iter: int | None,
    history: bool,
) -> tuple[Method, Settings]:
    """Check a caller's options, which `maximize` describes."""
    options = method, n_starts, tol, max_iter, history
    chosen, settings = _configure(dtype, default_starts, *options)
    if chosen.n_starts or key is not None:
        key = checks.random_key(key)
    return chosen, settings._replace(key=key) if chosen.n_starts else settings


@checks.remembered
def _configure(
    dtype: np.dtype,
    default_starts: int,
    method: MethodName | Step,
    n_starts: int | None,
    tol: float | None,
    max_iter: int | None,
    history: bool,
) -> tuple[Method, Settings]:
    named = not isinstance(method, Step)
    step = _STEPS[checks.choice("method", method, _STEPS)] if named else method
    assert isinstance(step, Step)
    limit = step.max_iter if max_iter is None else checks.integer("max_iter", max_iter)
    automatic = method == "auto" and n_starts is None and not history
    if n_starts is not None:
        default_starts = checks.integer("n_starts", n_starts, 1)
    usual = default_tolerance(np.zeros((), dtype))
    tolerance = np.array(usual if tol is None else checks.tolerance(tol), dtype)
    return (
        Method(step, automatic, default_starts, limit + 1 if history else 0),
        Settings(tolerance, np.array(limit, np.int32), None),
    )
