"""Signs in concrete data that a fit may not be what was meant."""

import jax
import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._arrays import is_traced
from jaxnnts._devices import visible
from jaxnnts._families.observations import Observations
from jaxnnts._series.fourier import TURN


def warn_if_not_radians(name: str, data: Observations) -> None:
    """Warn of angles that look like degrees or hours."""
    x, w = visible(data.x), visible(data.weights)
    if is_traced(x, w) or (
        isinstance(x, np.ndarray) and -TURN <= x.min() <= x.max() < TURN + 1
    ):
        return
    xp = checks.namespace(x, w)
    with jax.ensure_compile_time_eval():
        x, w = xp.broadcast_arrays(x, w[..., None, :])
        used = (w != 0) & xp.isfinite(x)
        low, high = xp.where(used, x, np.inf).min(), xp.where(used, x, -np.inf).max()
        reach = float(max(-low, high))
        whole = bool(((x == xp.round(x)) | ~used).all())
        spread = reach > 2 * TURN and high - low > TURN
    if TURN + 1 < reach <= 366 and (whole or spread):
        unit, period = ("hours", 24) if reach <= 24 else ("degrees", 360)
        checks.warn(
            f"{name} reaches {reach:g}, which looks like {unit}, but period was left "
            f"at 2π: pass period={period}, or period=2*math.pi to confirm radians"
        )


def fewest_distinct(data: Observations, enough: int) -> int:
    """The least number of distinct points in a data set, exact below ``enough``."""
    x, w = visible(data.x), visible(data.weights)
    if not isinstance(x, np.ndarray) or not isinstance(w, np.ndarray):
        return x.shape[-1]
    # The first few slots nearly always settle it, which spares a sort of the rest.
    few = 2 * enough + 8
    if not data.batch:  # Plain Python is quicker than NumPy on so little.
        slots = zip(x[0, :few].tolist(), w[:few].tolist(), strict=True)
        if len({v for v, weight in slots if weight > 0 and v == v}) >= enough:
            return enough
    for end in (few, None):
        codes = x[..., 0, :end]
        for axis in range(1, x.shape[-2]):
            codes = codes * np.float64(np.e * 1e3) + x[..., axis, :end]
        codes = np.sort(np.where(w[..., :end] > 0, codes, np.nan), axis=-1)
        counts = (codes[..., 1:] > codes[..., :-1]).sum(-1) + 1
        if counts.min() >= enough:
            return enough
    # A data set with nothing in it is reported through its status.
    return int(np.where(np.isnan(codes[..., 0]), enough, counts).min())
