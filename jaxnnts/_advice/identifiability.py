"""Signs that there are too few data for the parameters."""

import jax
import numpy as np

from jaxnnts._base import checks
from jaxnnts._base.checks import AnyArray
from jaxnnts._base.devices import only_device, visible
from jaxnnts._base.warnings import IdentifiabilityWarning, warn
from jaxnnts._base.wording import which
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.model import Model

_ROWS_PER_PARAMETER = 5


def warn_if_few_rows(model: Model, data: DataSets) -> None:
    """Warn of a regression that has too many columns for its rows."""
    assert model.design is not None
    order, columns = model.space.order[0], len(model.design.columns)
    w = data.usable().weights
    rows = np.maximum((w > 0).sum(-1), w.sum(-1))
    needed = _ROWS_PER_PARAMETER * 2 * order * columns
    if (few := (rows < needed) & (rows > 0)).any():
        warn(
            IdentifiabilityWarning,
            f"{rows[few][0]:g} rows{which(few)} are too few for {columns} "
            f"columns at order {order}, which need about {needed}: the fit will "
            "follow noise. Lower order=, drop a term, or give a penalty, such "
            "as penalty=0.1",
        )


def warn_if_unidentified(model: Model, data: DataSets, also: str = "") -> None:
    if model.observation.tabulated:
        able = data.n_cells - 1
        reason = f"{able + 1} cells identify at most {able}"
    else:
        able = _least_distinct(data, model.n_params)
        reason = f"a data set has only {able} distinct observation{'s' * (able > 1)}"
    if model.n_params > able:
        warn(
            IdentifiabilityWarning,
            f"order {model.space.notation.order} has {model.n_params} parameters but "
            f"{reason}: they cannot all be identified, and the maximum may not be "
            f"unique{also}",
        )


def _least_distinct(data: DataSets, enough: int) -> int:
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
