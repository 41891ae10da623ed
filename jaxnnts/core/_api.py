"""The public functions of the core, and their result."""

import dataclasses
import math
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import resized
from jaxnnts._base.devices import fetch, from_host, is_traced, take_rows, visible
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts._batch.chunks import Axes, Work
from jaxnnts._batch.routes import map_batch, starts_on_host
from jaxnnts.core._arguments import Batch
from jaxnnts.core._forms import Forms
from jaxnnts.core._matrices import Moments
from jaxnnts.core._one import (
    Setup,
    gap_of_one,
    loglik_of_one,
    maximize_one,
    retrace_maximum,
)
from jaxnnts.core._search import (
    STARTS_FOR_ONE,
    STARTS_FOR_SEVERAL,
    MethodName,
    configure,
    starts_at_once,
)
from jaxnnts.core._solve import Solution, summary, warn_of_failures
from jaxnnts.optim._loop import History, Step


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


def maximize(
    forms: Forms,
    weights: ArrayLike | None = None,
    *,
    gram: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
    rank: int | Literal["auto"] = "auto",
    method: MethodName | Step = "auto",
    init: ArrayLike | None = None,
    n_starts: int | None = None,
    key: Array | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    history: bool = False,
    progress: bool = False,
) -> Maximum:
    """Maximise `loglik` over ``c``, and prove how near the result is to the maximum.

    Leading axes of the arrays are problems, and broadcast. It works under `jax.jit`,
    `jax.vmap` and `jax.grad`, and on a mesh. The result's ``loglik`` is differentiable
    in every array, and with ``rank=1`` so is its ``c``.

    Bad input is an error where it is concrete. Where it is traced, that problem gets a
    failing ``status`` and NaN results.

    Args:
        forms: The matrices ``A_j``, such as `Features`, `Matrices` or `Moments`.
        weights: ``(..., n)``, not negative. A row of weight zero may hold anything.
        gram: ``G[k, l] = ∫ conj(b_k) b_l``, ``(..., N, N)``, for a basis ``b`` that is
            not orthonormal. By default it is the identity.
        penalty: A positive semidefinite ``K``, ``(..., N, N)``, or one diagonal
            ``(N,)``. The mean log-likelihood less ``cᴴKc`` is then maximised.
        rank: The number of squares. ``"auto"`` holds enough of them for the bound to
            close. With fewer, local maxima may be real, and the status is
            ``BEST_FOUND`` unless the bound closes all the same.
        method: ``"newton"``, ``"scoring"`` or an `optim.Step`. ``"auto"`` is Newton's
            method, but it first tries one square from one start.
        init: A start ``(..., rank, N)``, of any nonzero scale. Any vectors that it
            lacks start at zero. With ``n_starts``, it is the first of them.
        n_starts: How many random starts to run. By default one start is used if the
            bound is sure to close, and otherwise up to 64, or 16 for several squares.
        key: Draws the random starts. Without one they are the same on every call.
        tol: Stop at this norm of the gradient of the mean log-likelihood: by default
            1e-10, or 1e-5 in float32. A search also stops if its step refuses to move
            and has nothing new to propose. ``gap`` then decides the status.
        max_iter: The iteration limit: by default 500, or 10,000 for scoring.
        history: Record every iteration in `Maximum.history`.
        progress: Show a progress bar for an eager batch on the host.

    Examples:
        >>> x = np.random.default_rng(0).beta(2, 5, 500)
        >>> k = np.arange(3)  # A density on [0, 1], from the first powers of x.
        >>> powers, gram = core.Features(x[:, None] ** k), 1 / (k + k[:, None] + 1)
        >>> found = core.maximize(powers, gram=gram)
        >>> print(found.converged, found.c.shape)
        True (3, 3)
    """
    batch = Batch.of(forms, weights, gram, penalty, init=init)
    (slots, own, _), length = batch.work, batch.setup.length
    # Some maximum has no more squares than this, since each row is one constraint.
    enough = min(length, math.isqrt(batch.work.length + 2) + 1)
    if isinstance(forms, Moments) and gram is None and penalty is None:
        enough = 1  # By the theorem of Fejér and Riesz.
    if isinstance(rank, str):
        checks.choice("rank, if not a number,", rank, ["auto"])
        rank = enough if init is None else max(enough, own.c.shape[-2])
    rank = checks.integer("rank", rank, 1)
    checks.size("the result", 2 * math.prod(batch.shape) * rank * length)

    closes = rank >= enough
    guesses = method == "auto" and not (history or n_starts or init is not None)
    guesses &= not (closes and rank == 1)
    starts = STARTS_FOR_ONE if rank == 1 else STARTS_FOR_SEVERAL
    if closes:
        starts = int(rank > 1 and not guesses)
    if init is not None:
        starts, own = 0, own._replace(c=_flat(own.c, rank))
    options = method, n_starts, key, tol, max_iter, history
    search = configure(slots[-1].dtype, starts, *options)

    at_once = starts_at_once(search.method.n_starts, closes and rank == 1)

    def solved(setup: Setup) -> Solution:
        return map_batch(
            maximize_one,
            batch.shape,
            Work(slots, own, (setup, search)),
            batch.size._replace(copies=1 if guesses else rank * at_once),
            retrace=retrace_maximum,
            layout="mapped" if search.method.step.curvature else "in turn",
            home=batch.home,
            progress=progress,
        )

    # One square is usually the maximum, and several take as long again to compile.
    found = None
    if guesses and closes and starts_on_host(batch.shape, batch.work):
        found = solved(batch.setup)
    if found and (fetch(found.status) == Status.CONVERGED).all():
        c = resized(fetch(found.c).swapaxes(-1, -2), rank).swapaxes(-1, -2)
        found = found._replace(c=jax.device_put(c, batch.home))
    else:
        setup = dataclasses.replace(
            batch.setup, rank=rank, bound_closes=closes, guesses=guesses
        )
        found = solved(setup)
    batch.require_sound(visible(found.status) >= int(Status.BAD_DATA))
    warn_of_failures(found.status, found.gap)
    return Maximum(*(getattr(found, f.name) for f in dataclasses.fields(Maximum)))


def loglik(
    c: ArrayLike,
    forms: Forms,
    weights: ArrayLike | None = None,
    *,
    gram: ArrayLike | None = None,
) -> Float[Array, "*batch"]:
    """``Σ w_j log(cᴴA_j c / cᴴGc)``: pure, and differentiable in every array.

    Leading axes are problems, and broadcast. Bad input is an error where it is
    concrete, and gives NaN where it is traced.

    Args:
        c: ``(..., rank, N)``, or one vector ``(N,)``, of any nonzero scale.
        forms: The matrices ``A_j``.
        weights: ``(..., n)``, not negative. A row of weight zero may hold anything.
        gram: ``G``, as for `maximize`.

    Examples:
        >>> print(f"{core.loglik([1, 1], core.Features(np.eye(2)), [3, 1]):.3f}")
        -2.773
    """
    return _evaluate(loglik_of_one, Batch.of(forms, weights, gram, c=c))


def gap(
    c: ArrayLike,
    forms: Forms,
    weights: ArrayLike | None = None,
    *,
    gram: ArrayLike | None = None,
) -> Float[Array, "*batch"]:
    """A proven bound on how far the maximum of `loglik` lies above its value at ``c``.

    It holds for any ``c``, wherever that came from, and over sums of any number of
    squares. The arguments are those of `loglik`. It has no derivatives.

    Examples:
        >>> print(f"{core.gap([1, 1], core.Features(np.eye(2)), [3, 1]):.3f}")
        1.622
    """
    return _evaluate(gap_of_one, Batch.of(forms, weights, gram, c=c))


def _evaluate(f: Callable[[Work, Axes], Array], batch: Batch) -> Array:
    if (c := batch.work.own.c) is None:
        raise TypeError("c must hold numbers, not None")
    own = batch.work.own._replace(c=_flat(c, c.shape[-2]))
    with from_host():  # One pass is too quick to repay padding and threads on the host.
        own = jax.tree.map(jnp.asarray, own)
    setup = dataclasses.replace(batch.setup, rank=c.shape[-2])
    work = Work(batch.work.slots, own, (setup,))
    result = map_batch(f, batch.shape, work, batch.size, home=batch.home)
    seen = visible(result)
    batch.require_sound(seen != seen)
    return result


def _flat(c: Array, rank: int) -> Array:
    """Vectors ``(..., r, N)`` laid end to end, and then zeros up to ``rank``."""
    if (missing := rank - c.shape[-2]) < 0:
        raise ValueError(f"init has {c.shape[-2]} vectors, but rank is {rank}")
    widths = [(0, 0)] * (c.ndim - 2) + [(0, missing), (0, 0)]
    padded = checks.namespace(c).pad(c, widths) if missing else c
    return padded.reshape(*c.shape[:-2], -1)
