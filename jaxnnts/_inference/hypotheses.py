"""What the likelihood-ratio tests share. Each fits its resamples as one batch."""

from collections.abc import Mapping, Sequence
from typing import Literal, get_args

import numpy as np

from jaxnnts import _checks as checks
from jaxnnts._fitting.options import Options
from jaxnnts._inference import dependence
from jaxnnts._inference.calibration import uses_chi2
from jaxnnts._inference.resampling import resampling_options, warn_if_too_wide
from jaxnnts._inputs.data import DataSets
from jaxnnts._models.catalogue import with_axial
from jaxnnts._models.model import Model

Family = Literal["circle", "intervals", "torus", "sphere", "directions"]
Rank = int | Literal["auto"]


def family_for(family: str | None, order: object, axial: bool, *others: str) -> str:
    """A caller's ``family``: by default the circle, or the torus for several orders."""
    if family is None:
        family = "torus" if np.ndim(order) else "circle"  # type: ignore[arg-type]
    return with_axial(
        checks.choice("family", family, (*get_args(Family), *others)), axial
    )


def prepared(
    model: Model,
    data: DataSets,
    calibration: str,
    n_resamples: int,
    options: Mapping[str, object],
    samples: Sequence[DataSets] = (),
) -> tuple[DataSets, Options]:
    """The usable data and the options of a test, after its checks and warnings.

    If the data pool several ``samples``, the rows of each are looked at apart.
    """
    checks.integer("order", min(model.space.order), 1)
    data, count = data.usable(), checks.integer("n_resamples", n_resamples, 1)
    checks.size("the resamples", count * data.x.shape[-1])
    chi2 = uses_chi2(calibration, data)
    for sample in samples or [data]:
        dependence.check(model, sample, chi2)
    model.warn_if_unidentified(data)
    warn_if_too_wide(model, data)
    return data, resampling_options(model, options)


def degrees_of_freedom(model: Model, data: DataSets) -> int:
    """The parameters of the model that the data identify, if Wilks's theorem holds."""
    if not model.density.search.concave:
        raise ValueError(
            'calibration="chi2" is only for the circle: elsewhere many separate c give '
            "one density, and Wilks's theorem does not apply"
        )
    tabulated = model.observation.tabulated
    return min(model.n_params, data.x.shape[-1] - 1) if tabulated else model.n_params
