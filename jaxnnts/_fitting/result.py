"""The result of a fit."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Generic, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray, epsilon
from jaxnnts._base.devices import fetch, held_rows, in_jax, is_traced
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts._base.warnings import WeightsWarning, warn
from jaxnnts._distributions.base import Distribution, show_period
from jaxnnts._distributions.circle import NNTS
from jaxnnts._fitting import joining
from jaxnnts._fitting.batch import Tabular
from jaxnnts._inputs.data import EXTRAS, DataSets
from jaxnnts._inputs.design import Design
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.keys import Keys, label
from jaxnnts._models import regression
from jaxnnts._models.catalogue import record, restore
from jaxnnts._models.exposure.cells import amounts_in_cells
from jaxnnts._models.exposure.coverage import observed
from jaxnnts._models.exposure.reading import laid_out
from jaxnnts._models.model import Model
from jaxnnts.core._solve import summary, warn_of_failures
from jaxnnts.optim._loop import History

# Which of these a fit has depends on its family and its batch, so type checkers are
# given ``Any`` as well, to accept the use that the caller knows to be right.
Order = int | Any
Period = float | Any
D = TypeVar("D", bound=Distribution, covariant=True)
F = TypeVar("F", bound="Fit[Distribution]")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit(Tabular, Generic[D]):
    """A maximum-likelihood fit, or a batch of them; a pytree.

    Every array has the batch's leading axes, and ``fit[key]`` picks from the batch.
    ``c``, ``loglik`` and ``axis`` are differentiable in the data; diagnostics are not.

    Attributes:
        c: Canonical coefficients of unit norm, complex ``(..., order + 1)``, with
            one such axis for each angle, after one for any squares of a sum. For
            directions it is ``(..., squares, (order + 1)²)``.
        loglik: The maximised log-likelihood, in the unit of ``period``.
        gap: A proven bound on how far the global maximum lies above ``loglik``.
        status: A `Status`, as an integer.
        iterations: Steps tried from the start that won.
        n: The total weight: the number of observations, or the sum of the counts.
        n_omitted: How many slots were dropped: NaN under ``nan_policy="omit"``, and
            intervals of a whole turn or more.
        history: Log-likelihood, gradient norm and step of each iteration, or None.
        axis: The axis of a symmetric fit, else None.
        edges: The edges of a grouped fit, else None.
        penalty: The penalty of a penalised fit, else None.
        transform: In a `Regression`, what whitens a row of covariates; else None.
        exposure: The `Exposure` of a fit that had one, else None. Its arrays have size
            one along the axes of the batch that share it.

    Examples:
        >>> fit = nnts.fit(nnts.datasets.turtles(), order=2)
        >>> print(f"{fit.loglik:.2f} {fit.aic:.2f} {fit.converged}")
        -107.97 223.94 True
        >>> fit.dist
        NNTS(order=2, period=2π)
    """

    c: Array
    loglik: Array
    gap: Array
    status: Array
    iterations: Array
    n: Array
    n_omitted: Array
    history: History | None
    axis: Array | None
    edges: Array | None
    penalty: Array | None
    transform: Array | None
    _starts: Array | None  # Infinite where unused, since NaN would trip jax_debug_nans.
    # Where data sets differ in order; ``c`` is then padded with zeros.
    _orders: Array | None
    _model: Model = dataclasses.field(metadata={"static": True})
    _keys: Keys | None = dataclasses.field(default=None, metadata={"static": True})
    exposure: Exposure | None = None
    _mean_rate: Array | None = None  # Over the whole space, if there is an exposure.

    @property
    def dist(self) -> D:
        """The fitted distribution, such as an `NNTS`, a `TorusNNTS` or `Directions`."""
        return cast(D, self._model.distribution(self.c))

    def rate(self, x: ArrayLike) -> Array:
        """The events for each unit of exposure at ``x``; differentiable.

        It is a multiple of ``dist.prob(x)``, and broadcasts as that does. Unlike the
        density, it does not depend on what the fit guesses for places that were never
        observed. With no ``exposure=``, it is ``n`` times the density.

        Examples:
            >>> counts, nights = [30, 10, 10, 30], [3, 1, 1, 3]
            >>> edges = [0, 6, 12, 18, 24]
            >>> fit = nnts.fit_grouped(counts, edges, 1, period=24, exposure=nights)
            >>> print(fit.rate([3, 9]).round())
            [10. 10.]
        """
        density, factor = self.dist.prob(x), rate_over_density(self)
        return density * jnp.broadcast_to(factor, density.shape).astype(density.dtype)

    @property
    def family(self) -> str:
        """The kind of fit, by name.

        It is ``"circle"``, ``"rounded"``, ``"intervals"``, ``"grouped"``,
        ``"smooth"``, ``"symmetric"``, ``"torus"``, ``"sphere"``, ``"directions"``,
        ``"axes"`` or ``"regression"``.
        """
        return self._model.name

    @property
    def period(self) -> Period:
        """One full turn in the caller's unit; on the torus, one for each angle."""
        return self._model.space.notation.period

    @property
    def resolution(self) -> float | None:
        """The width of the arc that each angle stood for, if one was given."""
        return self._model.observation.resolution

    @property
    def order(self) -> Order:
        """The order; an array for a batch that a selection made of several orders."""
        if self._orders is None:
            return self._model.space.notation.order
        several = self._model.space.notation.several_orders
        return self._orders if several else self._orders[..., 0]

    @property
    def rank(self) -> Order:
        """The number of squares. With ``rank="auto"``, an array of how many matter.

        Those come first in ``c``, and weigh over 1e-6 (in float32, 1e-4).
        """
        if not self._model.auto_rank:
            return self._model.rank
        each = (abs(self.c) ** 2).reshape(*self.batch_shape, self._model.rank, -1)
        return (each.sum(-1) > (1e-6 if epsilon(self.c) < 1e-10 else 1e-4)).sum(-1)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes."""
        return self.loglik.shape

    @property
    def converged(self) -> Array:
        """Whether ``status`` is ``CONVERGED`` or ``BEST_FOUND``."""
        return self.status <= int(Status.BEST_FOUND)

    @property
    def n_params(self) -> int | Array:
        """Free real parameters: ``2·order`` on the circle. A penalised fit has none."""
        if not self._model.is_counted:
            raise AttributeError(
                "a penalised fit has no count of parameters, and so no AIC or BIC: "
                "compare it with others on held-out data"
            )
        if self._orders is None:
            return self._model.n_params
        return cast(Array, self._model.parameters(self._orders))

    @property
    def aic(self) -> Array:
        """``2·n_params − 2·loglik``."""
        return self._criterion("aic")

    @property
    def bic(self) -> Array:
        """``log(n)·n_params − 2·loglik``."""
        return self._criterion("bic")

    def _criterion(self, name: str) -> Array:
        value = criteria_of(self)[name]
        if not is_traced(self.n) and (held_rows(self.n.shape, self.n)[0] <= 1.05).all():
            warn(
                WeightsWarning,
                f"{name.upper()} means nothing where n is about 1 or less: if "
                "the weights are shares, multiply each by the number of observations",
            )
        return value

    @property
    def c_paper(self) -> Array:
        """``c`` on the paper's scale: ``Σ|c|² = 1/(2π)`` for each angle."""
        return self.c / math.sqrt(TURN ** len(self._model.space.order))

    @property
    def start_logliks(self) -> Array:
        """What each start reached, ``(..., starts)``; NaN if it was not needed."""
        if self._starts is None:
            return self.loglik[..., None]
        unused = self._starts == np.inf
        return checks.namespace(unused).where(unused, np.nan, self._starts)

    @property
    def labels(self) -> tuple[str, ...] | None:
        """The keys of the first axis as text, so ``("east", 3)`` is ``"east, 3"``."""
        return tuple(map(label, self._keys.along(0) if self._keys else ())) or None

    def with_labels(self, labels: Iterable[str]) -> Self:
        """Name the data sets along the first axis, for `save` and for ``fit[label]``.

        Examples:
            >>> counts = nnts.datasets.suicides()
            >>> fit = nnts.fit_grouped(list(counts.values()), nnts.month_edges(), 2)
            >>> print(fit.with_labels(counts)["male"].n)
            43229.0
        """
        names = tuple(labels)
        if not all(isinstance(name, str) for name in names):
            raise TypeError("labels must be strings")
        if (len(set(names)),) != self.batch_shape[:1] or len(set(names)) < len(names):
            raise ValueError(f"a batch {self._batch} needs one distinct label a row")
        return self._with_keys(Keys.of_groups(names))

    @property
    def _each_order(self) -> np.ndarray:
        """Of a concrete fit, ``(..., d)``."""
        shared = np.array(self._model.space.order, np.int32)
        orders = shared if self._orders is None else fetch(self._orders)
        return np.broadcast_to(orders, self.batch_shape + shared.shape)

    @property
    def _failed(self) -> np.ndarray:
        """Which data sets are known to have no result."""
        known = not is_traced(self.status)
        return np.array(known and fetch(self.status) >= Status.BAD_DATA)

    def _columns(self) -> dict[str, np.ndarray]:
        host, orders = jax.tree.map(fetch, self), np.moveaxis(self._each_order, -1, 0)
        columns = {"order": orders[0]}
        if self._model.space.notation.several_orders:
            columns = {f"order_{k}": each for k, each in enumerate(orders)}
        names = "n", "n_omitted", "loglik", "aic", "bic", "penalty", "gap", "iterations"
        for name in (*names, "axis"):
            if (values := getattr(host, name, None)) is not None:
                columns[name] = values
        columns["status"] = np.array([status.name for status in Status])[host.status]
        return columns

    @property
    def _batch(self) -> tuple[int, ...]:
        return self.batch_shape

    def _take(self, index: object) -> Self:
        return trimmed(super()._take(index))

    @classmethod
    def _joined(cls, parts: Sequence[Self], axis: int) -> Self:
        return in_jax(joining.joined(parts, axis))

    def __repr__(self) -> str:
        order = self._model.space.notation.order
        head = f"{self.family}, order{'=' if self._orders is None else '≤'}{order}"
        if self._model.space.notation.periodic:
            head += f", period={show_period(self.period)}"
        head += f", resolution={self.resolution:g}" if self.resolution else ""
        if is_traced(*jax.tree.leaves(self)) or not isinstance(self.loglik, AnyArray):
            return f"Fit({head})"
        if self.batch_shape:
            tally = summary(self.gap, self.status)
            return f"Fit({head}, batch_shape={self.batch_shape}, {tally})"
        if self._model.rank != 1:
            head += f", rank={jax.tree.map(fetch, self).rank}"
        if self.axis is not None:
            head += f", axis={self.axis:.4g}"
        if self.penalty is not None:
            head += f", penalty={self.penalty:.3g}"
        omitted = f", n_omitted={self.n_omitted}" if self.n_omitted else ""
        return (
            f"Fit({head}, n={self.n:.10g}{omitted}, loglik={self.loglik:.4f}, "
            f"gap={fetch(self.gap):.1e}, iterations={self.iterations}, "
            f"{Status(int(fetch(self.status))).name})"
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Regression(Fit[NNTS]):
    """What `regress` returns: a `Fit` with `predict` in place of ``dist``.

    ``c`` is ``(..., rank, p, order + 1)``, and multiplies ``transform @ row``. Many
    ``c`` give the same densities, so it has no meaning of its own.
    """

    @property
    def dist(self) -> NNTS:
        raise AttributeError("a regression has a density for each row: use predict(x)")

    @property
    def n_params(self) -> int:
        raise AttributeError(
            "a regression has no sound count of parameters, and so no AIC or BIC: "
            "compare models on held-out rows, or use term_test"
        )

    @property
    def formula(self) -> str | None:
        """The formula, if there was one."""
        return design_of(self).formula

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of the design matrix."""
        return design_of(self).columns

    @property
    def terms(self) -> tuple[str, ...]:
        """The terms of the formula, or else the columns."""
        return tuple(dict.fromkeys(design_of(self).terms))

    def predict(self, x: object) -> NNTS:
        """The density for each row of ``x``, as a batch ``(..., m)``; differentiable.

        Args:
            x: Rows ``(..., m, p)``, whose leading axes broadcast against the batch, or
                one row ``(p,)``. For a formula, a DataFrame or a dict of columns.
        """
        return cast(NNTS, distribution_at(self, x))


for _kind in (Fit, Regression):
    exportable(
        _kind,
        lambda static: (record(static[0]), static[1] and static[1].record()),
        lambda stored: (restore(stored[0]), stored[1] and Keys.restored(stored[1])),
    )


# What the rest of the package does with a fit, beyond its public face.

AnyFit = Fit[Any]
_ARRAYS = "c", "loglik", "gap", "status", "iterations", "n", "n_omitted", "history"


def assemble(
    model: Model, fields: Mapping[str, object], orders: AnyArray | None
) -> AnyFit:
    """A fit from its named arrays. It has ``orders`` if data sets differ in order."""
    kind: Callable[..., AnyFit] = Fit if model.design is None else Regression
    named = {name: fields.get(name) for name in (*_ARRAYS, *EXTRAS, "exposure")}
    named["_mean_rate"] = fields.get("mean_rate")
    return kind(**named, _starts=fields["starts"], _orders=orders, _model=model)


def exposure_of(fit: AnyFit) -> DataSets:
    """That of a concrete fit which has one, laid out as it was beside the data."""
    assert fit.exposure is not None
    return laid_out(fit._model.space, fit.exposure)


def rate_over_density(fit: AnyFit) -> Array:
    """What `Fit.rate` multiplies the density by."""
    mean = fit._mean_rate
    return fit.n if mean is None else mean * fit._model.space.volume


def distribution_at(fit: AnyFit, at: object, c: AnyArray | None = None) -> Distribution:
    """The distribution, at the caller's rows of covariates unless those are None.

    It is that of ``c``, if that is given, which may have more leading axes.
    """
    model, c = fit._model, fit.c if c is None else c
    if at is None:
        return model.distribution(c)
    if model.design is None or fit.transform is None:
        raise TypeError("give at, the rows to predict, just if the fit is a regression")
    rows = regression.whitened(model.design, at, fit.transform)
    several = rows.ndim > len(fit.batch_shape) + 1
    return model.at_rows(c[..., None, :, :, :] if several else c, rows)


def design_of(fit: AnyFit) -> Design:
    """Of a regression."""
    assert fit._model.design is not None
    return fit._model.design


def trimmed(fit: F) -> F:
    """One concrete fit at its own order, without the padding; any other as it is."""
    if fit.batch_shape or fit._orders is None or is_traced(fit._orders, fit.c):
        return fit
    return at_order(fit, tuple(fetch(fit._orders).tolist()))


def at_order(fit: F, order: tuple[int, ...]) -> F:
    """Fits that are all of this order, without their padding."""
    model = fit._model.at(order)
    c = fit.c[..., *map(slice, model.space.basis.shape)]
    return dataclasses.replace(fit, c=c, _orders=None, _model=model)


def with_init_where_empty(fit: F, init: object) -> F:
    """With ``init`` as ``c``, and totals of zero, where there were no data."""
    ndim = len(fit._model.shape)
    start = checks.as_array("init", init, "fiuc")
    unit = checks.unit_vectors(start, ndim, fit.loglik.dtype)
    empty = fit.status == int(Status.NO_DATA)
    unit = jnp.broadcast_to(unit, fit.c.shape)
    c = jnp.where(empty[..., *[None] * ndim], unit, fit.c)
    loglik, gap, n = (jnp.where(empty, 0, a) for a in (fit.loglik, fit.gap, fit.n))
    rate = jax.tree.map(lambda a: jnp.where(empty, 0, a), fit._mean_rate)
    return dataclasses.replace(fit, c=c, loglik=loglik, gap=gap, n=n, _mean_rate=rate)


def criteria_of(fit: AnyFit) -> dict[str, Array]:
    """AIC and BIC, for a caller that has judged the weights itself."""
    count = fit.n_params
    count = count if isinstance(count, int) else count.astype(fit.loglik.dtype)
    costs = {"aic": 2, "bic": checks.namespace(fit.n).log(fit.n)}
    return {name: cost * count - 2 * fit.loglik for name, cost in costs.items()}


def warn_unless_converged(fit: AnyFit, expected: Status | None = None) -> None:
    """Warn of each concrete failing status, but for the one that is ``expected``."""
    warn_of_failures(fit.status, fit.gap, expected)


def extras_of(fit: AnyFit) -> dict[str, Array]:
    """Those of the `EXTRAS` that it has."""
    return {k: value for k in EXTRAS if (value := getattr(fit, k)) is not None}


def observed_at(fit: AnyFit, x: np.ndarray) -> np.ndarray:
    """Whether there was exposure at each of the points ``x`` of the fit's space."""
    space, exposure = fit._model.space, exposure_of(fit)
    x = x if space.notation.vectors else x[..., None]
    flat = x.reshape(-1, x.shape[-1]).T.astype(exposure.x.dtype)
    return np.asarray(observed(space, exposure, flat)).reshape(x.shape[:-1])


def amounts_between(fit: AnyFit, edges: np.ndarray) -> np.ndarray:
    """The exposure in each cell of the circle, whose ``edges`` rise through a turn."""
    exposure = exposure_of(fit)
    cells = np.stack([(edges[1:] + edges[:-1]) / 2, np.diff(edges)])
    return amounts_in_cells(fit._model.space, exposure, cells.astype(exposure.x.dtype))
