"""Choosing the order."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._advice import passes
from jaxnnts._advice.weights import require_counts
from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, in_jax, is_traced
from jaxnnts._base.warnings import ConvergenceWarning, warn
from jaxnnts._base.wording import offer
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.sphere import SphereNNTS
from jaxnnts._distributions.torus import TorusNNTS
from jaxnnts._fitting.result import (
    AnyFit,
    D,
    criteria_of,
    trimmed,
    warn_unless_converged,
)
from jaxnnts._fitting.run import DataKeywords, Options, SelectKeywords, run
from jaxnnts._inference.higher import FIRST, go_on, last_order
from jaxnnts._inference.hypotheses import family_for
from jaxnnts._inference.outcome import chi2_tail
from jaxnnts._inference.tables import Rule, Selection
from jaxnnts._inference.validation import cross_validated
from jaxnnts._inputs.data import DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request, symmetric
from jaxnnts._models.model import Model

Criterion = Literal["bic", "aic", "cv"]


@overload
def select(
    theta: Data,
    max_order: int | None = None,
    criterion: Criterion = "bic",
    *,
    family: Literal["circle", "intervals", "symmetric"] | None = None,
    axis: ArrayLike | None = None,
    resolution: float | None = None,
    period: float | None = None,
    **options: Unpack[DataKeywords],
) -> Selection[NNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    family: Literal["torus"] | None = None,
    rank: Literal[1],
    period: float | Sequence[float] | None = None,
    **options: Unpack[DataKeywords],
) -> Selection[TorusNNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    family: Literal["sphere"],
    rank: Literal[1],
    period: float | None = None,
    **options: Unpack[DataKeywords],
) -> Selection[SphereNNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    family: Literal["torus", "sphere"] | None = None,
    rank: int | Literal["auto"] | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[DataKeywords],
) -> Selection[Any]: ...
@overload
def select(
    theta: Data,
    max_order: int | None = None,
    criterion: Criterion = "bic",
    *,
    family: Literal["directions"],
    axial: bool = False,
    **options: Unpack[DataKeywords],
) -> Selection[Directions]: ...
@takes_labels
def select(
    theta: Data,
    max_order: int | Sequence[int] | None = None,
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: str | None = None,
    axial: bool = False,
    rank: int | Literal["auto"] | None = None,
    axis: ArrayLike | None = None,
    resolution: float | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[Distribution]:
    """Fit a range of orders as one batch, and choose among them.

    Args:
        theta: Data as the family's fitting function takes them, one set or a batch.
        max_order: The highest order; a sequence gives a grid, with an entry for each
            angle. By default each data set tries the orders up to 10. It goes on while
            its criterion still improves or higher harmonics stand out, as far as its
            data allow and at most to 256. Under `jax.jit` the default is 10.
        criterion: ``"bic"``, ``"aic"``, or ``"cv"`` for five-fold cross-validation.
            That needs concrete data, and draws its folds by ``key``.
        family: ``"circle"``, ``"intervals"`` (for data ``(start, end)``),
            ``"symmetric"``, ``"torus"``, ``"directions"`` or ``"sphere"``. By default
            the circle, or the torus if ``max_order`` is a sequence.
        axial: As for `fit_directions`.
        axis: The known axis of the symmetric family.
        rank: As for `fit_torus`; on the torus and the sphere only.
        resolution: As for `fit`; on the circle only.
        weights: ``(..., n)``. Without ``clusters`` they count repeats, and shares are
            refused.
        exposure: As for the family's fitting function.
        clusters: As for `bootstrap`; each stays in one fold. They need ``"cv"``.
        period: One full turn in the unit of the data; by default 2π.
        dim: As for `fit`.
        **options: As for `fit`, except ``init``.

    Examples:
        >>> nnts.select(nnts.datasets.turtles(), 10, criterion="aic").order
        4
    """
    name, density = family_for(family, max_order, axial, "symmetric"), "free"
    if name == "symmetric":
        name, density = "circle", symmetric(axis)
    elif axis is not None:
        raise ValueError('axis belongs to family="symmetric"')
    rule = Rule(checks.choice("criterion", criterion, ["aic", "bic", "cv"]))
    if clusters is not None and criterion != "cv":
        raise ValueError(
            f'{criterion.upper()} cannot honour clusters: use criterion="cv"'
        )
    if rank is None:
        rank = "auto" if name in ("torus", "sphere") else 1
    request = Request(name, max_order, period, density, resolution, rank)
    extras = {"clusters": clusters, "axis": axis, "exposure": exposure}
    return select_request(request, theta, weights, rule, options, **extras)


@takes_labels
def select_grouped(
    counts: Data,
    edges: ArrayLike,
    max_order: int | None = None,
    criterion: Criterion | Literal["lrt"] = "lrt",
    *,
    dim: Dim | None = None,
    alpha: float = 0.01,
    dof: Literal["paper", "identifiable"] = "paper",
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    period: float | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[NNTS]:
    """`select` for counts in arcs, by default with the paper's likelihood-ratio rule.

    That rule chooses the lowest order that a χ² test against ``max_order`` does not
    reject.

    Args:
        counts: ``(..., Q)``.
        edges: ``(..., Q + 1)``, rising through one full turn.
        max_order: The highest order; by default ``Q // 2``, the saturated model.
        criterion: ``"lrt"``, or one of those of `select`.
        alpha: The level of the test.
        dof: ``"paper"`` counts ``2(max_order − M)`` degrees of freedom;
            ``"identifiable"`` counts no more parameters than the ``Q − 1`` that the
            cells identify. The table says so when the two choose differently.
        weights: ``(..., Q)``, multiplying the counts.
        exposure: As for `fit_grouped`.
        period: One full turn in the unit of ``edges``; by default 2π.
        dim: As for `fit`.
        **options: As for `fit`, except ``init``.

    Examples:
        >>> men = nnts.datasets.suicides()["male"]
        >>> nnts.select_grouped(men, nnts.month_edges(), max_order=6).order
        5
    """
    rule = Rule(
        checks.choice("criterion", criterion, ["aic", "bic", "cv", "lrt"]),
        checks.positive("alpha", alpha, below=1),
        checks.choice("dof", dof, ["paper", "identifiable"]),
    )
    if max_order is None:
        max_order = max(sum(checks.as_array("edges", edges).shape[-1:]) - 1, 0) // 2
    request = Request("grouped", max_order, period)
    return select_request(
        request, counts, weights, rule, options, edges=edges, exposure=exposure
    )


def select_request(
    request: Request,
    values: object,
    weights: object,
    rule: Rule,
    keywords: Mapping[str, object],
    **extras: object,
) -> Selection[D]:
    """What every selection does. If the request has no order, it finds its own."""
    options = Options.of(keywords)
    if options.init is not None:
        raise TypeError("a selection fits many orders, so it takes no init")
    goes_on = request.order is None and request.family not in ("torus", "sphere")
    order = FIRST if goes_on else request.order
    request = request._replace(order=order, order_name="max_order")
    model, data = request.read(values, weights, options.nan_policy, **extras)
    require_counts(data, "the order", offer("an order to fit, as {}", "order="))
    grid = tuple(m + 1 for m in model.space.order)
    orders = _every_order(model).reshape(*grid, -1)
    fits = run(model, data.expanded(len(grid)), options, orders)
    warn_unless_converged(fits, options.expected)

    host = table = _to_host(fits)
    xp, batch = checks.namespace(host.loglik), host.batch_shape[: -len(grid)]
    statistic = pvalue = other = cv = higher = held = None
    sizes = (
        model.lattice_sizes(data) if model.space.notation.periodic else np.zeros(1, int)
    )
    top = model.identified(data, sizes)
    if rule.criterion == "lrt":
        statistic = xp.maximum(2 * (host.loglik[..., -1:] - host.loglik), 0)
        limits = {"paper": np.inf, "identifiable": data.n_cells - 1}
        pvalue, index = _lowest_accepted(statistic, limits.pop(rule.dof), rule.alpha)
        _, other = _lowest_accepted(statistic, limits.popitem()[1], rule.alpha)
    else:
        goes_on = goes_on and not is_traced(host.loglik)
        if goes_on or rule.criterion == "cv":
            usable = data._replace(batch=batch).usable()
        if rule.criterion == "cv":
            cv = _deviance(model, usable, options, _every_order(model))
            cv = cv.astype(host.loglik.dtype).reshape(batch + grid)
        scores = criteria_of(host)[rule.criterion] if cv is None else cv
        scores = xp.fmin(scores, np.inf).reshape(*batch, -1)  # So that NaN cannot win.
        if sizes.any() and not is_traced(scores):
            scores, held = _without_unidentified(model, fetch(scores), top, sizes)
        index = scores.argmin(-1)

    best = _chosen(host, index)
    score = functools.partial(_score, rule.criterion, options)
    if goes_on and (more := go_on(model, usable, fits, fetch(scores), score, options)):
        higher, scores = more
        best, table = higher.best(best, scores.argmin(-1)), higher.after(host, False)
        if cv is not None:
            later = np.where(higher.tried, scores, np.nan)[..., FIRST + 1 :]
            cv = np.concatenate([cv, later], -1, dtype=cv.dtype)
    picked = xp.asarray(best.order).reshape(*batch, -1)
    found = best._model, best.c, best.gap
    last = last_order(model) if goes_on else None
    passes.of_selection(
        model, data, rule.criterion != "cv", top, found, picked, last, held
    )
    criteria = criteria_of(table).values()
    tables = table.loglik, *criteria, cv, statistic, pvalue, other
    results: Any = in_jax((best, *tables, higher), data.home)
    return Selection(fits, *results, rule)  # type: ignore[call-arg]


def _score(
    criterion: str, options: Options, fits: AnyFit, data: DataSets
) -> np.ndarray:
    if criterion == "cv":
        return _deviance(fits._model, data, options, fetch(fits._orders))
    return fetch(criteria_of(fits)[criterion])


def _chosen(fits: AnyFit, index: AnyArray) -> AnyFit:
    """The fit of each data set at its flat ``index`` among the orders."""
    batch, ndim = index.shape, len(fits.batch_shape)

    def taken(a: AnyArray) -> AnyArray:
        flat = a.reshape(*batch, -1, math.prod(own := a.shape[ndim:]))
        found = checks.namespace(a).take_along_axis(flat, index[..., None, None], -2)
        return found.reshape(batch + own)

    first = (slice(None),) * len(batch) + (0,) * (ndim - len(batch))
    best = jax.tree.map(taken, dataclasses.replace(fits, exposure=None))
    exposure = jax.tree.map(lambda a: a[first], fits.exposure)  # All orders share it.
    return trimmed(dataclasses.replace(best, exposure=exposure))


def _every_order(model: Model) -> np.ndarray:
    """``(orders, d)``, up to the model's."""
    return np.array(list(np.ndindex(*(m + 1 for m in model.space.order))), np.int32)


def _deviance(
    model: Model, data: DataSets, options: Options, orders: np.ndarray
) -> np.ndarray:
    """−2 times the held-out log-likelihood of usable data at ``orders``, in rows."""
    rows = data.rows(np.arange(count := math.prod(data.batch)))
    each = np.broadcast_to(orders, (count, *orders.shape[-2:]))
    scores, converged = cross_validated(model, rows, options, each)
    if not (sound := converged | np.isinf(scores)).all():
        warn(
            ConvergenceWarning,
            f"the fits to some folds did not converge, at {(~sound).sum()} orders",
        )
    return -2 * scores


def _without_unidentified(
    model: Model, scores: np.ndarray, top: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    """Infinite past the orders ``top``, on any lattice of so many ``points``.

    The second result holds the best orders before that and after it, and ``points``.
    """
    orders, on_lattice = _every_order(model), points.any(-1, keepdims=True)
    allowed = (orders <= top[..., None, :]).all(-1) | ~on_lattice
    kept = np.where(allowed, scores, np.inf)
    return kept, (orders[scores.argmin(-1)], orders[kept.argmin(-1)], points)


def _lowest_accepted(
    statistic: AnyArray, limit: float, alpha: float
) -> tuple[AnyArray, AnyArray]:
    """P-values, and the order chosen, if no model has over ``limit`` parameters."""
    parameters = np.minimum(2 * np.arange(statistic.shape[-1]), limit)
    pvalue = chi2_tail(statistic, parameters[-1] - parameters)
    return pvalue, (pvalue >= alpha).argmax(-1)


def _to_host(fits: AnyFit) -> AnyFit:
    """In NumPy if all of it is on the host, since eager JAX compiles each small sum."""
    moved = jax.tree.map(lambda a: checks.as_array("result", a, "fiubc"), fits)
    if checks.namespace(*jax.tree.leaves(moved)) is np:
        return moved
    return jax.tree.map(jnp.asarray, fits)
