"""Standard errors from the observed information."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import (
    cis,
    epsilon,
    fix_phase,
    matmul,
    normalize,
    to_complex,
    to_real,
)
from jaxnnts._fitting import symmetric
from jaxnnts._fitting.model import Model
from jaxnnts._fitting.result import Fit
from jaxnnts._fitting.search import evaluator
from jaxnnts._inference.resampling import data_of
from jaxnnts._models import fourier, univariate
from jaxnnts._models.fourier import TURN
from jaxnnts._models.likelihood import Sample
from jaxnnts.optim._implicit import inverse_hessian


class StandardErrors(NamedTuple):
    """Standard errors of a statistic, with the fit's batch axes leading.

    Attributes:
        estimate: The statistic of the fitted distribution.
        standard_error: In the shape of ``estimate``. For a complex statistic, the
            real and imaginary parts are the errors of its real and imaginary parts.
        covariance: Of the flattened statistic; real parts first if it is complex.
        valid: False where the density touches zero or the maximum is not isolated.
            The theory does not hold there, and errors and covariance are NaN.
    """

    estimate: Array
    standard_error: Array
    covariance: Array
    valid: Array


def standard_errors(
    fit: Fit,
    data: Any,
    statistic: Callable[[Any], Array] | None = None,
    *,
    weights: Any = None,
) -> StandardErrors:
    """Standard errors from the observed information, by the delta method.

    They assume that the maximum is an interior point. A density on the circle that
    touches zero is not one: this warns, and `bootstrap` is the alternative. (On the
    torus and the sphere, zeros are not a boundary.)

    Args:
        fit: A fit of any family, or a batch.
        data: The angles or counts that were fitted.
        statistic: A differentiable function of one fitted distribution; by default
            its coefficients ``c``.
        weights: The weights that were fitted.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> fit = nnts.fit(theta, order=2)
        >>> errors = nnts.standard_errors(fit, theta, nnts.NNTS.resultant_length)
        >>> print(f"{errors.estimate:.2f} ± {errors.standard_error:.2f}")
        0.50 ± 0.07
    """
    seen, model = data_of(fit, data, weights), fit._model
    batch, dtype = fit.batch_shape, checks.float_dtype(fit.c)
    orders = np.array(model.order, np.int32) if fit._orders is None else fit._orders
    arguments = (
        fit.c.reshape(*batch, -1),
        np.nan_to_num(seen.x, nan=1, posinf=1, neginf=1).astype(dtype),
        seen.weights.astype(dtype),
        jnp.broadcast_to(orders, (*batch, len(model.order))),
        fit.axis,
        fit.converged,
    )
    flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(batch) :]), arguments)
    errors = _errors(model, statistic or _coefficients, flat)
    errors = jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), errors)
    if invalid := int((~errors.valid).sum()):
        which = f" for {invalid} of {math.prod(batch)} fits" if batch else ""
        checks.warn(
            f"standard errors do not hold{which}: the density touches zero, or the "
            "maximum is not isolated or was not reached. They are NaN; use bootstrap"
        )
    return errors


def touches_zero(c: Array) -> Array:
    """Whether a fitted density on the circle is at the edge of its family."""
    least = univariate.least_density(fourier.autocorrelation(c))
    return least < 100 * epsilon(c) * c.size


def _coefficients(dist: Any) -> Array:
    return dist.c


@functools.partial(jax.jit, static_argnums=(0, 1))
def _errors(model: Model, statistic: Callable[[Any], Array], arguments: Any) -> Any:
    def one(arguments: tuple[Any, ...]) -> StandardErrors:
        c, x, w, orders, axis, converged = arguments
        to_radians = TURN / jnp.array(model.period, x.dtype)
        sample = Sample(x * to_radians[:, None], w / w.sum(), orders, model.basis, ())

        def coefficients(z: Array) -> Array:
            if axis is None:
                return fix_phase(normalize(z))
            mu, rho, _ = symmetric.split(z)
            mu = mu if model.free_axis else axis * to_radians[0]
            return symmetric.rotated(normalize(rho).astype(z.dtype), mu)

        if axis is None:
            z, point = c, evaluator(sample.summation())(c, True)
        else:
            mu = axis * to_radians[0]
            z = symmetric.rotated(c, -mu)
            if model.free_axis:
                z *= cis(mu)
                point = symmetric.joint_cost(sample, z, True)
            else:
                point = evaluator(symmetric.mirrored(sample, mu).summation())(z, True)

        def evaluate(real: Array) -> tuple[Array, Array]:
            c = jnp.where(sample.mask, coefficients(to_complex(real)), 0)
            value = jnp.asarray(
                statistic(model.distribution(c.reshape(model.basis.shape)))
            )
            return to_real(value.ravel()) if jnp.iscomplexobj(
                value
            ) else value.ravel(), value

        slopes, estimate = jax.jacfwd(evaluate, has_aux=True)(to_real(z))
        solve, isolated = inverse_hessian(point, converged)
        valid = isolated if model.vectors else isolated & ~touches_zero(c)
        covariance = matmul(slopes, solve(slopes.T)) / w.sum()
        covariance = jnp.where(valid, covariance, jnp.nan)
        error = jnp.sqrt(jnp.maximum(covariance.diagonal(), 0))
        error = to_complex(error) if jnp.iscomplexobj(estimate) else error
        return StandardErrors(
            estimate, error.reshape(estimate.shape), covariance, valid
        )

    return lax.map(one, arguments)
