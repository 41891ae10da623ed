"""The result of a selection, and its table."""

import collections
import dataclasses
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, Self

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._base.arrays import AnyArray
from jaxnnts._base.devices import fetch, held_rows, in_jax, is_traced
from jaxnnts._base.exporting import exportable
from jaxnnts._base.status import Status
from jaxnnts._base.wording import align
from jaxnnts._fitting.batch import Tabular
from jaxnnts._fitting.joining import concatenated
from jaxnnts._fitting.result import D, Fit, Order, trimmed
from jaxnnts._inference.higher import FIRST, Higher
from jaxnnts._inputs.keys import Keys

if TYPE_CHECKING:
    import pandas


@dataclasses.dataclass(frozen=True)
class Rule:
    """How an order is chosen; ``alpha`` and ``dof`` are for likelihood-ratio tests."""

    criterion: str
    alpha: float = 0.01
    dof: str = "paper"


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
        return in_jax(self._higher.after(self._fits))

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
        fits = self._higher.after(self._fits, False) if self._higher else self._fits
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
        part = Tabular._take(dataclasses.replace(self, _higher=None), index)
        part = dataclasses.replace(part, best=trimmed(part.best))
        if self._higher is None:
            return part
        higher = self._higher.part(index)
        count = FIRST + 1 + (0 if higher is None else higher.places.shape[-1])
        tables = {k: getattr(part, k) for k in ("loglik", "aic", "bic", "cv")}
        tables = jax.tree.map(lambda a: a[..., :count], tables)
        return dataclasses.replace(part, **tables, _higher=higher)

    def __repr__(self) -> str:
        if is_traced(self.loglik) or not isinstance(self.loglik, AnyArray):
            return f"Selection(criterion={self.criterion!r})"
        return _tally(self) if self._batch else _table(jax.tree.map(fetch, self))


exportable(
    Selection,
    lambda static: dataclasses.astuple(static[0]),
    lambda stored: (Rule(*stored),),
)


def _table(found: Selection) -> str:
    """That of one data set, like the paper's."""
    fits, rule, chosen = jax.device_get(found.fits), found._rule, _show(found.order)
    tried = (fits.status != Status.NO_DATA) | (fits.status == Status.NO_DATA).all()
    orders = [_show(order) for order in np.argwhere(tried)]

    def column(values: AnyArray, star: int) -> list[str]:
        return [f"{v:.2f}{' *'[i == star]}" for i, v in enumerate(values[tried])]

    columns = {"M": orders, "loglik": [f"{v:.2f}" for v in fits.loglik[tried]]}
    if found.statistic is None or found.pvalue is None:
        scores = {
            k: v for k in ("aic", "bic", "cv") if (v := vars(found)[k]) is not None
        }
        lowest = {k: int(np.fmin(v[tried], np.inf).argmin()) for k, v in scores.items()}
        for name, values in scores.items():
            columns[f"{name.upper()} "] = column(values, lowest[name])
        notes = [f"* lowest; {rule.criterion.upper()} chooses order {chosen}"]
        if orders[lowest[rule.criterion]] != chosen:
            notes.append("the angles lie on a lattice that cannot identify that lowest")
    else:
        columns["-2(l_M - l_S) "] = column(found.statistic, orders.index(chosen))
        columns["p"] = [f"{p:.3g}" for p in found.pvalue[:-1]] + [""]
        notes = [f"* the test at level {rule.alpha:g} chooses order {chosen}"]
        if str(found._other_order) != chosen:
            notes.append(f"{_other_count(rule)} order {found._other_order}")
    if failed := list(itertools.compress(orders, ~fits.converged[tried])):
        notes.append(f"not converged: order {', '.join(failed)}")
    return "\n".join(align(columns) + notes)


def _tally(found: Selection) -> str:
    """The orders of a batch; if it is split between processes, of this one's part."""
    best, rule = found.best, found._rule
    arrays = jax.tree.leaves(
        [best._orders, best.loglik, best.status, found._other_order]
    )
    orders, loglik, status, *other = held_rows(best.batch_shape, *arrays)
    counts = collections.Counter(map(tuple, orders[np.isfinite(loglik)].tolist()))
    columns = {
        "M": [_show(order) for order in sorted(counts)],
        "data sets": [f"{counts[order]:,}" for order in sorted(counts)],
    }
    name = rule.criterion.upper()
    notes = [f"orders chosen by {name}; selection[i] has the table of one"]
    if len(orders) < (total := best.loglik.size):
        notes.append(f"these are the {len(orders):,} of {total:,} in this process")
    if other and (differ := int((other[0] != orders[:, 0]).sum())):
        notes.append(f"{_other_count(rule)} another order for {differ}")
    if failed := int((status > Status.BEST_FOUND).sum()):
        notes.append(f"not converged: {failed}")
    return "\n".join(align(columns) + notes)


def _other_count(rule: Rule) -> str:
    other = "identifiable" if rule.dof == "paper" else "paper"
    return f'with dof="{other}" degrees of freedom it chooses'


def _show(order: ArrayLike) -> str:
    return ",".join(map(str, np.atleast_1d(order)))
