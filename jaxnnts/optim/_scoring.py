"""Fisher scoring: a gradient step of the length that suits a mean log-likelihood."""

import jax.numpy as jnp

from jaxnnts._base.arrays import Flag, Scalar, Vector, norm, scale
from jaxnnts.optim._loop import Step, decrease
from jaxnnts.optim._sphere import Point


def scoring(*, published: bool = False) -> Step:
    """The scoring step of Fernández-Durán and Gregorio-Domínguez.

    It moves by ``−gradient/2``. For the cost ``−Σ w log(cᴴAc) / Σ w`` that is
    ``c ← Rc/‖Rc‖`` with ``R = Σ w A/(cᴴAc) / Σ w``. It converges linearly, and is
    halved only while it fails to lower the cost enough.

    Args:
        published: Always take the full step, and stop when ``c`` moves by less
            than ``tol``. This can cycle for ever.

    Examples:
        >>> step = optim.scoring(published=True)
        >>> print(nnts.fit(nnts.datasets.turtles(), 2, method=step).loglik.round(2))
        -107.97
    """
    if published:
        return Step(_full_step, _far, _measure_move, _move_is_small)
    return Step(_shortened_step, _full_length, _improves_enough)


def _full_length(c: Vector, tol: Scalar) -> Scalar:
    return jnp.ones((), c.real.dtype)


def _shortened_step(point: Point, fraction: Scalar) -> tuple[Vector, Scalar]:
    return scale(point.gradient, -fraction / 2), fraction


def _improves_enough(
    point: Point, trial: Point, fraction: Scalar
) -> tuple[Flag, Scalar]:
    # Armijo's rule. Next to a zero of the likelihood the slope is boundless and
    # promises what no step can give, hence the cap.
    promise = fraction * norm(point.gradient) ** 2 / 2
    enough = decrease(point, trial) >= 0.1 * jnp.minimum(promise, 0.1)
    return enough, jnp.where(enough, 1, fraction / 2)


def _far(c: Vector, tol: Scalar) -> Scalar:
    return jnp.full((), jnp.inf, c.real.dtype)


def _full_step(point: Point, moved: Scalar) -> tuple[Vector, Scalar]:
    return scale(point.gradient, -0.5), moved


def _measure_move(point: Point, trial: Point, moved: Scalar) -> tuple[Flag, Scalar]:
    return jnp.array(True), norm(trial.c - point.c)


def _move_is_small(point: Point, moved: Scalar, tol: Scalar) -> Flag:
    return moved < tol
