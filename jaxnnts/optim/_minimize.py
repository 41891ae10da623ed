"""Minimising any real function of a complex unit vector."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._arrays import epsilon, fix_phase, generic_vectors, hoist, norm
from jaxnnts.optim._implicit import at_minimum
from jaxnnts.optim._loop import History, Step, default_tolerance, iterate
from jaxnnts.optim._newton import newton
from jaxnnts.optim._optax import optax_step
from jaxnnts.optim._scoring import scoring
from jaxnnts.optim._sphere import Cost, Point, differentiate, gradient, inner, restrict


class Result(NamedTuple):
    """What `minimize` found.

    Attributes:
        c: The last point, a complex unit vector ``(N,)``.
        value: The cost there.
        converged: Whether the step's stopping rule was met.
        iterations: Moves tried, refused ones included.
        history: A `History`, if one was asked for.
    """

    c: Array
    value: Array
    converged: Array
    iterations: Array
    history: History | None


def minimize(
    fun: Cost,
    c0: ArrayLike,
    method: str | Step | optax.GradientTransformation = "newton",
    *,
    tol: float | None = None,
    max_iter: int | None = None,
    history: bool = False,
) -> Result:
    """Find a local minimum of ``fun`` on the complex unit sphere.

    It works under `jax.jit` and `jax.vmap`. The result's ``c`` and ``value`` are
    differentiable in whatever ``fun`` closes over; derivatives are NaN if the run
    did not converge or the minimum is not isolated. If ``fun`` ignores the phase of
    ``c``, the first entry of the result that is not negligible is real and positive.

    Args:
        fun: Maps a complex unit vector ``(N,)`` to a real scalar. For Newton's
            method write ``z.real**2 + z.imag**2``: JAX gives ``abs(z)**2`` a wrong
            Hessian at zero.
        c0: The start, ``(N,)``, of any nonzero scale.
        method: ``"newton"``, ``"scoring"``, a `Step` or an optax optimizer.
        tol: Largest norm of the Riemannian gradient to stop at. The default is the
            typical norm of the gradient of ``fun`` times 1e-10 (float32: 1e-5).
        max_iter: Iteration limit: 500 for Newton's method and 10,000 otherwise.
        history: Record every iteration.

    Examples:
        >>> a = jnp.array([[2, 1j], [-1j, 2]])
        >>> result = optim.minimize(lambda c: jnp.vdot(c, a @ c).real, [1, 0])
        >>> print(result.converged, result.value.round(4))  # The least eigenvalue.
        True 1.0
    """
    c = jnp.asarray(checks.unit_vectors(checks.coefficients("c0", c0)))
    if c.ndim != 1:
        raise ValueError(f"c0 must be one vector, not of shape {c.shape}: use jax.vmap")

    cost, consts = _hoist(fun, c)

    def evaluate(args: Any, c: Array, curvature: bool) -> Point:
        consts, phase_free = args
        derivatives = differentiate(cost(consts), c, curvature)
        return restrict(c, *derivatives, phase_free=phase_free)

    frozen, c = lax.stop_gradient((consts, c))
    step = _as_step(method, cost(frozen))
    limit = step.max_iter if max_iter is None else checks.integer("max_iter", max_iter)
    given = None if tol is None else checks.tolerance(tol)

    @jax.jit
    def solve(consts: list[Any], c: Array) -> tuple[Result, Array]:
        typical, phase_free = _survey(cost(consts), c)
        run = iterate(
            lambda c: evaluate((consts, phase_free), c, step.curvature),
            step,
            c,
            typical * default_tolerance(c) if given is None else 0 * typical + given,
            limit,
            history * (limit + 1),
        )
        c = jnp.where(phase_free, fix_phase(run.point.c), run.point.c)
        value = jnp.where(jnp.isinf(run.point.value), jnp.nan, run.point.value)
        return Result(c, value, run.converged, run.iterations, run.history), phase_free

    result, phase_free = solve(frozen, c)
    c, value = at_minimum(evaluate, (consts, phase_free), *result[:3])
    return result._replace(c=c, value=value)


def _hoist(fun: Cost, c: Array) -> tuple[Callable[[list[Any]], Cost], list[Any]]:
    """Make what ``fun`` closes over explicit, for the derivative rule to reach it."""

    def checked(c: Array) -> Array:
        out = fun(c)
        scalar = isinstance(
            out, Array | np.ndarray | np.number | float
        ) and not jnp.ndim(out)
        if not scalar or not jnp.issubdtype(jnp.result_type(out), jnp.floating):
            raise TypeError(f"fun must return one real number, not {out}")
        return jnp.asarray(out, c.real.dtype)

    cost, consts = hoist(checked, c)
    return lambda consts: functools.partial(cost, consts), consts


def _as_step(method: Any, fun: Cost) -> Step:
    if isinstance(method, Step):
        return method
    if isinstance(method, optax.GradientTransformation):
        return optax_step(method, fun)
    steps = {"newton": newton(), "scoring": scoring()}
    return steps[checks.choice("method", method, steps)]


def _survey(fun: Cost, c0: Array) -> tuple[Array, Array]:
    """The typical size of the gradient, and whether ``fun`` ignores phase."""
    points = jnp.concatenate([c0[None], generic_vectors(4, c0)])
    gradients = jax.vmap(lambda c: gradient(fun, c))(points)
    sizes = norm(gradients)
    informative = jnp.isfinite(sizes) & (sizes > 0)
    turning = jnp.abs(inner(gradients, 1j * points)) > 100 * epsilon(c0) * sizes
    typical = jnp.nanmedian(jnp.where(informative, sizes, jnp.nan))
    return jnp.nan_to_num(typical, nan=1), informative.any() & ~turning.any()
