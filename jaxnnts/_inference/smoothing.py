"""A penalised fit, and the choice of its penalty and order."""

import math
from collections.abc import Sequence
from typing import Literal, Unpack, overload

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._advice import passes
from jaxnnts._advice.weights import require_counts
from jaxnnts._base import checks
from jaxnnts._base.arrays import in_parts
from jaxnnts._base.devices import fetch, is_traced
from jaxnnts._base.warnings import IdentifiabilityWarning, warn
from jaxnnts._base.wording import offer, which
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.torus import TorusNNTS
from jaxnnts._fitting.result import AnyFit, Fit, warn_unless_converged
from jaxnnts._fitting.run import DataKeywords, Options, SelectKeywords, run
from jaxnnts._inference.candidates import LOWEST, Candidates, Stage, highest_allowed
from jaxnnts._inference.resampling import AT_ONCE
from jaxnnts._inference.units import FOLDS, ties
from jaxnnts._inference.validation import fold_scores
from jaxnnts._inputs import frames
from jaxnnts._inputs.data import DataSets, Dim, Labels, counts_repeats, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request, with_axial
from jaxnnts._models.model import Model
from jaxnnts._series.gridding import MOST_ANGLES

_WORTH_GOING_ON = 0.1  # In held-out log-likelihood.


@overload
def fit_smooth(
    theta: Data,
    *,
    family: Literal["circle", "intervals"] = "circle",
    penalty: ArrayLike | None = None,
    order: int | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **options: Unpack[DataKeywords],
) -> Fit[NNTS]: ...
@overload
def fit_smooth(
    theta: Data,
    *,
    family: Literal["torus"],
    penalty: ArrayLike | None = None,
    order: int | Sequence[int] | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[DataKeywords],
) -> Fit[TorusNNTS]: ...
@overload
def fit_smooth(
    theta: Data,
    *,
    family: Literal["directions"],
    axial: bool = False,
    penalty: ArrayLike | None = None,
    order: int | None = None,
    **options: Unpack[DataKeywords],
) -> Fit[Directions]: ...
@takes_labels
def fit_smooth(
    theta: Data,
    *,
    dim: Dim | None = None,
    family: str = "circle",
    axial: bool = False,
    penalty: ArrayLike | None = None,
    order: int | Sequence[int] | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    clusters: Labels | None = None,
    period: float | Sequence[float] | None = None,
    resolution: float | None = None,
    **options: Unpack[SelectKeywords],
) -> AnyFit:
    """Estimate a smooth density, with nothing to choose.

    It maximises the mean log-likelihood less a penalty on the roughness of ``√f``, in
    radians whatever the period. The order sets the finest detail, and a larger penalty
    lets each point reach further beyond it. `Fit.gap` bounds the shortfall of that
    objective, times ``n``; `Fit.loglik` is without the penalty. The fit has no ``aic``,
    ``bic`` or ``n_params``. Its ``penalty`` and ``order``, given back, make it again.

    Args:
        theta: Data as the family's fitting function takes them, one set or a batch.
        family: ``"circle"``; ``"torus"`` for two or three angles, ``(..., n, d)``;
            ``"directions"`` for unit vectors, ``(..., n, 3)``; or ``"intervals"`` for
            data ``(start, end)``, which with ``weights`` also smooths counts in arcs.
        axial: As for `fit_directions`.
        penalty: Positive, one for all or ``(...)`` for each data set. By default it is
            chosen by five-fold cross-validation, which needs concrete data. With one
            given, this works under `jax.jit` and `jax.grad`.
        order: An even number up to 1024; on the torus, one for all angles or one for
            each, with ``Π(M + 1)`` at most 1025². By default it is chosen with the
            penalty, or to suit a given one; if that is traced it is 32, with a warning.
        weights: ``(..., n)``. For a frequency table, its counts and not its shares.
        exposure: As for `fit`, on the circle. `Fit.rate` is then a smooth rate.
        clusters: As for `bootstrap`. Each cluster stays in one fold. Without clusters,
            tied points stay in one fold, unless the data are rounded or are intervals.
        period: One full turn in the unit of ``theta``, or of each angle; by default 2π.
        resolution: On the circle, the step that the angles were rounded to. Without it,
            angles on a lattice limit the order, with a warning.
        dim: As for `fit`.
        **options: As for `fit`, except ``init``; off the circle also except ``method``,
            ``n_starts`` and ``history``. ``key`` draws the folds. The options of the
            search apply to the final fit, and not to the folds.

    Examples:
        >>> fit = nnts.fit_smooth(nnts.datasets.turtles())
        >>> print(fit.order, fit.converged, jnp.degrees(fit.dist.modes()[0]) // 10)
        14 True 6.0
        >>> edges, women = nnts.month_edges(), nnts.datasets.suicides()["female"]
        >>> months = edges[:-1], edges[1:]
        >>> nnts.fit_smooth(months, family="intervals", weights=women).n.item()
        16379.0
        >>> v = nnts.Directions([[1, 0, 1, 0]]).sample(jax.random.key(0), 200)
        >>> print(nnts.fit_smooth(v, family="directions").dist.modes()[0, 2] > 0.9)
        True
    """
    chosen = Options.of(options)
    if chosen.init is not None:
        raise TypeError("fit_smooth starts from the uniform density, and takes no init")
    checks.choice("family", family, ["circle", "intervals", "torus", "directions"])
    start: object = LOWEST if order is None else order
    if family == "torus" and (order is None or not np.ndim(order)):
        start = _for_each_angle(theta, start)
    family = with_axial(family, axial)
    request = Request(family, start, period, "tapered", resolution)
    extras = {"clusters": clusters, "penalty": penalty, "exposure": exposure}
    model, data = request.read(theta, weights, chosen.nan_policy, **extras)
    return _smooth_fit(model, data, order is not None, chosen)


def _smooth_fit(
    model: Model, data: DataSets, order_given: bool, chosen: Options
) -> AnyFit:
    if any(m % 2 for m in model.space.order):
        given = model.space.notation.order
        raise ValueError(f"order must be even, for a real amplitude, not {given}")

    candidates, as_read, validated = Candidates(model.space), data, None
    wanted, allowed = np.array(model.space.order), np.array(np.inf)
    if not order_given:
        allowed = highest_allowed(model, data)
    tried = None
    if "penalty" not in data.extras:
        require_counts(data, "the smoothing", offer("{} and {}", "order=", "penalty="))
        stages = candidates.stages(model.space.order if order_given else None)
        data, tried, validated = _choose(model, data, chosen, stages, allowed)
    if not (order_given or is_traced(data.extras["penalty"])):
        wanted = candidates.orders(fetch(data.extras["penalty"]), tried)

    orders = np.minimum(wanted, allowed).astype(np.int32)
    rows = orders.reshape(-1, orders.shape[-1])
    each = orders if np.ptp(rows, 0).any() else None
    model = model.at(tuple(rows.max(0).tolist()))
    fit = run(model, data, chosen, each)
    choice = validated, wanted, allowed, candidates.at_limit(wanted)
    passes.of_smooth_fit(model, as_read, fit.c, fit.gap, *choice)
    warn_unless_converged(fit, chosen.expected)
    return fit


def _for_each_angle(angles: object, order: object) -> tuple[object, ...]:
    if len(shape := frames.shape_of_first(angles)) < 2:
        raise ValueError(f"angles must have shape (..., n, d), not {shape}")
    if shape[-1] > MOST_ANGLES:
        raise ValueError(
            f"a smooth fit takes up to {MOST_ANGLES} angles, as (..., n, d), but the "
            f"shape of angles is {shape}"
        )
    return (order,) * shape[-1]


def _choose(
    model: Model,
    data: DataSets,
    options: Options,
    stages: list[Stage],
    most: np.ndarray,
) -> tuple[DataSets, np.ndarray, DataSets]:
    """The data with their best penalties, their orders, and the rows as they count."""
    if not data.is_concrete:
        raise TypeError(
            "cross-validation runs eagerly: under a JAX transformation, give penalty="
        )
    batch, count, d = data.batch, math.prod(data.batch), len(model.space.order)
    most = np.broadcast_to(most, (*batch, d)).reshape(-1, d)

    orders, penalties, _ = map(np.concatenate, zip(*stages, strict=True))
    scores = np.empty((count, penalties.size))
    kinds, counted = _by_kind(model, data.usable())
    for rows, some in kinds:
        scores[rows] = _scores(model, some, options, stages, most[rows])
    first = scores[:, : stages[0].penalties.size]
    if (blind := (first == 0).all(1).reshape(batch)).any():
        warn(
            IdentifiabilityWarning,
            f"there is only one distinct point{which(blind)}, so "
            "cross-validation has nothing to judge by, and the width is arbitrary",
        )
    # The scores are noisy, and a weighted mean predicts better than the single best.
    scores[np.isinf(scores).all(1), 0] = 0  # Bad data, which its status will report.
    shares = np.exp((scores - scores.max(1, keepdims=True)) / 2)
    logs = np.log(np.column_stack([penalties, np.maximum(orders, 1)]))
    means = np.exp(shares @ logs / shares.sum(1, keepdims=True)).reshape(*batch, -1)
    data = data.with_extras(penalty=means[..., 0].astype(data.x.dtype))
    return data, means[..., 1:], counted


def _scores(
    model: Model,
    data: DataSets,
    options: Options,
    stages: list[Stage],
    most: np.ndarray,
) -> np.ndarray:
    """Of each candidate. Data sets that do best at the finest of a stage go on."""
    size = 2 * FOLDS * data.x.shape[-1]
    ends = np.cumsum([stage.penalties.size for stage in stages])
    rows, scores = np.arange(len(most)), np.full((len(most), ends[-1]), -np.inf)
    for stage, end in zip(stages, ends, strict=True):
        own = np.arange(end - stage.penalties.size, end)
        orders = np.minimum(stage.orders, most[rows, None]).astype(np.int32)
        highest = model.at(tuple(orders.max((0, 1)).tolist()))
        for part in in_parts(np.arange(rows.size), size, AT_ONCE):
            scores[rows[part, None], own] = fold_scores(
                highest, data.rows(rows[part]), options, orders[part], stage.penalties
            )
        finest = scores[rows][:, own[stage.finest]].max(1)
        others = np.delete(scores[rows], own[stage.finest], 1).max(1, initial=-np.inf)
        if not (rows := rows[finest > others + _WORTH_GOING_ON]).size:
            break
    return scores


def _by_kind(
    model: Model, data: DataSets
) -> tuple[list[tuple[np.ndarray, DataSets]], DataSets]:
    """Places in the flat batch and their data; if exact, with ties as their clusters.

    A copy of a held-out angle among the rest would reward a spike on each. The second
    result is the data with only the first row of each run of ties.
    """
    flat = data.rows(np.arange(math.prod(data.batch)))
    sizes, w = model.lattice_sizes(flat), np.array(flat.weights)
    exact = np.full(len(w), data.clusters is None and not model.observation.arcs)
    exact &= (sizes == 0).any(-1)
    kinds = []
    if (rows := np.flatnonzero(~exact)).size:
        kinds.append((rows, flat.rows(rows)))
    if (rows := np.flatnonzero(exact)).size:
        some = flat.rows(rows)
        labels = some.by_rows(lambda d: ties(model.arcs(d)[0], np.asarray(d.weights)))
        kinds.append((rows, some._replace(clusters=labels)))
        # The folds allow for a run of ties, so only its first row can be counted.
        own = np.where(counts_repeats(w[rows])[:, None], w[rows] > 0, w[rows])
        w[rows] = (np.diff(labels, prepend=-1) != 0) * own
    return kinds, data.replaced(weights=w.reshape(data.weights.shape))
