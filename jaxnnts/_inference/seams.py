"""Statistics that jump where a circle is cut, or where an axis changes its end.

A statistic is any function, so whether it is an angle is found by trying it: as its
density turns in even steps, an angle moves in even steps too, but for jumps of one
period. That also gives the period, in whatever unit the statistic has.

Values have the estimate first, and then the resamples.
"""

from collections.abc import Sequence

import jax
import numpy as np

from jaxnnts._base.arrays import TURN
from jaxnnts._base.warnings import InferenceWarning, warn
from jaxnnts._distributions.base import Distribution
from jaxnnts._inference.intervals import percentiles
from jaxnnts._models.spaces import Space
from jaxnnts._series import spherical

_STEPS = 7  # In a turn. A prime, so that the angles of higher moments move as well.


def with_turns(
    dists: Sequence[Distribution], spaces: Sequence[Space]
) -> list[Distribution]:
    """Batches with more rows: their first, with each angle of each turned in steps."""
    rows = [[np.asarray(dist.c)] for dist in dists]
    for moved, space in enumerate(spaces):
        for turned in _turns(rows[moved][0][0], space):
            for k, own in enumerate(rows):
                own.append(turned if k == moved else own[0][:1].repeat(_STEPS, 0))
    return [
        jax.tree.unflatten(jax.tree.structure(dist), [np.concatenate(own)])
        for dist, own in zip(dists, rows, strict=True)
    ]


def _turns(c: np.ndarray, space: Space) -> list[np.ndarray]:
    """``(steps, *c.shape)`` for each angle; directions turn about ``z``."""
    angles = (np.arange(_STEPS) * TURN / _STEPS).reshape(-1, *[1] * c.ndim)
    if not space.notation.periodic:
        degrees = spherical.degrees(spherical.degree_of(c))
        middle = degrees * (degrees + 1)
        m = np.arange(c.shape[-1]) - middle
        turned = np.cos(m * angles) * c - np.sin(m * angles) * c[..., middle - m]
        return [turned.astype(c.dtype)]
    frequencies = np.ix_(*map(np.arange, c.shape[-len(space.order) :]))
    return [
        (c * np.exp(-1j * k * angles)).astype(c.dtype)
        for k in frequencies[: space.notation.periodic]
    ]


def periods_of(turned: np.ndarray) -> np.ndarray:
    """Of each part of a statistic, from the rows of `with_turns`; zero if no angle."""
    shape = len(turned) // _STEPS, _STEPS, *turned.shape[1:]
    values = turned.astype(float).reshape(shape)
    values = np.where(np.isfinite(values), values, np.nan)
    steps = values - np.roll(values, 1, 1)
    least, most = steps.min(1, keepdims=True), steps.max(1, keepdims=True)
    stray, period = np.minimum(steps - least, most - steps).max(1), (most - least)[:, 0]
    is_angle = (stray < 1e-3 * period) & (period > 1e-3 * abs(values).max(1))
    return np.where(is_angle, period, 0).max(0, initial=0)


def with_declared(periods: np.ndarray, space: Space) -> np.ndarray:
    """For ``circular=True``: a part with no period of its own takes the fit's."""
    if not space.notation.periodic:
        if not periods.any():
            raise ValueError(
                "directions have no period, for circular=True, and this statistic is "
                "no longitude: leave circular out"
            )
        return periods
    own = np.array(space.period[: space.notation.periodic])
    if np.ptp(own) == 0 or periods.all():
        own = own[0]
    elif periods.shape[-1:] != own.shape:
        raise ValueError(
            f"circular=True cannot tell which of the periods {space.period} the "
            "statistic has: return one angle for each, along its last axis"
        )
    return np.where(periods > 0, periods, own)


def mended(
    sets: list[np.ndarray], periods: np.ndarray, spaces: Sequence[Space], level: float
) -> list[np.ndarray]:
    """Each angle and axis, named as it lies nearest to the estimate.

    This warns if the values of some other statistic look cut by a seam.
    """
    estimate = sets[0][0]
    sets = [_nearest(values, estimate, periods) for values in sets]
    if not np.issubdtype(sets[0].dtype, np.floating):
        return sets
    if any(map(is_axial, spaces)):
        if _are_unit_vectors(estimate):
            return [_same_end(values, estimate) for values in sets]
        # The other end of an axis has the opposite longitude, and coordinates.
        split = _is_split(sets[0][1:], level)
        sets = [_nearest(values, estimate, split * periods / 2) for values in sets]
        low, high = percentiles(sets[0][1:], level)
        if (split & (periods == 0) & (low < 0) & (high > 0)).any():
            warn(
                InferenceWarning,
                "the statistic seems to change sign with the end of an axis, so its "
                "interval spans both ends: return the whole unit vector, or use cone",
            )
    for period in {p for s in spaces for p in s.period[: s.notation.periodic]}:
        if (_is_cut(sets[0], period, level) & (periods == 0)).any():
            warn(
                InferenceWarning,
                f"the resamples lie at both ends of the period, {period:g}, so the "
                "interval spans most of it: if the statistic is an angle, pass "
                "circular=True",
            )
            break
    return sets


def is_axial(space: Space) -> bool:
    """Whether its points are unit vectors that repeat after half a turn."""
    return not space.notation.periodic and space.notation.period == TURN / 2


def from_estimate(v: np.ndarray, estimate: np.ndarray, axial: bool) -> np.ndarray:
    """The angles between unit vectors, in radians; accurate when they are small."""
    cosine = (v * estimate).sum(-1)
    sine = np.linalg.norm(np.cross(v, estimate), axis=-1)
    return np.arctan2(sine, abs(cosine) if axial else cosine)


def _nearest(
    values: np.ndarray, estimate: np.ndarray, periods: np.ndarray
) -> np.ndarray:
    if not periods.any():
        return values
    with np.errstate(divide="ignore", invalid="ignore"):
        whole = periods * np.round((values - estimate) / periods)
    return values - np.where(periods > 0, whole, 0)


def _are_unit_vectors(v: np.ndarray) -> bool:
    """Or NaN, as the padding of modes is."""
    return v.shape[-1:] == (3,) and not (abs((v * v).sum(-1) - 1) > 1e-4).any()


def _same_end(v: np.ndarray, estimate: np.ndarray) -> np.ndarray:
    return np.where((v * estimate).sum(-1, keepdims=True) < 0, -v, v)


def _is_split(resamples: np.ndarray, level: float) -> np.ndarray:
    """Whether one gap between the values takes up much of their interval."""
    low, high = percentiles(resamples, level)
    gaps = np.diff(np.sort(resamples.clip(low, high), 0), axis=0)
    return gaps.max(0) > (high - low) / 3


def _is_cut(values: np.ndarray, period: float, level: float) -> np.ndarray:
    """Whether they fill over half of a period, but much less as angles."""
    as_angles = _nearest(values, values[0], np.array(period))
    plain, short = (np.ptp(percentiles(v[1:], level), 0) for v in (values, as_angles))
    within = abs(values).max(0) <= period
    return within & (plain > period / 2) & (short < 0.75 * plain)
