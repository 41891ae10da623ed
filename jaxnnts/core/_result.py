"""What `maximize` returns."""

import dataclasses

import jax
import numpy as np
from jax import Array

from jaxnnts._base.devices import fetch, held_rows, is_traced, take_rows
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts.optim._loop import History


@exportable
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Maximum:
    """What `maximize` found; a pytree, whose arrays have the batch's leading axes.

    Attributes:
        c: Complex, ``(..., rank, N)``, with ``Σ cᴴGc = 1``. The vectors are orthogonal
            under ``G``, and the heaviest comes first.
        loglik: The log-likelihood at ``c``, without any penalty.
        gap: A proven bound on how much better any other ``c``, of any rank, can be.
        status: A `Status`, as an integer.
        iterations: The steps that the last search tried.
        history: The log-likelihood, gradient norm and step of each iteration, or None.
    """

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    history: History | None

    @property
    def converged(self) -> Array:
        """Whether ``status`` is ``CONVERGED`` or ``BEST_FOUND``."""
        return self.status <= int(Status.BEST_FOUND)

    def __getitem__(self, index: object) -> "Maximum":
        """Part of a batch, by position."""
        return jax.tree.map(lambda a: take_rows(a, self.loglik.shape, index), self)

    def __repr__(self) -> str:
        if is_traced(self.c, self.loglik) or not isinstance(self.c, Array | np.ndarray):
            return "Maximum(...)"
        value = "" if self.loglik.ndim else f"loglik={self.loglik:.4f}, "
        return f"Maximum(c: {self.c.shape}, {value}{summary(self.gap, self.status)})"


def summary(gap: Array, status: Array) -> str:
    """The gap and the status in words, or for a batch the worst gap and a tally.

    Of a batch that is split between processes, it describes this process's part.
    """
    if not status.ndim:
        return f"gap={fetch(gap):.1e}, {Status(int(status)).name}"
    gaps, statuses = held_rows(status.shape, gap, status)
    part = f"{statuses.size} in this process: " * (statuses.size < status.size)
    codes, counts = np.unique(statuses, return_counts=True)
    tally = (f"{k} {Status(s).name}" for s, k in zip(codes, counts, strict=True))
    worst = np.fmax.reduce(gaps, initial=0)
    return f"{part}largest gap={worst:.1e}, {', '.join(tally)}"
