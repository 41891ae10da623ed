"""Choosing the order."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Generic, Literal, Self, Unpack, overload

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._advice import passes
from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import fetch, in_jax, is_traced, take_rows
from jaxnnts._base.exporting import exportable
from jaxnnts._base.warnings import ConvergenceWarning, RoundingWarning, warn
from jaxnnts._base.wording import offer, which
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.sphere import SphereNNTS
from jaxnnts._distributions.torus import TorusNNTS
from jaxnnts._fitting.batch import Tabular
from jaxnnts._fitting.joining import concatenated
from jaxnnts._fitting.result import (
    AnyFit,
    D,
    Fit,
    Order,
    criteria_of,
    trimmed,
    warn_unless_converged,
)
from jaxnnts._fitting.run import Options, SelectKeywords, run
from jaxnnts._inference.higher import FIRST, Higher, go_on, last_order
from jaxnnts._inference.host import chi2_tail, to_device, to_host
from jaxnnts._inference.hypotheses import family_for
from jaxnnts._inference.tables import Rule, Tests, selection_table
from jaxnnts._inference.validation import cross_validated
from jaxnnts._inputs.data import Data, DataSets, Dim, Labels, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.keys import Keys
from jaxnnts._inputs.shares import require_counts
from jaxnnts._models.catalogue import Request, symmetric
from jaxnnts._models.model import Model

if TYPE_CHECKING:
    import pandas

Criterion = Literal["bic", "aic", "cv"]
Tables = dict[str, AnyArray | None]  # By name, a value for each data set and order.


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Selection(Tabular, Generic[D]):
    """Fits of every order up to a maximum, and the one chosen; a pytree.

    It prints as a table. ``loglik``, ``aic`` and ``bic`` are indexed by order from 0,
    on their last axis (on the torus and the sphere, one axis for each angle). They are
    NaN at an order that was not tried for a data set.

    Attributes:
        best: The fit of the chosen order. In a batch or under `jax.jit`, its ``c`` is
            padded with zeros.
        loglik: Maximised log-likelihoods.
        aic: Akaike's criterion.
        bic: The Bayesian criterion.
        cv: For ``criterion="cv"``, −2 times the held-out log-likelihood; else None.
        statistic: For the likelihood-ratio rule, ``2(l_max − l_M)``; else None.
        pvalue: Its χ² p-value; else None.

    Examples:
        >>> selection = nnts.select(nnts.datasets.turtles(), max_order=3)
        >>> print(selection)
        M   loglik     AIC      BIC
        0  -139.68  279.36   279.36
        1  -126.33  256.66   261.32
        2  -107.97  223.94*  233.26*
        3  -107.94  227.87   241.86
        * lowest; BIC chooses order 2
    """

    _fits: Fit[D]
    best: Fit[D]
    loglik: Array
    aic: Array
    bic: Array
    cv: Array | None
    statistic: Array | None
    pvalue: Array | None
    _other_order: Array | None  # What the other count of degrees of freedom chooses.
    _higher: Higher | None  # Apart, or one narrow data set would pad the whole batch.
    _rule: Rule = dataclasses.field(metadata={"static": True})

    @property
    def fits(self) -> Fit[D]:
        """All the fits, with the order as their last batch axes.

        At an order that was not tried, a fit is NaN and has the status ``NO_DATA``.
        """
        if self._higher is None:
            return self._fits
        return to_device(self._higher.after(self._fits), None)

    @property
    def order(self) -> Order:
        """The chosen order; an array for a batch or under `jax.jit`."""
        return self.best.order

    @property
    def criterion(self) -> str:
        """``"aic"``, ``"bic"``, ``"cv"`` or ``"lrt"``."""
        return self._rule.criterion

    def to_frame(self) -> "pandas.DataFrame":
        """`Fit.to_frame` of each order tried, with a column ``chosen``.

        Examples:
            >>> table = nnts.select(nnts.datasets.turtles(), max_order=3).to_frame()
            >>> table.query("chosen").order.tolist()
            [2]
        """
        frame = super().to_frame()
        return frame if self._higher is None else frame[self._higher.tried.ravel()]

    def _columns(self) -> dict[str, np.ndarray]:
        fits = (
            self._fits
            if self._higher is None
            else self._higher.after(self._fits, False)
        )
        columns, inner = fits._columns(), self._inner_axes()
        each = np.stack([columns[name] for name in inner], -1)
        best = fetch(self.order).reshape(*self._batch, *[1] * len(inner), -1)
        own = {"cv": self.cv, "statistic": self.statistic, "pvalue": self.pvalue}
        columns |= {k: fetch(v) for k, v in own.items() if v is not None}
        return columns | {"chosen": (each == best).all(-1)}

    def _inner_axes(self) -> dict[str, int]:
        sizes = self.loglik.shape[len(self._batch) :]
        if not self._fits._model.space.notation.several_orders:
            return {"order": sizes[0]}
        return {f"order_{k}": size for k, size in enumerate(sizes)}

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.best.batch_shape

    @property
    def _keys(self) -> Keys | None:  # type: ignore[override]
        return self.best._keys

    def _with_keys(self, keys: Keys | None) -> Self:
        fits, best = (fit._with_keys(keys) for fit in (self._fits, self.best))
        return dataclasses.replace(self, _fits=fits, best=best)

    @classmethod
    def _joined(cls, parts: Sequence[Self], axis: int) -> Self:
        if len({(p._rule, p._fits._model) for p in parts}) > 1:
            raise ValueError("the selections differ in their rule, family or max_order")
        fits: dict[str, Any] = {
            k: Fit._joined([vars(p)[k] for p in parts], axis) for k in ("_fits", "best")
        }
        names = "loglik", "aic", "bic", "cv", "statistic", "pvalue", "_other_order"
        tables = jax.tree.map(
            lambda *each: in_jax(concatenated(each, axis, np.nan)),
            *({k: vars(p)[k] for k in names} for p in parts),
        )
        higher = Higher.joined([(p._batch, p._higher) for p in parts], axis)
        return dataclasses.replace(parts[0], **fits, **tables, _higher=higher)

    def _take(self, index: object) -> Self:
        plain = dataclasses.replace(self, _higher=None)
        part = jax.tree.map(lambda a: take_rows(a, self._batch, index), plain)
        part = dataclasses.replace(part, best=trimmed(part.best))
        if self._higher is None:
            return part
        higher = self._higher.part(index)
        count = FIRST + 1 + (0 if higher is None else higher.places.shape[-1])
        tables = {k: getattr(part, k) for k in ("loglik", "aic", "bic", "cv")}
        tables = jax.tree.map(lambda a: a[..., :count], tables)
        return dataclasses.replace(part, **tables, _higher=higher)

    def __repr__(self) -> str:
        if is_traced(self.loglik) or not isinstance(self.loglik, Array | np.ndarray):
            return f"Selection(criterion={self.criterion!r})"
        tests = None
        if self.pvalue is not None:
            tests = Tests(self.statistic, self.pvalue, self._other_order)  # type: ignore[arg-type]
        fits = self._fits if self.best.batch_shape else self.fits
        return selection_table(fits, self.best, self._rule, tests, self.cv)


exportable(
    Selection,
    lambda static: dataclasses.astuple(static[0]),
    lambda stored: (Rule(*stored),),
)


@overload
def select(
    theta: Data,
    max_order: int | None = None,
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: Literal["circle", "intervals", "symmetric"] | None = None,
    axis: ArrayLike | None = None,
    resolution: float | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[NNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: Literal["torus"] | None = None,
    rank: Literal[1],
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[TorusNNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: Literal["sphere"],
    rank: Literal[1],
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[SphereNNTS]: ...
@overload
def select(
    theta: Data,
    max_order: Sequence[int],
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: Literal["torus", "sphere"] | None = None,
    rank: int | Literal["auto"] | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[SelectKeywords],
) -> Selection[Any]: ...
@overload
def select(
    theta: Data,
    max_order: int | None = None,
    criterion: Criterion = "bic",
    *,
    dim: Dim | None = None,
    family: Literal["directions"],
    axial: bool = False,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    **options: Unpack[SelectKeywords],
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
    return select_request(
        request,
        theta,
        weights,
        rule,
        options,
        clusters=clusters,
        axis=axis,
        exposure=exposure,
    )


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
    request = request._replace(
        order=FIRST if goes_on else request.order, order_name="max_order"
    )
    model, data = request.read(values, weights, options.nan_policy, **extras)
    require_counts(data, "the order", offer("an order to fit, as {}", "order="))
    grid = tuple(m + 1 for m in model.space.order)
    orders = _every_order(model).reshape(*grid, -1)
    fits = run(model, data.expanded(len(grid)), options, orders)
    warn_unless_converged(fits, options.expected)

    host = to_host(fits)
    xp, batch = checks.namespace(host.loglik), host.batch_shape[: -len(grid)]
    statistic = pvalue = other = cv = higher = None
    criteria, lattice = criteria_of(host), model.lattice_of(data)
    top = model.highest_orders(data, lattice)
    if rule.criterion == "lrt":
        statistic = xp.maximum(2 * (host.loglik[..., -1:] - host.loglik), 0)
        limits = {"paper": np.inf, "identifiable": data.n_cells - 1}
        pvalue, index = _lowest_not_rejected(
            statistic, limits.pop(rule.dof), rule.alpha
        )
        _, other = _lowest_not_rejected(statistic, limits.popitem()[1], rule.alpha)
    else:
        if rule.criterion == "cv":
            usable, each = data._replace(batch=batch).usable(), _every_order(model)
            cv = _deviance(model, usable, options, each).astype(host.loglik.dtype)
            cv = cv.reshape(batch + grid)
        scores = criteria[rule.criterion] if cv is None else cv
        scores = xp.fmin(scores, np.inf).reshape(*batch, -1)  # So that NaN cannot win.
        index = scores.argmin(-1)
        if lattice and not is_traced(scores):
            index = _lowest_identified(model, fetch(scores), top, lattice.size)
        if goes_on := goes_on and not is_traced(scores):
            usable = data._replace(batch=batch).usable()
            score = functools.partial(_score, rule.criterion, options)
            higher = go_on(model, usable, fits, fetch(scores), score, options)

    def chosen(a: AnyArray) -> AnyArray:
        own = a.shape[len(batch) + len(grid) :]
        where = index.reshape(batch + (1,) * (1 + len(own)))
        flat = a.reshape(*batch, math.prod(grid), *own)
        return xp.take_along_axis(flat, where, len(batch)).reshape(batch + own)

    first = (slice(None),) * len(batch) + (0,) * len(grid)  # All orders share it.
    best = jax.tree.map(chosen, dataclasses.replace(host, exposure=None))
    exposure = jax.tree.map(lambda a: a[first], host.exposure)
    best = trimmed(dataclasses.replace(best, exposure=exposure))
    tables = {"loglik": fits.loglik, **criteria, "cv": cv}
    if higher is not None:
        best, tables = _with_higher(*higher, best, tables, rule.criterion)
    picked = xp.asarray(best.order).reshape(*batch, -1)
    found = best._model, best.c, best.gap
    last = last_order(model) if goes_on else None
    passes.of_selection(model, data, rule.criterion != "cv", top, found, picked, last)
    results: Any = (
        best,
        *tables.values(),
        statistic,
        pvalue,
        other,
        higher and higher[0],
    )
    return Selection(fits, *to_device(results, data.home), rule)  # type: ignore[call-arg]


def _with_higher(
    higher: Higher, scores: np.ndarray, best: AnyFit, tables: Tables, criterion: str
) -> tuple[AnyFit, Tables]:
    """The best fits and the tables, after the ``higher`` orders."""
    flat = {"loglik": higher.fits.loglik, **criteria_of(higher.fits)}
    more = {name: higher.of(values) for name, values in flat.items()}
    more["cv"] = np.where(higher.places >= 0, scores, np.nan)
    first, orders = fetch(tables[criterion]), fetch(best.order)
    better = scores.min(-1) < np.take_along_axis(first, orders[..., None], -1)[..., 0]
    best = higher.best(best, np.where(better, FIRST + 1 + scores.argmin(-1), orders))
    return best, {
        k: None if v is None else np.concatenate([fetch(v), more[k]], -1, dtype=v.dtype)
        for k, v in tables.items()
    }


def _score(
    criterion: str, options: Options, fits: AnyFit, data: DataSets
) -> np.ndarray:
    if criterion == "cv":
        return _deviance(fits._model, data, options, fetch(fits._orders))
    return fetch(criteria_of(fits)[criterion])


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


def _lowest_identified(
    model: Model, scores: np.ndarray, top: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """The index of the best score up to orders ``top``, on lattices of ``points``."""
    orders = _every_order(model)
    allowed = (orders <= top[..., None, :]).all(-1)
    index, free = np.where(allowed, scores, np.inf).argmin(-1), scores.argmin(-1)
    if (changed := index != free).any():
        first = tuple(np.argwhere(changed)[0])
        wanted, chosen = (
            model.at(tuple(orders[i[first]].tolist())) for i in (free, index)
        )
        size = np.broadcast_to(points, index.shape + points.shape[-1:])[first]
        exact = not (model.space.notation.vectors or model.observation.arcs)
        warn(
            RoundingWarning,
            f"order {wanted.space.notation.order} has {wanted.n_params} parameters, "
            f"too many for angles on a lattice of {size[size > 0].min()} points, "
            f"so order {chosen.space.notation.order} is chosen{which(changed)}"
            + offer(". Pass its step as {}, to fit the rounding itself", "resolution=")
            * exact,
        )
    return index


def _lowest_not_rejected(
    statistic: AnyArray, limit: float, alpha: float
) -> tuple[AnyArray, AnyArray]:
    """P-values, and the order chosen, if no model has over ``limit`` parameters."""
    parameters = np.minimum(2 * np.arange(statistic.shape[-1]), limit)
    pvalue = chi2_tail(statistic, parameters[-1] - parameters)
    return pvalue, (pvalue >= alpha).argmax(-1)
