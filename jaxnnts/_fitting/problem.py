"""What goes into the fit of one data set, and what comes out."""

import dataclasses
from typing import NamedTuple

from jax import Array

from jaxnnts._checks import AnyArray
from jaxnnts._models.bases import Basis
from jaxnnts.optim import History, Step, newton

_NEWTON = newton()


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The static part: a new recipe is a new compilation.

    Attributes:
        basis: What the observations are.
        step: The optimizer's step.
        autodiff: Take derivatives by autodiff and not in closed form.
        n_starts: How many starts, or 0 for one that is not random.
        history: Entries of history to record.
        omit_nan: Drop NaN observations and count them.
        symmetric: Fit a density that is symmetric about an axis.
        devices: Mesh axes along which each data set is split.
        fused: Compile the loops as single kernels; see ``fusion.py``.
    """

    basis: Basis
    step: Step
    autodiff: bool
    n_starts: int
    history: int
    omit_nan: bool
    symmetric: bool
    devices: tuple[str, ...] = ()
    fused: bool = False

    @property
    def tuned(self) -> bool:
        """Whether this is ``method="auto"``, free to take short cuts."""
        return self.step == _NEWTON and not (self.autodiff or self.history)

    @property
    def concave(self) -> bool:
        """Whether the certificate reaches zero at the maximum (Fejér–Riesz)."""
        return len(self.basis.order) == 1


class Problem(NamedTuple):
    """What differs between data sets. `PROBLEM_NDIM` gives each field's own axes."""

    x: AnyArray
    weights: AnyArray
    orders: AnyArray
    init: AnyArray | None
    axis: AnyArray | None


PROBLEM_NDIM = Problem(x=2, weights=1, orders=1, init=1, axis=0)


class Settings(NamedTuple):
    """What data sets share, and can change without a new compilation."""

    period: AnyArray
    tol: AnyArray
    max_iter: AnyArray
    key: Array | None


class Solution(NamedTuple):
    """The fields of `Fit` that the solver fills in."""

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    n: Array
    n_omitted: Array
    starts: Array | None
    history: History | None
    axis: Array | None
