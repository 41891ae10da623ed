"""Choosing the order."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced, take_rows
from jaxnnts._checks import ArrayLike
from jaxnnts._fitting.model import Model, prepare, warn_if_unidentified
from jaxnnts._fitting.result import Fit
from jaxnnts._fitting.run import Options, run, warn_unless_converged
from jaxnnts._inference.host import chi2_tail, to_device, to_host
from jaxnnts._inference.tables import selection_table
from jaxnnts._models.observations import Observations


@dataclasses.dataclass(frozen=True)
class _Rule:
    criterion: str
    alpha: float = 0.01
    dof: str = "paper"


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Selection:
    """Fits of every order up to a maximum, and the one chosen; a pytree.

    It prints as a table. ``loglik``, ``aic`` and ``bic`` are indexed by order from 0,
    on their last axis (on the torus and the sphere, one axis for each angle).

    Attributes:
        fits: All the fits, with the order as their last batch axes.
        best: The fit of the chosen order. In a batch or under `jax.jit`, its ``c`` is
            padded with zeros to the maximum order.
        loglik: Maximised log-likelihoods.
        aic: Akaike's criterion.
        bic: The Bayesian criterion.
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

    fits: Fit
    best: Fit
    loglik: Array
    aic: Array
    bic: Array
    statistic: Array | None
    pvalue: Array | None
    _other_order: Array | None  # What the other count of degrees of freedom chooses.
    _rule: _Rule = dataclasses.field(metadata={"static": True})

    @property
    def order(self) -> Any:
        """The chosen order; an array for a batch or under `jax.jit`."""
        return self.best.order

    @property
    def criterion(self) -> str:
        """``"aic"``, ``"bic"`` or ``"lrt"``."""
        return self._rule.criterion

    def __getitem__(self, index: Any) -> "Selection":
        """Part of a batch."""
        part = jax.tree.map(lambda a: take_rows(a, self.best.batch_shape, index), self)
        return dataclasses.replace(part, best=part.best._trimmed())

    def __repr__(self) -> str:
        if is_traced(self.loglik) or not isinstance(self.loglik, Array | np.ndarray):
            return f"Selection(criterion={self.criterion!r})"
        return selection_table(self)


def select(
    theta: Any,
    max_order: int | Sequence[int] = 10,
    criterion: str = "bic",
    *,
    family: str | None = None,
    axis: ArrayLike | None = None,
    weights: Any = None,
    period: Any = None,
    **options: Any,
) -> Selection:
    """Fit every order up to ``max_order`` as one batch, and choose among them.

    Args:
        theta: Data as the family's fitting function takes them, one set or a batch.
        max_order: The highest order; a sequence gives a grid, with an entry for each
            angle.
        criterion: ``"bic"`` or ``"aic"``.
        family: ``"circle"``, ``"symmetric"``, ``"torus"`` or ``"sphere"``. By default
            the circle, or the torus if ``max_order`` is a sequence.
        axis: The known axis of the symmetric family.
        weights: ``(..., n)``.
        period: One full turn in the unit of the data; by default 2π.
        **options: As for `fit`, except ``init``.

    Examples:
        >>> nnts.select(nnts.datasets.turtles(), 10, criterion="aic").order
        4
    """
    if family is None:
        family = "torus" if np.ndim(max_order) else "circle"
    checks.choice("family", family, ["circle", "symmetric", "torus", "sphere"])
    if axis is not None and family != "symmetric":
        raise ValueError('axis belongs to family="symmetric"')
    rule = _Rule(checks.choice("criterion", criterion, ["aic", "bic"]))
    chosen = Options.of(options)
    model, data = prepare(
        family,
        theta,
        max_order,
        weights,
        period,
        chosen.nan_policy,
        axis=axis,
        order_name="max_order",
    )
    return _select(model, data, chosen, rule, axis=axis)


def select_grouped(
    counts: ArrayLike,
    edges: ArrayLike,
    max_order: int | None = None,
    criterion: str = "lrt",
    *,
    alpha: float = 0.01,
    dof: str = "paper",
    weights: Any = None,
    period: float | None = None,
    **options: Any,
) -> Selection:
    """`select` for counts in arcs, by default with the paper's likelihood-ratio rule.

    That rule chooses the lowest order that a χ² test against ``max_order`` does not
    reject.

    Args:
        counts: ``(..., Q)``.
        edges: ``(..., Q + 1)``, rising through one full turn.
        max_order: The highest order; by default ``Q // 2``, the saturated model.
        criterion: ``"lrt"``, ``"bic"`` or ``"aic"``.
        alpha: The level of the test.
        dof: ``"paper"`` counts ``2(max_order − M)`` degrees of freedom;
            ``"identifiable"`` counts no more parameters than the ``Q − 1`` that the
            cells identify. The table says so when the two choose differently.
        weights: ``(..., Q)``, multiplying the counts.
        period: One full turn in the unit of ``edges``; by default 2π.
        **options: As for `fit`, except ``init``.

    Examples:
        >>> men = nnts.datasets.suicides()["male"]
        >>> nnts.select_grouped(men, nnts.month_edges(), max_order=6).order
        5
    """
    rule = _Rule(
        checks.choice("criterion", criterion, ["aic", "bic", "lrt"]),
        checks.positive("alpha", alpha, below=1),
        checks.choice("dof", dof, ["paper", "identifiable"]),
    )
    if max_order is None:
        max_order = sum(checks.as_array("counts", counts).shape[-1:]) // 2
    chosen = Options.of(options)
    model, data = prepare(
        "grouped",
        counts,
        max_order,
        weights,
        period,
        chosen.nan_policy,
        edges=edges,
        order_name="max_order",
    )
    return _select(model, data, chosen, rule, edges=edges)


def _select(
    model: Model,
    data: Observations,
    options: Options,
    rule: _Rule,
    axis: Any = None,
    edges: Any = None,
) -> Selection:
    if options.init is not None:
        raise TypeError("a selection fits many orders, so it takes no init")
    grid = model.basis.shape
    new = (None,) * len(grid)
    spread = Observations(
        data.x[..., *new, :, :],
        data.weights[..., *new, :],
        data.batch + (1,) * len(grid),
        None if data.lengths is None else data.lengths[:, *new],
    )
    if axis is not None:
        axis = checks.as_array("axis", axis)[..., *new]
    if edges is not None:
        edges = checks.as_array("edges", edges)[..., *new, :]
    orders = model.basis.indices.T.reshape(*grid, -1)
    fits = run(model, spread, options, orders=orders, axis=axis, edges=edges)
    warn_unless_converged(fits)

    host = to_host(fits)
    xp, batch = checks.namespace(host.loglik), host.batch_shape[: -len(grid)]
    statistic = pvalue = other = None
    if rule.criterion == "lrt":
        statistic = xp.maximum(2 * (host.loglik[..., -1:] - host.loglik), 0)
        limits = {"paper": np.inf, "identifiable": data.x.shape[-1] - 1}
        pvalue, index = _lowest_not_rejected(
            statistic, limits.pop(rule.dof), rule.alpha
        )
        _, other = _lowest_not_rejected(statistic, limits.popitem()[1], rule.alpha)
    else:
        index = getattr(host, rule.criterion).reshape(*batch, -1).argmin(-1)

    def chosen(a: checks.AnyArray) -> checks.AnyArray:
        own = a.shape[len(batch) + len(grid) :]
        where = index.reshape(batch + (1,) * (1 + len(own)))
        flat = a.reshape(*batch, model.basis.size, *own)
        return xp.take_along_axis(flat, where, len(batch)).reshape(batch + own)

    best = jax.tree.map(chosen, host)._trimmed()
    # The top order may be one too many, as the paper's is: it serves to compare with.
    lower = tuple(max(m - 1, 0) for m in model.order)
    if best._orders is None:
        lower = tuple(map(max, lower, best._model.order))
    warn_if_unidentified(dataclasses.replace(model, order=lower), data)
    results = to_device((best, host.aic, host.bic, statistic, pvalue, other))
    return Selection(fits, results[0], fits.loglik, *results[1:], rule)


def _lowest_not_rejected(statistic: Any, limit: float, alpha: float) -> tuple[Any, Any]:
    """P-values, and the order chosen, if no model has over ``limit`` parameters."""
    parameters = np.minimum(2 * np.arange(statistic.shape[-1]), limit)
    pvalue = chi2_tail(statistic, parameters[-1] - parameters)
    return pvalue, (pvalue >= alpha).argmax(-1)
