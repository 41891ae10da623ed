"""Standard errors from the observed information."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import matmul, to_complex, to_real
from jaxnnts._devices import fetch
from jaxnnts._distributions.circle import touches_zero
from jaxnnts._execution.compiling import Effort, program
from jaxnnts._exporting import exportable
from jaxnnts._families.base import D, Family
from jaxnnts._families.observations import Data
from jaxnnts._fitting.result import Fit, family_of, orders_of
from jaxnnts._inference.resampling import data_of
from jaxnnts._likelihood.sample import Sample
from jaxnnts._series.fourier import TURN
from jaxnnts.optim._implicit import inverse_hessian

# Tables of fewer numbers than this are done with sooner unoptimised.
_NOT_WORTH_OPTIMISING = 2**20


@exportable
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
    fit: Fit[D],
    data: Data,
    statistic: Callable[[D], Array] | None = None,
    *,
    weights: Data | None = None,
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
    seen, family = data_of(fit, data, weights), family_of(fit)
    if not family.regular:
        raise TypeError(
            "there are no standard errors for a penalised fit, a sum of squares or a "
            "regression, whose Hessian is not the information: use bootstrap"
        )
    batch, dtype, orders = fit.batch_shape, checks.float_dtype(fit.c), orders_of(fit)
    each = np.array(family.order, np.int32) if orders is None else fetch(orders)
    arguments = (
        fetch(fit.c).reshape(*batch, -1),
        np.nan_to_num(seen.x, nan=1, posinf=1, neginf=1).astype(dtype),
        seen.weights.astype(dtype),
        np.broadcast_to(each, (*batch, len(family.order))),
        None if fit.axis is None else fetch(fit.axis),
        jax.tree.map(fetch, fit).converged,
    )
    small = seen.weights.size * family.basis.rows <= _NOT_WORTH_OPTIMISING
    compute = program(_errors, Effort.NONE if small else Effort.SOME, (0, 1))
    errors = compute(
        family, statistic or _coefficients, jax.device_put(arguments, seen.device)
    )
    if invalid := int((~np.asarray(errors.valid)).sum()):
        which = f" for {invalid} of {math.prod(batch)} fits" if batch else ""
        checks.warn(
            f"standard errors do not hold{which}: the density touches zero, or the "
            "maximum is not isolated or was not reached. They are NaN; use bootstrap"
        )
    return errors


def _coefficients(dist: Any) -> Array:
    return dist.c


def _errors(
    family: Family[D], statistic: Callable[[D], Array], arguments: tuple[Any, ...]
) -> StandardErrors:
    def one(arguments: tuple[Any, ...]) -> StandardErrors:
        c, x, w, orders, axis, converged = arguments
        to_radians = TURN / jnp.array(family.period, x.dtype)
        data = Sample(x * to_radians[:, None], w / w.sum(), orders, family.basis, ())
        axis = None if axis is None else axis * to_radians[0]
        z = family.posed_start(c, axis)

        def evaluate(real: Array) -> tuple[Array, Array]:
            c, _ = family.from_chart(to_complex(real), orders, axis)
            c = jnp.where(data.mask, c, 0)
            dist = family.distribution(c.reshape(family.basis.shape))
            value = jnp.asarray(statistic(dist))
            flat = value.ravel()
            return to_real(flat) if jnp.iscomplexobj(flat) else flat, value

        slopes, estimate = jax.jacfwd(evaluate, has_aux=True)(to_real(z))
        point = family.chart_cost((data, axis), z, True)
        solve, valid = inverse_hessian(point, converged)
        if family.concave:
            valid &= ~touches_zero(c)
        covariance = jnp.where(
            valid, matmul(slopes, solve(slopes.T)) / w.sum(), jnp.nan
        )
        error = jnp.sqrt(jnp.maximum(covariance.diagonal(), 0))
        error = to_complex(error) if jnp.iscomplexobj(estimate) else error
        return StandardErrors(
            estimate, error.reshape(estimate.shape), covariance, valid
        )

    if not (batch := arguments[-1].shape):
        return one(arguments)
    flat = jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(batch) :]), arguments)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), lax.map(one, flat))
