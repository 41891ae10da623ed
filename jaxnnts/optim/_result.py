"""What `minimize` returns."""

from collections.abc import Sequence
from typing import NamedTuple, Self, cast

import jax
from jax import Array
from jaxtyping import Bool, Float, Inexact, Int, PyTree

from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts.optim._loop import History

_MESSAGES = {
    Status.CONVERGED: "the stopping rule was met",
    Status.MAX_ITER: "stopped at max_iter: raise max_iter= or tol=, or change method=",
    Status.STALLED: (
        "no step lowers the cost: it may not be smooth here, or tol= may be below "
        "its rounding errors"
    ),
    Status.BAD_INIT: "the cost or its gradient is not finite at c0, or near it",
}


class _Fields(NamedTuple):
    c: Inexact[Array, "*batch N"]
    value: Float[Array, "*batch"]
    converged: Bool[Array, "*batch"]
    iterations: Int[Array, "*batch"]
    history: History | None


@exportable
@jax.tree_util.register_pytree_node_class
class Result(_Fields):
    """What `minimize` found; a pytree. As a tuple, it is all of these but ``status``.

    Attributes:
        c: The last point, a unit vector ``(N,)``; complex, unless ``real`` was set.
        value: The cost there.
        converged: Whether the step's stopping rule was met.
        iterations: Moves tried, refused ones included.
        history: A `History`, if one was asked for.
        status: ``CONVERGED``, ``MAX_ITER``, ``STALLED`` or ``BAD_INIT`` of `Status`.
    """

    status = cast(Int[Array, "*batch"], None)  # Set once the tuple is made.

    @property
    def message(self) -> str:
        """Why one concrete run ended, and what to do about it."""
        return _MESSAGES[Status(int(self.status))]

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], None]:
        return (*self, self.status), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: Sequence[PyTree]) -> Self:
        result = cls(*leaves[:-1])
        result.status = leaves[-1]
        return result
