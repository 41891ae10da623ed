"""The fitting functions, one for each family."""

from collections.abc import Mapping, Sequence
from typing import Literal, Unpack, get_args, overload

from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._advice import passes
from jaxnnts._base import checks
from jaxnnts._distributions.circle import NNTS
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.sphere import SphereMixture, SphereNNTS
from jaxnnts._distributions.torus import TorusMixture, TorusNNTS
from jaxnnts._fitting.result import (
    AnyFit,
    Fit,
    warn_unless_converged,
    with_init_where_empty,
)
from jaxnnts._fitting.run import FitKeywords, NanPolicy, Options, run
from jaxnnts._inputs.data import Dim, takes_labels
from jaxnnts._inputs.exposure import Exposure
from jaxnnts._inputs.frames import Data
from jaxnnts._models.catalogue import Request, symmetric, with_axial
from jaxnnts.core._search import MethodName
from jaxnnts.optim._loop import Step


@takes_labels
def fit(
    theta: Data,
    order: int,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | None = None,
    resolution: float | None = None,
    method: MethodName | Step = "auto",
    n_starts: int | None = None,
    init: ArrayLike | None = None,
    key: Array | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    nan_policy: NanPolicy = "raise",
    history: bool = False,
    progress: bool = False,
) -> Fit[NNTS]:
    """Fit an NNTS density to angles by maximum likelihood.

    It works under `jax.jit`, `jax.vmap` and `jax.grad`. Bad input is an error where
    it is concrete; where it is traced, that data set gets a failing ``status`` and
    NaN results. An eager fit that does not converge warns.

    Args:
        theta: Angles ``(..., n)``, where leading axes are data sets; a list of
            data sets of unequal length; a dict or a groupby of them, whose keys the
            result keeps; or an xarray DataArray. A DataFrame of one column is one set.
        order: The highest frequency ``M``, from 0 to 1024.
        dim: For a DataArray, the dimension of the observations, or a list of them to
            pool. Weights and the like are matched by dimension and coordinate.
        weights: ``(..., n)``, not negative; a weight of 2 counts as two
            observations. A slot of weight zero may hold anything.
        exposure: Where the observer looked, if not equally in all directions.
            `Fit.dist` is then the density that the events would have under even
            exposure, and `Fit.rate` gives the events for each unit of exposure.
        period: One full turn in the unit of ``theta``: 360, 24, 1, or π for axial
            data. By default 2π, with a warning if the data look like another unit.
        resolution: The step that the angles were rounded to, in their unit. Each
            then stands for an arc of this width about it, and ``loglik`` sums the
            logs of the arcs' probabilities.
        method: ``"auto"`` (the quickest form of Newton's method), ``"newton"`` (in a
            trust region), ``"scoring"`` (the paper's step), or an `optim.Step`.
        n_starts: Run this many random starts, and keep the best. By default there is
            one that is not random; on the circle that is enough.
        init: A start ``(..., order + 1)`` of any nonzero scale. With ``n_starts``,
            it is the first of them.
        key: Draws the random starts. Without one they are the same on every call.
        tol: Stop at this norm of the gradient of the mean log-likelihood: by default
            1e-10, or 1e-5 in float32. ``"auto"`` may go on to the default.
        max_iter: Iteration limit: 500 for Newton's method and 10,000 for scoring.
            With a lower one, ``"auto"`` takes the slower steps of ``"newton"``.
        nan_policy: ``"raise"``; ``"omit"``, which drops NaN angles and counts them,
            and in a batch gives ``NO_DATA`` to a data set with nothing left;
            or ``"propagate"``, which gives a data set with any bad value a failing
            status and fits the rest. ``"keep_init"`` is for the M step of EM. It is
            ``"propagate"``, except that a data set with no weight returns its ``init``
            as ``c``, with the status ``NO_DATA``, a ``loglik`` of zero and no warning.
        history: Record every iteration in `Fit.history`.
        progress: Show a progress bar for an eager batch on the host.

    Examples:
        >>> fit = nnts.fit(nnts.datasets.turtles(), order=4)
        >>> print(f"{fit.loglik:.2f} {fit.converged}")
        -103.96 True
        >>> hours = [[7.5, 8, 9, 17, 18.5], [1, 2, 23.5]]
        >>> nnts.fit(hours, order=1, period=24).c.shape
        (2, 2)
    """
    options = Options(
        method, n_starts, init, key, tol, max_iter, nan_policy, history, progress
    )
    request = Request("circle", order, period, resolution=resolution)
    return fit_request(request, theta, weights, vars(options), exposure=exposure)


@takes_labels
def fit_intervals(
    start: Data,
    end: Data,
    order: int,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[NNTS]:
    """Fit an NNTS density to angles that are known only to lie in arcs.

    Arcs run upwards, as in `NNTS.arc_prob`, and may overlap. ``loglik`` sums the logs
    of their probabilities; an arc of width zero is an exact angle, and adds the log of
    its density. An arc of a whole turn or more says nothing: it is left out with a
    warning, and counted in `Fit.n_omitted`. Functions that take the data of a fit take
    the pair ``(start, end)``.

    Args:
        start: Where each arc begins, ``(..., n)``, or a list of data sets.
        end: Where it ends, likewise. An end below its start crosses zero.
        order: The highest frequency.
        weights: ``(..., n)``.
        exposure: As for `fit`, but arcs, and even within each interval of the data.
        period: One full turn in the unit of the data; by default 2π.
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> left, back = [8, 22, 7.5, 13, 9], [17, 6, 18, 13, 12]
        >>> fit = nnts.fit_intervals(left, back, order=1, period=24)
        >>> print(fit.converged, fit.dist.arc_prob(6, 18) > 0.6)
        True True
    """
    request = Request("intervals", order, period)
    return fit_request(request, (start, end), weights, options, exposure=exposure)


@takes_labels
def fit_grouped(
    counts: Data,
    edges: ArrayLike,
    order: int,
    *,
    dim: Dim | None = None,
    weights: Data | None = None,
    exposure: Exposure | Data | None = None,
    period: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[NNTS]:
    """Fit an NNTS density to counts in arcs.

    Args:
        counts: ``(..., Q)``, not negative; leading axes are data sets.
        edges: ``(..., Q + 1)``, rising or falling through one full turn from any start.
            They may start again at zero on the way.
        order: The highest frequency; ``Q`` cells identify ``Q − 1`` parameters.
        weights: ``(..., Q)``, multiplying the counts.
        exposure: The amount in each cell, ``(..., Q)``, such as the nights of watching.
            An `Exposure` is summed into the cells.
        period: One full turn in the unit of ``edges``; by default 2π.
        dim: As for `fit`.
        **options: As for `fit`. A cell whose NaN count is omitted has no exposure.

    Examples:
        >>> counts = nnts.datasets.suicides()["female"]
        >>> fit = nnts.fit_grouped(counts, nnts.month_edges(), order=2)
        >>> print(f"{fit.loglik:.1f}")
        -40683.1
    """
    request = Request("grouped", order, period)
    return fit_request(
        request, counts, weights, options, edges=edges, exposure=exposure
    )


@takes_labels
def fit_symmetric(
    theta: Data,
    order: int,
    *,
    dim: Dim | None = None,
    axis: ArrayLike | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | None = None,
    resolution: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[NNTS]:
    """Fit a density symmetric about an axis: ``c_k = ρ_k e^{−ikμ}``, real ``ρ``.

    About a known axis the maximum is certified. With an estimated one, ``gap``
    bounds the distance to the best density of this order, symmetric or not, and the
    status is ``BEST_FOUND`` unless that is zero.

    Args:
        theta: Angles ``(..., n)``, or a list of data sets.
        order: The highest frequency.
        axis: The known axis ``μ``, ``(...)``, in the unit of ``theta``. By default
            it is estimated; `Fit.axis` then gives its end on the side of the mean.
        weights: ``(..., n)``.
        exposure: As for `fit`. It needs a known ``axis``.
        period: One full turn; by default 2π.
        resolution: As for `fit`.
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> fit = nnts.fit_symmetric(nnts.datasets.turtles(), order=2)
        >>> print(f"{fit.loglik:.2f} {jnp.degrees(fit.axis):.0f}")
        -108.02 65
    """
    request = Request("circle", order, period, symmetric(axis), resolution)
    return fit_request(request, theta, weights, options, axis=axis, exposure=exposure)


@overload
def fit_torus(
    angles: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: Literal[1],
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[TorusNNTS]: ...
@overload
def fit_torus(
    angles: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: int | Literal["auto"] | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[TorusNNTS | TorusMixture]: ...
@takes_labels
def fit_torus(
    angles: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: int | Literal["auto"] | None = None,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    period: float | Sequence[float] | None = None,
    **options: Unpack[FitKeywords],
) -> AnyFit:
    """Fit a joint density of ``d`` angles.

    By default the density is a sum of squares, and one start reaches a proven maximum.
    For one square, local maxima are real. Then 64 random starts run in rounds of 8,
    three in four of them through smoothed likelihoods. The search stops as soon as
    ``gap`` proves the maximum; otherwise the status is ``BEST_FOUND``.

    Args:
        angles: ``(..., n, d)``, or a list of data sets ``(n_i, d)``.
        order: The highest frequency on each axis; ``Π(M + 1)`` is at most 1025.
        rank: The number of squares. The default is ``"auto"``, as many as the
            certificate needs; or 1, the published model, if there is an ``init``.
            Unless it is 1, ``c`` has an axis for them, and ``dist`` is a
            `TorusMixture`.
        weights: ``(..., n)``.
        exposure: As for `fit`, at points of the torus.
        period: One full turn, for all angles or for each; by default 2π.
        dim: As for `fit`.
        **options: As for `fit`. ``init`` has the shape of ``c``.

    Examples:
        >>> angles = nnts.TorusNNTS([[1, 0], [0, 1]]).sample(jax.random.key(0), 100)
        >>> nnts.fit_torus(angles, order=(1, 1), rank=1).dist
        TorusNNTS(order=(1, 1), period=(2π, 2π))
        >>> print(nnts.fit_torus(angles, (2, 2)).gap < 0.01)
        True
    """
    request = Request("torus", order, period, rank=_rank(rank, options))
    return fit_request(request, angles, weights, options, exposure=exposure)


@overload
def fit_sphere(
    points: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: Literal[1],
    weights: Data | None = None,
    period: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[SphereNNTS]: ...
@overload
def fit_sphere(
    points: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: int | Literal["auto"] | None = None,
    weights: Data | None = None,
    period: float | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[SphereNNTS | SphereMixture]: ...
@takes_labels
def fit_sphere(
    points: Data,
    order: Sequence[int],
    *,
    dim: Dim | None = None,
    rank: int | Literal["auto"] | None = None,
    weights: Data | None = None,
    period: float | None = None,
    **options: Unpack[FitKeywords],
) -> AnyFit:
    """Fit a density in longitude and colatitude, as `fit_torus` fits two angles.

    With ``rank=1`` it is the published family. It depends on where the poles are, and
    warns if its density peaks far from the data. For new work use `fit_directions`.

    Args:
        points: ``(..., n, 2)``: longitude, then colatitude in ``[0, period/2]``.
        order: The highest frequencies in longitude and in colatitude.
        rank: As for `fit_torus`. Unless it is 1, ``dist`` is a `SphereMixture`.
        weights: ``(..., n)``.
        period: One full turn: 2π by default, or 360 for degrees.
        dim: As for `fit`.
        **options: As for `fit`.

    Examples:
        >>> points = nnts.SphereNNTS([[1, 1], [1, 0]]).sample(jax.random.key(0), 100)
        >>> nnts.fit_sphere(points, order=(1, 1), rank=1).dist
        SphereNNTS(order=(1, 1), period=2π)
    """
    request = Request("sphere", order, period, rank=_rank(rank, options))
    return fit_request(request, points, weights, options)


@takes_labels
def fit_directions(
    v: Data,
    order: int,
    *,
    dim: Dim | None = None,
    axial: bool = False,
    weights: Data | None = None,
    exposure: Exposure | None = None,
    **options: Unpack[FitKeywords],
) -> Fit[Directions]:
    """Fit a density per steradian to directions in space, with a proven maximum.

    The density is a sum of squares of spherical harmonics. Rotating the data rotates
    it, and leaves ``loglik`` as it was.

    Args:
        v: Unit vectors ``(..., n, 3)``, or a list or a dict of data sets. Lengths
            within 0.02 of one are taken as one. `unit_vectors` makes them from angles.
        order: The highest degree ``L`` of the harmonics, from 0 to 31. The density has
            ``(2L + 1)² − 1`` parameters, or ``(L + 1)(2L + 1) − 1`` if it is axial.
        axial: Take ``v`` and ``−v`` as one axis, as for lineations and poles to planes.
        weights: ``(..., n)``.
        exposure: As for `fit`, at unit vectors.
        dim: As for `fit`.
        **options: As for `fit`. ``init`` has the shape of ``c``.

    Examples:
        >>> v = nnts.Directions([[1, 0, 1, 0]]).sample(jax.random.key(0), 200)
        >>> fit = nnts.fit_directions(v, order=1)
        >>> print(fit.dist, fit.converged, fit.dist.mean_direction()[2] > 0.95)
        Directions(order=1) True True
    """
    request = Request(with_axial("directions", axial), order, None)
    return fit_request(request, v, weights, options, exposure=exposure)


def _rank(rank: object, options: FitKeywords) -> object:
    return ("auto" if options.get("init") is None else 1) if rank is None else rank


def fit_request(
    request: Request,
    data: object,
    weights: object,
    keywords: Mapping[str, object],
    **extras: object,
) -> AnyFit:
    """What every fitting function does, warnings included."""
    options = Options.of(keywords)
    policy = checks.choice("nan_policy", options.nan_policy, get_args(NanPolicy))
    if keeps := policy == "keep_init":
        if options.init is None:
            raise TypeError('nan_policy="keep_init" needs an init to keep')
        policy = "propagate"
    model, seen = request.read(data, weights, policy, **extras)
    result = run(model, seen, options)
    if keeps:
        result = with_init_where_empty(result, options.init)
    passes.of_fit(model, seen, result.c, result.gap)
    warn_unless_converged(result, options.expected)
    return result
