"""The one loop that every method runs through."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int, PyTree

from jaxnnts._base import loops
from jaxnnts._base.arrays import (
    Flag,
    Scalar,
    Vector,
    choose,
    epsilon,
    generic_vectors,
    norm,
    scale,
    zeros_of,
)
from jaxnnts._base.exporting import exportable
from jaxnnts.optim._sphere import Point, Product, inner, project, retract

# How often a start where the cost is not finite is moved before the loop gives up.
_NUDGES = 3
T = TypeVar("T")


def _no_state(c: Vector, tol: Scalar) -> PyTree:
    return ()


def _always(point: Point, trial: Point, state: PyTree) -> tuple[Flag, PyTree]:
    return jnp.array(True), state


def _gradient_is_small(point: Point, state: PyTree, tol: Scalar) -> Flag:
    return norm(point.gradient) <= tol


class Step(NamedTuple):
    """A rule for moving on the sphere. Only ``propose`` is required.

    The loop retracts along each proposal, evaluates the cost there and asks
    ``accept`` whether to move. A line search is a step that refuses, then
    proposes something shorter. The loop gives up if a refused proposal is repeated, or
    shrinks to rounding. The inner product of tangent vectors is ``vdot(u, v).real``,
    and `project` carries one to a new point.

    Attributes:
        propose: ``(point, state) -> (tangent vector, state)``.
        init: ``(c0, tol) -> state``, any pytree. By default there is no state.
        accept: ``(point, trial, state) -> (bool, state)``. By default, always.
        converged: ``(point, state, tol) -> bool``, asked after each proposal. By
            default, whether the gradient's norm is at most ``tol``.
        curvature: Whether points carry the Hessian.
        max_iter: The iteration limit when the caller sets none.

    Examples:
        >>> descent = optim.Step(lambda point, state: (-0.5 * point.gradient, state))
        >>> result = optim.minimize(lambda c: -c[1].real, [1, 1j], method=descent)
        >>> print(result.converged, result.value.round(4))
        True -1.0
    """

    propose: Callable[[Point, PyTree], tuple[Vector, PyTree]]
    init: Callable[[Vector, Scalar], PyTree] = _no_state
    accept: Callable[[Point, Point, PyTree], tuple[Flag, PyTree]] = _always
    converged: Callable[[Point, PyTree, Scalar], Flag] = _gradient_is_small
    curvature: bool = False
    max_iter: int = 10_000


@exportable
class History(NamedTuple):
    """A record of each iteration, ``(..., max_iter + 1)``.

    Entry 0 is the start, and entries after the last iteration are NaN.

    Attributes:
        value: The cost; in a fit, the log-likelihood.
        gradient_norm: Norm of the Riemannian gradient of the cost.
        step: Distance moved; 0 where a proposal was refused.
    """

    value: Float[Array, "*entries"]
    gradient_norm: Float[Array, "*entries"]
    step: Float[Array, "*entries"]


class Run(NamedTuple):
    """Where the loop stands. ``stalled`` means that it has nothing left to try."""

    point: Point
    proposal: Vector
    state: PyTree
    iterations: Int[Array, ""]
    converged: Flag
    stalled: Flag
    history: History | None


def default_tolerance(like: Array | np.ndarray) -> float:
    """A gradient norm that rounding allows for a cost of order one."""
    return 1e-10 if epsilon(like) < 1e-10 else 1e-5


def decrease(point: Point, trial: Point) -> Scalar:
    """How far the cost fell, even where rounding hides that in the two values."""
    eps, chord = epsilon(point.c), trial.c - point.c
    direct = point.value - trial.value
    trapezoid = -inner(point.gradient + trial.gradient, chord) / 2
    hidden = jnp.abs(direct) <= 100 * eps * (jnp.abs(point.value) + point.size)
    return jnp.where(hidden, trapezoid, direct)


def _with_state(name: str, returned: T) -> T:
    if not isinstance(returned, tuple | list) or len(returned) != 2:
        first = "the tangent vector" if name == "propose" else "whether to move"
        raise TypeError(
            f"a step's {name} must return a pair: {first}, and then its state, even "
            "if that is unchanged"
        )
    return returned


def iterate(
    evaluate: Callable[[Vector], Point],
    step: Step,
    c0: Vector,
    tol: Scalar,
    max_iter: Int[Array, ""] | int,
    history: int = 0,
    hessian_at: Callable[[Vector], Product] | None = None,
) -> Run:
    """Run ``step`` from the unit vector ``c0``, recording ``history`` entries.

    The start is evaluated as a first, empty move, so the cost compiles once. With
    ``hessian_at``, the step finds a function in `Point.hessian`, and not a matrix.
    """
    evaluate = jax.jit(evaluate)  # Traced once, for its shapes and for the body.

    def unfinished(run: Run) -> Flag:
        return ~run.converged & ~run.stalled & (run.iterations < max_iter)

    def advance(run: Run) -> Run:
        trial = evaluate(retract(run.point.c, run.proposal))
        usable = jnp.isfinite(trial.value + norm(trial.gradient))
        trial = trial._replace(value=jnp.where(usable, trial.value, jnp.inf))

        starting = jnp.isinf(run.point.value)
        verdict = step.accept(run.point, trial, run.state)
        accepted, state = _with_state("accept", verdict)
        moved = starting | (accepted & usable)
        point = choose(moved, trial, run.point)
        seen = point._replace(hessian=hessian_at(point.c)) if hessian_at else point
        state = choose(starting, run.state, state)
        proposal, state = _with_state("propose", step.propose(seen, state))
        if (shape := jnp.shape(proposal)) != c0.shape:
            raise TypeError(f"propose must give the shape {c0.shape}, not {shape}")

        lost = starting & ~usable
        nudge = project(point.c, scale(generic_vectors(1, c0)[0], 0.1))
        futile = (norm(proposal) < epsilon(c0)) | jnp.all(proposal == run.proposal)
        count = run.iterations + 1
        distance = jnp.where(count > 0, norm(point.c - run.point.c), 0)
        entry = History(point.value, norm(point.gradient), distance)
        return Run(
            point=point,
            proposal=jnp.where(lost, nudge, proposal),
            state=choose(lost, run.state, state),
            iterations=count,
            converged=~lost & step.converged(point, state, tol),
            stalled=jnp.where(lost, count >= _NUDGES, ~moved & futile),
            history=run.history
            and jax.tree.map(lambda log, x: log.at[count].set(x), run.history, entry),
        )

    blank = zeros_of(jax.eval_shape(evaluate, c0))
    empty = jnp.full(history, jnp.nan, c0.real.dtype)
    start = Run(
        point=blank._replace(c=c0, value=blank.value + jnp.inf),
        proposal=jnp.zeros_like(c0),
        state=step.init(c0, tol),
        iterations=jnp.int32(-1),
        converged=jnp.array(False),
        stalled=jnp.array(False),
        history=History(empty, empty, empty) if history else None,
    )
    return lax.while_loop(unfinished, advance, loops.varying(advance, start))
