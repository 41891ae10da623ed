"""Signs in concrete data that a fit may not be what was meant."""

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.arrays import is_traced
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import only_device, visible
from jaxnnts._base.warnings import UnitWarning, warn
from jaxnnts._inputs.data import DataSets
from jaxnnts._series.fourier import TURN
from jaxnnts._series.spherical import LENGTH_SLACK

_FEWEST_VECTORS = 5
_MOMENTS = 4  # The higher ones find several narrow clusters.


def warn_if_not_radians(name: str, x: AnyArray, w: AnyArray) -> None:
    """Warn of angles ``(..., d, n)`` that look like degrees, hours or turns."""
    if is_traced(x, w):
        return
    x, w = checks.for_checks(x), checks.for_checks(w)
    xp = checks.namespace(x, w)
    with jax.ensure_compile_time_eval():
        if 1 < x.max() < TURN + 1 and x.min() >= -TURN:
            return
        x, w = xp.broadcast_arrays(x, w[..., None, :])
        used = (w != 0) & xp.isfinite(x)
        low, high = xp.where(used, x, np.inf).min(), xp.where(used, x, -np.inf).max()
        reach = float(max(-low, high))
        whole = bool(((x == xp.round(x)) | ~used).all())
        spread = reach > 2 * TURN and high - low > TURN
        # Fewer angles, or a shorter span, could well be a narrow sample in radians.
        fractions = low >= 0 and low + 0.75 < high <= 1 and used.sum() >= 20
    if fractions and not whole:
        warn(
            UnitWarning,
            f"{name} lies within [0, 1] and period was left at 2π. That could well be "
            "a narrow sample in radians: pass period=2*math.pi to confirm it, or "
            "period=1 if these are fractions of a turn",
        )
    if TURN + 1 < reach <= 366 and (whole or spread):
        unit, period = ("hours", 24) if reach <= 24 else ("degrees", 360)
        warn(
            UnitWarning,
            f"{name} reaches {reach:g}, which looks like {unit}, but period was left "
            f"at 2π: pass period={period}, or period=2*math.pi to confirm radians",
        )


def warn_if_unit_vectors(name: str, x: AnyArray) -> None:
    """Warn of angles ``(..., d, n)`` that were given in rows of three, of length 1."""
    axis = -1 if x.shape[-2] == 1 else -2
    if x.shape[axis] != 3 or x.size < 3 * _FEWEST_VECTORS:
        return
    if isinstance(x := visible(x), np.ndarray):
        lengths = np.linalg.norm(x, axis=axis)
        if (abs(lengths - 1) <= LENGTH_SLACK).mean() > 0.9:
            warn(
                UnitWarning,
                f"the rows of {name} look like unit vectors, but are read as angles: "
                'use fit_directions or family="directions", or pass period=2*math.pi '
                "to confirm angles",
            )


def fewest_distinct(data: DataSets, enough: int) -> int:
    """The least number of distinct points in a data set, exact below ``enough``."""
    x, w = (
        checks.for_checks(a) if only_device(a) else visible(a)
        for a in (data.x, data.weights)
    )
    if not all(isinstance(a, np.ndarray) or only_device(a) for a in (x, w)):
        return x.shape[-1]
    # The first few slots nearly always settle it, which spares a sort of the rest.
    few = 2 * enough + 8
    if not data.batch and checks.namespace(x, w) is np:  # Plain Python is quicker here.
        slots = zip(x[0, :few].tolist(), w[:few].tolist(), strict=True)
        if len({v for v, weight in slots if weight > 0 and v == v}) >= enough:
            return enough
    with jax.ensure_compile_time_eval():
        if _fewest_distinct(x[..., :few], w[..., :few], enough) == enough:
            return enough
    # Points of several angles may need the host's float64 to tell them apart.
    return _fewest_distinct(visible(x), visible(w), enough)


def _fewest_distinct(x: AnyArray, w: AnyArray, enough: int) -> int:
    xp, codes = checks.namespace(x, w), x[..., 0, :]
    factor = np.array(np.e * 1e3, float if xp is np else x.dtype)
    for axis in range(1, x.shape[-2]):
        codes = codes * factor + x[..., axis, :]
    used, codes = xp.broadcast_arrays(w > 0, codes)
    codes = xp.sort(xp.where(used & xp.isfinite(codes), codes, np.nan), axis=-1)
    counts = (codes[..., 1:] > codes[..., :-1]).sum(-1) + 1
    # A data set with nothing in it is reported through its status.
    return min(int(xp.where(xp.isnan(codes[..., 0]), enough, counts).min()), enough)


def wave(turns: np.ndarray) -> np.ndarray:
    """``exp(2πi·turns)`` in single precision, where NumPy's sines are far quicker."""
    angles = (TURN * (turns - np.rint(turns))).astype(np.float32)
    found = np.empty(angles.shape, np.complex64)
    found.real, found.imag = np.cos(angles), np.sin(angles)
    return found


def orders_needed(
    middles: np.ndarray, widths: np.ndarray | float, w: np.ndarray
) -> np.ndarray:
    """The least order that can be as narrow as each row of arcs, in turns.

    At order ``M``, no moment ``k`` exceeds ``cos(π/(⌊M/k⌋ + 2))``. The sample's first
    few are taken less three standard errors, so that chance seldom asks for more.
    """
    used = w > 0
    n = np.maximum(w.sum(-1, dtype=float), 1e-300)
    middles, widths = np.where(used, middles, 0), np.where(used, widths, 0)
    needed, z = np.zeros(middles.shape[:-1], int), np.exp(1j * TURN * middles)
    for k in range(1, _MOMENTS + 1):
        waves = z**k * np.sinc(k * widths)
        mean = (w * waves).sum(-1) / n
        along = (waves * np.exp(-1j * np.angle(mean))[..., None]).real
        spread = np.sqrt((w * (along - abs(mean)[..., None]) ** 2).sum(-1)) / n
        length = np.clip(abs(mean) - 3 * spread, 0, 1 - 1e-12)
        order = k * np.ceil(np.pi / np.arccos(length) - 2).astype(int)
        # Below a half, a moment asks only that its frequency be there.
        needed = np.maximum(needed, np.where(length > 0.5, order, 0))
    return needed
