"""Minimising any real function of a complex unit vector."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from jaxtyping import Bool, Float, Inexact, Int, PyTree
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import (
    Flag,
    Scalar,
    Vector,
    epsilon,
    fix_phase,
    generic_vectors,
    norm,
    normalize,
)
from jaxnnts._base.devices import is_eager, is_traced
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts._base.warnings import ConvergenceWarning, InputWarning, warn
from jaxnnts.optim._implicit import at_minimum
from jaxnnts.optim._loop import History, Step, default_tolerance, iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._optax import optax_step
from jaxnnts.optim._scoring import scoring
from jaxnnts.optim._sphere import Cost, Point, differentiate, gradient, inner, restrict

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


def minimize(
    fun: Cost,
    c0: ArrayLike,
    method: str | Step | optax.GradientTransformation = "newton",
    *,
    real: bool | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    history: bool = False,
) -> Result:
    """Find a local minimum of ``fun`` on the complex unit sphere.

    It works under `jax.jit` and `jax.vmap`. The result's ``c`` and ``value`` are
    differentiable in whatever ``fun`` closes over; derivatives are NaN if the run
    did not converge or the minimum is not isolated. If ``fun`` ignores the phase of
    ``c``, the first entry of the result that is not negligible is real and positive.

    An eager run that does not converge warns, and `Result.message` says why. ``fun``
    is traced on every eager call, but compiled only if it does something new.

    Args:
        fun: Maps a complex unit vector ``(N,)`` to a real scalar. For Newton's
            method write ``z.real**2 + z.imag**2``: JAX gives ``abs(z)**2`` a wrong
            Hessian at zero.
        c0: The start, ``(N,)``, of any nonzero scale. A real start is made complex,
            and so is the search, unless ``real`` is set.
        method: ``"newton"``, ``"scoring"``, a `Step` or an optax optimizer.
        real: True searches the real unit sphere: ``fun`` gets real vectors, and ``c``
            is real. If it is not given, an eager run warns when a real start leads to a
            minimum that is not real, of a cost that depends on phase.
        tol: Largest norm of the Riemannian gradient to stop at. The default is the
            typical norm of the gradient of ``fun`` times 1e-10 (float32: 1e-5).
        max_iter: Iteration limit: 500 for Newton's method and 10,000 otherwise.
        history: Record every iteration.

    Examples:
        >>> a = jnp.array([[2, 1j], [-1j, 2]])
        >>> result = optim.minimize(lambda c: jnp.vdot(c, a @ c).real, [1, 0])
        >>> print(result.converged, result.value.round(4))  # The least eigenvalue.
        True 1.0
        >>> q = jnp.array([[2.0, 1], [1, 2]])
        >>> print(optim.minimize(lambda x: x @ q @ x, [1, 0], real=True).c.round(3))
        [ 0.707 -0.707]
    """
    given = checks.coefficients("c0", c0)
    if given.ndim != 1:
        raise ValueError(
            f"c0 must be one vector, not of shape {given.shape}: use jax.vmap"
        )
    began_real = given.dtype.kind != "c"
    if real and not began_real:
        raise TypeError("with real=True, c0 must be real")
    c = jnp.asarray(checks.unit_vectors(given))
    cost, consts = _hoist((lambda c: fun(c.real / norm(c.real))) if real else fun, c)

    def evaluate(
        args: tuple[list[Array], Flag, Scalar], c: Vector, curvature: bool
    ) -> Point:
        consts, phase_free, stiffness = args

        def held(c: Vector) -> Scalar:  # A spring keeps a real search real.
            return cost(consts)(c) + stiffness * (c.imag**2).sum()

        derivatives = differentiate(held if real else cost(consts), c, curvature)
        return restrict(c, *derivatives, phase_free=phase_free)

    frozen, c = lax.stop_gradient((consts, c))
    usual = _as_step(method, cost(frozen)).max_iter
    limit = usual if max_iter is None else checks.integer("max_iter", max_iter)
    chosen = None if tol is None else checks.tolerance(tol)

    def solve(consts: list[Array], c: Vector) -> tuple[Result, tuple[Flag, Scalar]]:
        step = _as_step(method, cost(consts))
        typical, phase_free = _survey(cost(consts), c)
        phase_free &= not real
        run = iterate(
            lambda c: evaluate((consts, phase_free, typical), c, step.curvature),
            step,
            c,
            typical * default_tolerance(c) if chosen is None else 0 * typical + chosen,
            limit,
            history * (limit + 1),
        )
        c = jnp.where(phase_free, fix_phase(run.point.c), run.point.c)
        lost = jnp.isinf(run.point.value)
        value = jnp.where(lost, jnp.nan, run.point.value)
        result = Result(c, value, run.converged, run.iterations, run.history)
        result.status = jnp.select(
            [run.converged, lost, run.stalled],
            list(map(jnp.int32, [Status.CONVERGED, Status.BAD_INIT, Status.STALLED])),
            jnp.int32(Status.MAX_ITER),
        )
        return result, (phase_free, typical)

    if is_eager():
        # Our own methods follow from the cost, which is far quicker to trace.
        telling = solve
        if isinstance(method, str):
            telling = jax.value_and_grad(lambda consts, c: cost(consts)(c), 1)
        settings = isinstance(method, str) and method, real, limit, chosen, history
        key = _fingerprint(telling, frozen, c), settings
        solve = _remembered(_Program(key, solve))
    else:
        solve = jax.jit(solve)
    found, survey = solve(frozen, c)
    # Reverse mode then stores the data and nothing that is derived from them.
    repeated = jax.checkpoint(evaluate, static_argnums=(2,))
    c, value = at_minimum(repeated, (consts, *survey), *found[:3])
    result = found._replace(c=normalize(c).real if real else c, value=value)
    result.status = found.status

    if not is_traced(found.status, found.c, survey[0]):
        if not found.converged and chosen != 0:
            warn(ConvergenceWarning, f"minimize did not converge: {result.message}")
        imaginary = np.linalg.norm(np.asarray(found.c).imag) > 1e-3
        undeclared = began_real and real is None
        if undeclared and found.converged and imaginary and not survey[0]:
            warn(
                InputWarning,
                "c0 is real, but the search is complex and its minimum is not real: "
                "pass real=True to search the real sphere, or real=False to confirm",
            )
    return result


@dataclasses.dataclass(frozen=True)
class _Program:
    """A function, known by what it computes: a closure can change between calls."""

    key: Hashable
    function: Callable[..., object] = dataclasses.field(compare=False)


@functools.lru_cache(32)
def _remembered(program: _Program) -> jax.stages.Wrapped:
    return jax.jit(program.function)


def _fingerprint(f: Callable[..., object], *args: object) -> Hashable:
    with jax.disable_jit(False):
        text = jax.jit(f, keep_unused=True).lower(*args).as_text()
    # The text does not show which Python function a callback calls.
    return object() if "callback" in text else hashlib.sha256(text.encode()).digest()


def _hoist(fun: Cost, c: Vector) -> tuple[Callable[[list[Array]], Cost], list[Array]]:
    """Make what ``fun`` closes over explicit, for the derivative rule to reach it.

    `jax.closure_convert` would leave integer tracers behind.
    """

    def checked(c: Vector) -> Scalar:
        out = fun(c)
        numeric = isinstance(out, Array | np.ndarray | np.number | float)
        scalar = numeric and not jnp.ndim(out)
        if not scalar or not jnp.issubdtype(jnp.result_type(out), jnp.floating):
            raise TypeError(f"fun must return one real number, not {out}")
        return jnp.asarray(out, c.real.dtype)

    run, traced = jax.core.eval_jaxpr, jax.make_jaxpr(checked)(c)
    consts = list(traced.consts)
    # Traced again, into a program that holds on to none of them.
    bare = jax.make_jaxpr(functools.partial(run, traced.jaxpr))(consts, c)
    return lambda consts: lambda c: run(bare.jaxpr, bare.consts, *consts, c)[0], consts


def _as_step(method: object, fun: Cost) -> Step:
    if isinstance(method, Step):
        return method
    if isinstance(method, optax.GradientTransformation):
        return optax_step(method, fun)
    steps = {"newton": newton(), "scoring": scoring()}
    return steps[checks.choice("method", method, steps)]


def _survey(fun: Cost, c0: Vector) -> tuple[Scalar, Flag]:
    """The typical size of the gradient, and whether ``fun`` ignores phase."""
    points = jnp.concatenate([c0[None], generic_vectors(4, c0)])
    gradients = jax.vmap(lambda c: gradient(fun, c))(points)
    sizes = norm(gradients)
    informative = jnp.isfinite(sizes) & (sizes > 0)
    turning = jnp.abs(inner(gradients, 1j * points)) > 100 * epsilon(c0) * sizes
    typical = jnp.nanmedian(jnp.where(informative, sizes, jnp.nan))
    return jnp.nan_to_num(typical, nan=1), informative.any() & ~turning.any()
