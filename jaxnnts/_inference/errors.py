"""Standard errors from the observed information."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, matmul, to_complex, to_real
from jaxnnts._base.devices import fetch
from jaxnnts._base.exporting import exportable
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._batch.chunks import SEARCH, chunked_map, lanes
from jaxnnts._batch.device import program
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import touches_zero
from jaxnnts._fitting.batch import Batch
from jaxnnts._fitting.result import D, Fit, extras_of
from jaxnnts._fitting.run import NanPolicy
from jaxnnts._inference.resampling import data_of
from jaxnnts._inputs.clusters import Clusters
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._inputs.keys import Keys
from jaxnnts._models.exposure.gram import gram_of
from jaxnnts._models.model import Model
from jaxnnts._models.sample import Sample
from jaxnnts.optim._implicit import inverse_hessian

# Tables of fewer numbers than this are done with sooner unoptimised.
_NOT_WORTH_OPTIMISING = 2**20


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class StandardErrors(Batch):
    """Standard errors of a statistic; a pytree that unpacks as its four attributes.

    Each has the fit's batch axes first, and ``errors[key]`` picks from the batch.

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
    _keys: Keys | None = dataclasses.field(
        default=None, repr=False, metadata={"static": True}
    )

    def __iter__(self) -> Iterator[Array]:
        return iter((self.estimate, self.standard_error, self.covariance, self.valid))

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.valid.shape


exportable(
    StandardErrors,
    lambda static: static[0] and static[0].record(),
    lambda stored: (stored and Keys.restored(stored),),
)


@takes_labels
def standard_errors(
    fit: Fit[D],
    data: Data,
    statistic: Callable[[D], Array] | None = None,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    clusters: Labels | None = None,
    nan_policy: NanPolicy = "raise",
) -> StandardErrors:
    """Standard errors from the observed information, by the delta method.

    They assume that the maximum is an interior point. A density on the circle that
    touches zero is not one: this warns, and `bootstrap` is the alternative. (On the
    torus and the sphere, zeros are not a boundary.)

    Args:
        fit: One fit or a batch. It cannot be a smooth fit, a regression or a sum of
            squares: use `bootstrap` for those. On the torus and the sphere, fit with
            ``rank=1``.
        data: The angles or counts that were fitted.
        statistic: A differentiable function of one fitted distribution; by default
            its coefficients ``c``.
        weights: The weights that were fitted. Without ``clusters`` they count repeats.
        exposure: By default that of the fit.
        clusters: As for `bootstrap`. The errors are then of the sandwich kind, from the
            spread of the clusters' scores.
        nan_policy: What the fit omitted is omitted here. With ``"propagate"``, a fit
            that failed on bad data gives NaN, and not an error.
        dim: As for `fit`.

    Examples:
        >>> theta = nnts.datasets.turtles()
        >>> fit = nnts.fit(theta, order=2)
        >>> errors = nnts.standard_errors(fit, theta, nnts.NNTS.resultant_length)
        >>> print(f"{errors.estimate:.2f} ± {errors.standard_error:.2f}")
        0.50 ± 0.07
    """
    given = data, weights, clusters, exposure, nan_policy
    seen = data_of(fit, *given, resamples=False, for_errors=True)
    model = fit._model
    if not model.is_regular:
        advice = ", or fit with rank=1" * (model.name in ("torus", "sphere"))
        raise TypeError(
            "there are no standard errors for a penalised fit, a sum of squares or a "
            "regression, whose Hessian is not the information: use bootstrap" + advice
        )
    host, dtype = jax.tree.map(fetch, fit), checks.float_dtype(fit.c)
    batch = fit.batch_shape
    gram = None if seen.exposure is None else gram_of(model.space, seen.exposure).matrix
    arrays = (
        host.c.reshape(*batch, -1),
        np.nan_to_num(seen.x, nan=1, posinf=1, neginf=1).astype(dtype),
        seen.weights.astype(dtype),
        fit._each_order,
        extras_of(host),
        host.converged,
        None if clusters is None else seen.by_rows(_cluster_of_each),
        None if gram is None else np.broadcast_to(gram, batch + gram.shape[-2:]),
    )
    large = seen.weights.size * model.basis.per_slot > _NOT_WORTH_OPTIMISING
    compute = program(_errors, (0, 1), None if large else 0)
    fitted = _Fitted(*jax.device_put(arrays, seen.home))
    errors = compute(model, statistic or _coefficients, fitted)
    if invalid := int((~fetch(errors.valid) & ~fit._failed).sum()):
        which = f" for {invalid} of {math.prod(batch)} fits" if batch else ""
        warn(
            InferenceWarning,
            f"standard errors do not hold{which}: the density touches zero, or the "
            "maximum is not isolated or was not reached. They are NaN; use bootstrap",
        )
    return errors._with_keys(fit._keys)


class _Fitted(NamedTuple):
    c: Array
    x: Array
    weights: Array
    orders: Array
    extras: Mapping[str, Array]
    converged: Array
    clusters: Array | None
    gram: Array | None


def _coefficients(dist: Distribution) -> Array:
    return dist.c


def _cluster_of_each(data: DataSets) -> np.ndarray:
    return Clusters.of(data).index.astype(np.int32)


def _errors(
    model: Model, statistic: Callable[[Distribution], Array], fitted: _Fitted
) -> StandardErrors:
    def one(fitted: _Fitted) -> StandardErrors:
        c, x, w, orders, extras, converged, clusters, gram = fitted
        period = jnp.array(model.space.period, x.dtype)
        data = x * (TURN / period[:, None]), w / w.sum()
        sample = Sample(*data, orders, period, extras, model.basis, (), gram=gram)
        posed = model.family.pose(sample)
        z = posed.point(c)

        def evaluate(real: Array) -> tuple[Array, Array]:
            c, _ = posed.coefficients(to_complex(real))
            c = jnp.where(model.basis.mask(orders), c, 0).reshape(model.shape)
            value = jnp.asarray(statistic(model.distribution(c)))
            flat = value.ravel()
            return to_real(flat) if jnp.iscomplexobj(flat) else flat, value

        slopes, estimate = jax.jacfwd(evaluate, has_aux=True)(to_real(z))
        point = posed.cost(z, True)
        solve, valid = inverse_hessian(point, converged)
        if model.is_concave:
            valid &= ~touches_zero(c)
        directions = solve(slopes.T)

        def change(shares: Array) -> Array:
            """Of the statistic, to first order, when the weights are these."""
            moved = model.family.pose(dataclasses.replace(sample, weights=shares))
            return matmul(to_real(moved.cost(z, False).gradient), directions)

        if clusters is None:
            covariance = matmul(slopes, directions) / w.sum()
        else:
            influence = jax.jacrev(change)(sample.weights) * sample.weights[None]
            sums = jax.ops.segment_sum(influence.T, clusters, w.size)
            count = (clusters.max() + 1).astype(w.dtype)
            covariance = matmul(sums.T, sums) * count / (count - 1)
        covariance = jnp.where(valid, covariance, jnp.nan)
        error = jnp.sqrt(jnp.maximum(covariance.diagonal(), 0))
        error = to_complex(error) if jnp.iscomplexobj(estimate) else error
        error = error.reshape(estimate.shape)
        return StandardErrors(estimate, error, covariance, valid)

    if not (batch := fitted.converged.shape):
        return one(fitted)

    # A fit holds its table and its Hessian. Each number of the statistic has a slope,
    # a row of the covariance and, with clusters, an influence of each slot.
    n, size = fitted.weights.shape[-1], 2 * fitted.c.shape[-1]
    c = jax.ShapeDtypeStruct(model.shape, fitted.c.dtype)
    value = jax.eval_shape(lambda c: jnp.asarray(statistic(model.distribution(c))), c)
    outputs, slots = 2 * value.size, 0 if fitted.clusters is None else n
    numbers = n * model.basis.per_slot + size**2
    numbers += outputs * (size + outputs + slots)
    # A CPU factors one matrix at a time, so lanes would only lengthen its compilation.
    most = lanes(max(numbers, SEARCH), on_cpu=1)
    rows = jax.tree.map(lambda a: a.reshape(-1, *a.shape[len(batch) :]), fitted)
    found = chunked_map(one, rows, most)
    return jax.tree.map(lambda a: a.reshape(batch + a.shape[1:]), found)
