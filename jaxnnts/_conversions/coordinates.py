"""Between unit vectors and their two angles."""

import numpy as np
from numpy.typing import ArrayLike

from jaxnnts._advice import data as units
from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray
from jaxnnts._inputs import frames


def unit_vectors(
    *, longitude: ArrayLike, latitude: ArrayLike, period: float | None = None
) -> AnyArray:
    """Unit vectors ``(..., 3)``, with ``z`` to the north and ``x`` to longitude zero.

    Declination and inclination, or trend and plunge, go the same way; ``z`` then points
    down. NaN stays NaN. The result is in NumPy unless an argument is a JAX array.

    Args:
        longitude: Any angles, ``(...)``.
        latitude: Angles from the equator, within a quarter of a turn either way.
        period: One full turn in their unit: by default 2π, or 360 for degrees.

    Examples:
        >>> nnts.unit_vectors(longitude=[0, 90], latitude=[0, 30], period=360).round(2)
        array([[1.  , 0.  , 0.  ],
               [0.  , 0.87, 0.5 ]])
    """
    turn = checks.positive("period", TURN if period is None else period)
    both = frames.paired({"longitude": longitude, "latitude": latitude})
    east, north = map(_as_given, ("longitude", "latitude"), both)
    checks.broadcast(longitude=east.shape, latitude=north.shape)
    xp = checks.namespace(east, north)
    checks.require(~xp.isinf(east), "longitude", east, "is {value}, not an angle")
    checks.require(
        ~(xp.abs(north) > turn / 4 * (1 + 1e-4)),
        "latitude",
        north,
        f"is {{value:g}}, outside ±{turn / 4:g}: degrees need period=360, and a "
        f"colatitude must be subtracted from {turn / 4:g}",
    )
    if period is None and east.size:  # Near the equator, no latitude shows degrees.
        units.warn_if_not_radians("longitude", east.reshape(1, -1), np.ones(1))
    east, north = (a * (TURN / turn) for a in xp.broadcast_arrays(east, north))
    radius = xp.cos(north)
    return xp.stack([radius * xp.cos(east), radius * xp.sin(east), xp.sin(north)], -1)


def longitude_latitude(v: ArrayLike, period: float = TURN) -> tuple[AnyArray, AnyArray]:
    """The inverse of `unit_vectors`, for vectors ``(..., 3)`` of any length but zero.

    Longitudes lie within half a turn of zero; for declinations, take them ``% period``.

    Args:
        v: With ``z`` to the north. NaN, such as the padding of modes, stays NaN.
        period: One full turn in the unit wanted: 2π, or 360 for degrees.

    Examples:
        >>> longitude, latitude = nnts.longitude_latitude([0, -1, 1], period=360)
        >>> print(longitude, latitude)
        -90.0 45.0
    """
    period, given = checks.positive("period", period), _as_given("v", v)
    if given.shape[-1:] != (3,):
        raise ValueError(f"v must have shape (..., 3), not {given.shape}")
    some = (given != 0).any(-1)
    checks.require(some, "v", some, "is zero, so it has no direction")
    xp, x, y, z = checks.namespace(given), given[..., 0], given[..., 1], given[..., 2]
    east, north = xp.arctan2(y, x), xp.arctan2(z, xp.hypot(x, y))
    return east / TURN * period, north / TURN * period


def _as_given(name: str, value: object) -> AnyArray:
    array = checks.as_array(name, value, "fiu")
    array = checks.namespace(value, array).asarray(array)
    return array if array.dtype.kind == "f" else array.astype(float)
