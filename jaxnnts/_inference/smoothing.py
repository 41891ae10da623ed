"""A penalised fit, and the choice of its penalty and order."""

import math
from collections.abc import Iterator
from typing import Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._checks import AnyArray
from jaxnnts._devices import fetch
from jaxnnts._distributions.circle import NNTS
from jaxnnts._fitting.options import Options, SelectKeywords
from jaxnnts._fitting.result import Fit, warn_unless_converged
from jaxnnts._fitting.run import run
from jaxnnts._inference import dependence
from jaxnnts._inference.validation import cross_validated
from jaxnnts._inputs.data import Data, DataSets, Labels
from jaxnnts._models.catalogue import Request
from jaxnnts._models.model import Model
from jaxnnts._models.spaces import MAX_COEFFICIENTS

_LOWEST, _HIGHEST = 32, MAX_COEFFICIENTS - 1
# A stage has the penalties that suit one order. Most data need only the first.
_PENALTIES = 2.0 ** np.arange(1, -18, -1)
_STAGES = np.split(np.arange(_PENALTIES.size), range(9, _PENALTIES.size, 2))
_WORTH_GOING_ON = 0.1  # In held-out log-likelihood.


def fit_smooth(
    theta: Data,
    *,
    family: Literal["circle", "intervals"] = "circle",
    penalty: ArrayLike | None = None,
    order: int | None = None,
    weights: Data | None = None,
    clusters: Labels | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **options: Unpack[SelectKeywords],
) -> Fit[NNTS]:
    """Estimate a smooth density, with nothing to choose.

    It maximises the mean log-likelihood less ``penalty · ∫(√f)′² dθ``, in radians
    whatever the period. `Fit.gap` bounds the shortfall of that objective, times ``n``;
    `Fit.loglik` is without the penalty. The fit has no ``aic``, ``bic`` or
    ``n_params``.

    Args:
        theta: Angles, as for `fit`.
        family: ``"intervals"`` for data ``(start, end)``, as in `fit_intervals`. With
            ``weights``, that also smooths counts in arcs.
        penalty: Positive, one for all or ``(...)`` for each data set. By default it is
            chosen by five-fold cross-validation, which needs concrete data. With one
            given, this works under `jax.jit` and `jax.grad`.
        order: An even number. By default it is the least of 32, 64, …, 1024 that
            reaches ``√(8/penalty)``, and 32, with a warning, if the penalty is
            traced.
        weights: ``(..., n)``.
        clusters: As for `bootstrap`; each stays in one fold. Without them, so do equal
            and nearly equal angles, unless the data are rounded or are intervals. Then
            weights that are whole numbers count repeats, which are spread over folds.
        period: One full turn in the unit of ``theta``; by default 2π.
        resolution: The step that the angles were rounded to. Without it, angles on a
            lattice limit the order, with a warning.
        **options: As for `fit`, except ``init``. ``key`` draws the folds.

    Examples:
        >>> fit = nnts.fit_smooth(nnts.datasets.turtles())
        >>> print(fit.order, fit.converged, jnp.degrees(fit.dist.modes()[0]) // 10)
        32 True 6.0
        >>> edges, women = nnts.month_edges(), nnts.datasets.suicides()["female"]
        >>> months = edges[:-1], edges[1:]
        >>> nnts.fit_smooth(months, family="intervals", weights=women).n.item()
        16379.0
    """
    chosen = Options.of(options)
    if chosen.init is not None:
        raise TypeError("fit_smooth starts from the uniform density, and takes no init")
    checks.choice("family", family, ["circle", "intervals"])
    top = _HIGHEST if order is None else order
    request = Request(family, top, period, "smooth", resolution)
    model, data = request.read(
        theta, weights, chosen.nan_policy, clusters=clusters, penalty=penalty
    )
    (top,) = model.space.order
    if top % 2:
        raise ValueError(f"order must be even, for a real amplitude, not {top}")
    least, most = _LOWEST if order is None else top, np.array(top)
    if order is None and resolution is None:
        identified = model.highest_orders(data, model.lattice_of(data))[..., 0]
        most = np.minimum(identified // 2 * 2, top)

    if penalty is None:
        found = _choose(model, data, chosen, least, most)
        data = data.with_extras(penalty=found.astype(data.x.dtype))
    wanted, used = np.array(least), data.extras["penalty"]
    if not is_traced(used):
        wanted = _order_for(fetch(used), least)
    elif order is None:
        checks.warn(
            f"the penalty is traced, so the order stays at {_LOWEST}, which flattens "
            "peaks if the penalty is below 1/128: give order, at least √(8/penalty)"
        )
    if order is None:
        _warn_of_limits(wanted, most, used if penalty is None else np.inf)

    orders = np.minimum(wanted, most).astype(np.int32)
    each = orders[..., None] if np.ptp(orders) else None
    fit = run(model.at((int(orders.max()),)), data, chosen, each)
    warn_unless_converged(fit)
    return fit


def _order_for(penalty: np.ndarray, least: int) -> np.ndarray:
    """An amplitude of this order reaches past ``1/√penalty``, where damping sets in."""
    doublings = np.ceil(np.log2(8 / penalty.astype(float)) / 2 - 1e-6)
    return np.maximum(np.minimum(2**doublings, _HIGHEST), least).astype(np.int32)


def _choose(
    model: Model,
    data: DataSets,
    options: Options,
    least: int,
    most: np.ndarray,
) -> np.ndarray:
    """The best penalty of each data set."""
    if not data.is_concrete:
        raise TypeError(
            "cross-validation runs eagerly: under a JAX transformation, give penalty"
        )
    batch, count = data.batch, math.prod(data.batch)
    data = data.usable().rows(np.arange(count))
    most = np.broadcast_to(most, batch).ravel().astype(np.int32)
    # Near enough to rank penalties.
    options = Options(key=options.key, tol=1e-4, progress=options.progress)

    scores = np.empty((count, _PENALTIES.size))
    for rows, some in _by_kind(model, data):
        scores[rows] = _scores(model, some, options, least, most[rows])
    # The scores are noisy, and a weighted mean predicts better than the single best.
    scores[np.isinf(scores).all(1), 0] = 0  # Bad data, which its status will report.
    shares = np.exp((scores - scores.max(1, keepdims=True)) / 2)
    return np.exp(shares @ np.log(_PENALTIES) / shares.sum(1)).reshape(batch)


def _scores(
    model: Model, data: DataSets, options: Options, least: int, most: np.ndarray
) -> np.ndarray:
    """Of each penalty. Data sets that do best at the smallest go on, in stages."""
    rows, scores = np.arange(len(most)), np.full((len(most), _PENALTIES.size), -np.inf)
    for stage in _STAGES:
        orders = np.minimum(_order_for(_PENALTIES[stage], least), most[rows, None])
        highest, some = model.at((int(orders.max()),)), data.rows(rows)
        scores[rows[:, None], stage], _ = cross_validated(
            highest, some, options, orders[..., None], _PENALTIES[stage]
        )
        last, others = scores[rows, stage[-1]], scores[rows, : stage[-1]].max(1)
        rows = rows[last > others + _WORTH_GOING_ON]
        if not rows.size:
            break
    return scores


def _by_kind(model: Model, data: DataSets) -> Iterator[tuple[np.ndarray, DataSets]]:
    """Some of the data sets at a time; if they are exact, with ties as their clusters.

    A copy of a held-out angle among the rest would reward a spike on each.
    """
    found, w = model.lattice_of(data), np.asarray(data.weights)
    exact = np.full(len(w), data.clusters is None and not model.observation.arcs)
    exact &= True if found is None else found.size[:, 0] == 0
    if (rows := np.flatnonzero(~exact)).size:
        dependence.check(model, some := data.rows(rows), counted=False)
        yield rows, some
    if (rows := np.flatnonzero(exact)).size:
        some = data.rows(rows)
        labels = dependence.ties(model.arcs(some)[0][:, 0], w[rows])
        first = (np.diff(labels, prepend=-1) != 0) & (w[rows] > 0)  # Of a run of ties.
        dependence.check(model, some.replaced(weights=first), counted=False)
        yield rows, some._replace(clusters=labels)


def _warn_of_limits(
    wanted: np.ndarray, most: np.ndarray, chosen: AnyArray | float
) -> None:
    if (capped := wanted > most).any():
        checks.warn(
            f"the angles lie on a lattice{checks.which(capped)}, so the order is held "
            f"at {np.broadcast_to(most, capped.shape)[capped][0]}: pass its step as "
            "resolution=, to fit the rounding itself"
        )
    elif (least := np.asarray(chosen < _PENALTIES[-2])).any():
        checks.warn(
            f"cross-validation ends at its least penalty{checks.which(least)}: the "
            f"data are narrower than order {_HIGHEST} can show, or tied. Pass "
            "resolution= if they are rounded, or a shorter period if they fill only a "
            "sliver of the circle"
        )
