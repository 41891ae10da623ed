"""The result of a fit."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced, take_rows
from jaxnnts._fitting.model import Model
from jaxnnts._fitting.status import Status
from jaxnnts._models.distribution import show_period
from jaxnnts._models.fourier import TURN
from jaxnnts.optim import History


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Fit:
    """A maximum-likelihood fit, or a batch of them; a pytree.

    Every array has the batch's leading axes, and ``fit[i]`` picks from the batch.
    ``c``, ``loglik`` and ``axis`` are differentiable in the data; diagnostics are not.

    Attributes:
        c: Canonical coefficients of unit norm, complex ``(..., order + 1)``, with
            one such axis for each angle.
        loglik: The maximised log-likelihood, in the unit of ``period``.
        gap: A proven bound on how far the global maximum lies above ``loglik``.
        status: A `Status`, as an integer.
        iterations: Steps tried from the start that won.
        n: The total weight: the number of observations, or the sum of the counts.
        n_omitted: How many NaN slots ``nan_policy="omit"`` dropped.
        history: Log-likelihood, gradient norm and step of each iteration, or None.
        axis: The axis of a symmetric fit, else None.
        edges: The edges of a grouped fit, else None.
        labels: Names of the data sets, if `with_labels` gave any.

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
    _starts: Array | None
    _orders: (
        Array | None
    )  # Where data sets differ in order; ``c`` is padded with zeros.
    _model: Model = dataclasses.field(metadata={"static": True})
    labels: tuple[str, ...] | None = dataclasses.field(
        default=None, metadata={"static": True}
    )

    @property
    def dist(self) -> Any:
        """The fitted `NNTS`, `TorusNNTS` or `SphereNNTS`."""
        return self._model.distribution(self.c)

    @property
    def family(self) -> str:
        """``"circle"``, ``"grouped"``, ``"symmetric"``, ``"torus"`` or ``"sphere"``."""
        return self._model.family

    @property
    def period(self) -> Any:
        """One full turn in the caller's unit; on the torus, one for each angle."""
        return self._model.unit

    @property
    def order(self) -> Any:
        """The order; an array for a batch that a selection made of several orders."""
        if self._orders is not None:
            return self._orders if self._model.vectors else self._orders[..., 0]
        return self._model.order if self._model.vectors else self._model.order[0]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes."""
        return self.loglik.shape

    @property
    def converged(self) -> Array:
        """Whether ``status`` is ``CONVERGED`` or ``BEST_FOUND``."""
        return self.status <= int(Status.BEST_FOUND)

    @property
    def n_params(self) -> Any:
        """Free real parameters: ``2·order`` on the circle."""
        if self._orders is None:
            return self._model.n_params
        return self._model.parameters(self._orders)

    @property
    def aic(self) -> Array:
        """``2·n_params − 2·loglik``."""
        return 2 * self._penalty() - 2 * self.loglik

    @property
    def bic(self) -> Array:
        """``log(n)·n_params − 2·loglik``."""
        return checks.namespace(self.n).log(self.n) * self._penalty() - 2 * self.loglik

    @property
    def c_paper(self) -> Array:
        """``c`` on the paper's scale: ``Σ|c|² = 1/(2π)`` for each angle."""
        return self.c / math.sqrt(TURN ** len(self._model.order))

    @property
    def start_logliks(self) -> Array:
        """What each start reached, ``(..., starts)``; NaN if it was not needed."""
        return self.loglik[..., None] if self._starts is None else self._starts

    def with_labels(self, labels: Iterable[str]) -> "Fit":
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
            raise ValueError(
                f"a batch {self.batch_shape} needs one distinct label a row"
            )
        return dataclasses.replace(self, labels=names)

    def __getitem__(self, index: Any) -> "Fit":
        """Part of a batch, by position or by label; the part has no labels."""
        if isinstance(index, str):
            if index not in (self.labels or ()):
                raise KeyError(f"no data set is labelled {index!r}")
            index = (self.labels or ()).index(index)
        plain = dataclasses.replace(self, labels=None)
        part = jax.tree.map(lambda a: take_rows(a, self.batch_shape, index), plain)
        return part._trimmed()

    def _trimmed(self) -> "Fit":
        """One concrete fit at its own order, without the padding."""
        if self.batch_shape or self._orders is None or is_traced(self._orders, self.c):
            return self
        order = tuple(self._orders.tolist())
        c = self.c[tuple(slice(m + 1) for m in order)]
        model = dataclasses.replace(self._model, order=order)
        return dataclasses.replace(self, c=c, _orders=None, _model=model)

    def __repr__(self) -> str:
        model = self._model
        order = model.order if model.vectors else model.order[0]
        head = f"{self.family}, order{'=' if self._orders is None else '≤'}{order}"
        head += f", period={show_period(self.period)}"
        if is_traced(*jax.tree.leaves(self)) or not isinstance(
            self.loglik, Array | np.ndarray
        ):
            return f"Fit({head})"
        gap, status = checks.fetch(self.gap), checks.fetch(self.status)
        if self.batch_shape:
            codes, counts = np.unique(status, return_counts=True)
            tally = (
                f"{k} {Status(s).name}" for s, k in zip(codes, counts, strict=True)
            )
            worst = np.fmax.reduce(gap, axis=None, initial=0)
            return (
                f"Fit({head}, batch_shape={self.batch_shape}, "
                f"largest gap={worst:.1e}, {', '.join(tally)})"
            )
        if self.axis is not None:
            head += f", axis={self.axis:.4g}"
        omitted = f", n_omitted={self.n_omitted}" if self.n_omitted else ""
        return (
            f"Fit({head}, n={self.n:.10g}{omitted}, loglik={self.loglik:.4f}, "
            f"gap={gap:.1e}, iterations={self.iterations}, {Status(int(status)).name})"
        )

    def _penalty(self) -> Any:
        count = self.n_params
        return count if isinstance(count, int) else count.astype(self.loglik.dtype)
