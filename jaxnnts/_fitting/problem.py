"""What goes into the fit of one data set, and what comes out."""

import dataclasses
from typing import Any, NamedTuple

from jax import Array

from jaxnnts._checks import AnyArray
from jaxnnts._execution.task import Tactics
from jaxnnts._families.base import Family
from jaxnnts.optim._loop import History, Step
from jaxnnts.optim._newton import newton

_NEWTON = newton()


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The static part: a new recipe is a new compilation.

    Attributes:
        family: What is fitted. Its period is 2π, since `Settings` has the caller's.
        step: The optimizer's step.
        autodiff: Take derivatives by autodiff and not in closed form.
        n_starts: How many starts, or 0 for one that is not random.
        history: Entries of history to record.
        omit_nan: Drop NaN observations and count them.
        tactics: How it is run.
    """

    family: Family[Any]
    step: Step
    autodiff: bool
    n_starts: int
    history: int
    omit_nan: bool
    tactics: Tactics = Tactics()  # noqa: RUF009

    @property
    def takes_products(self) -> bool:
        """Whether the step needs only products with the Hessian."""
        return self.step == _NEWTON

    @property
    def tuned(self) -> bool:
        """Whether this is ``method="auto"``, free to take short cuts."""
        return self.takes_products and not (self.autodiff or self.history)


class Particulars(NamedTuple):
    """What else differs between data sets: ``(d,)``, ``(N,)`` and scalars."""

    orders: AnyArray
    init: AnyArray | None
    axis: AnyArray | None
    penalty: AnyArray | None


class Settings(NamedTuple):
    """What data sets share, and can change without a new compilation."""

    period: AnyArray
    tol: AnyArray
    max_iter: AnyArray
    key: Any


class Solution(NamedTuple):
    """The fields of `Fit` that the solver fills in, in its order."""

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    n: Array
    n_omitted: Array
    history: History | None
    axis: Array | None
    starts: Array | None
