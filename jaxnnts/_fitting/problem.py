"""What goes into the fit of one data set, and what comes out."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

from jax import Array

from jaxnnts._checks import AnyArray
from jaxnnts._likelihood.bases import Basis
from jaxnnts._models.densities.base import Density
from jaxnnts.optim._loop import History, Step
from jaxnnts.optim._newton import newton

_NEWTON = newton()


@dataclasses.dataclass(frozen=True)
class Problem:
    """The static part: a new one is a new compilation.

    Attributes:
        density: Its period is 2π, since `Settings` has the caller's.
        basis: How a slot becomes a matrix.
        step: The optimizer's step.
        autodiff: Take derivatives by autodiff and not in closed form.
        n_starts: How many starts, or 0 for one that is not random.
        history: Entries of history to record.
        omit_nan: Drop NaN observations and count them.
        shortcut_only: Leave out what few data sets need: the moving of roots, or
            Newton's steps after first-order ones. `Solution.finished` says if that did.
    """

    density: Density
    basis: Basis
    step: Step = _NEWTON
    autodiff: bool = False
    n_starts: int = 0
    history: int = 0
    omit_nan: bool = False
    shortcut_only: bool = False

    @property
    def is_newton(self) -> bool:
        """Whether the step is ours, which needs only products with the Hessian."""
        return self.step == _NEWTON

    @property
    def may_warm_up(self) -> bool:
        """Whether this is ``method="auto"`` from one start, with no history to keep."""
        return self.is_newton and not (self.autodiff or self.history or self.n_starts)

    @property
    def takes_first_order_steps(self) -> bool:
        """Whether those come first, and Newton's only if they are not enough."""
        return self.may_warm_up and self.density.search.first_order

    @property
    def may_leave_out_newton(self) -> bool:
        """Whether Newton's steps would follow those, but are seldom needed."""
        return self.takes_first_order_steps and self.density.search.newton


class PerDataSet(NamedTuple):
    """What else differs between data sets: ``(d,)``, ``(N,)`` and scalars."""

    orders: AnyArray
    init: AnyArray | None
    extras: Mapping[str, AnyArray]


class Settings(NamedTuple):
    """What data sets share, and can change without a new compilation."""

    period: Array
    tol: Array
    max_iter: Array
    key: Array | None


class Solution(NamedTuple):
    """What the solver finds. All but the last two are fields of `Fit`."""

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    n: Array
    n_omitted: Array
    history: History | None
    starts: Array | None
    extras: Mapping[str, AnyArray]
    finished: Array | None = None
