"""Nonnegative trigonometric sum densities for circular data, on JAX."""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

# Names load on first use, so that ``jaxnnts --help`` need not wait for JAX.
_HOMES = {
    "_checks": ["FitWarning"],
    "_fitting.api": ["fit", "fit_grouped", "fit_sphere", "fit_symmetric", "fit_torus"],
    "_fitting.result": ["Fit"],
    "_fitting.status": ["Status"],
    "_inference.bootstrap": ["Bootstrap", "Interval", "bootstrap"],
    "_inference.errors": ["StandardErrors", "standard_errors"],
    "_inference.calibration": ["TestResult"],
    "_inference.hypotheses": [
        "goodness_of_fit",
        "homogeneity_test",
        "independence_test",
        "symmetry_test",
        "uniformity_test",
        "uniformity_test_grouped",
    ],
    "_inference.selection": ["Selection", "select", "select_grouped"],
    "_models.calendar": ["month_edges"],
    "_models.circle": ["NNTS"],
    "_models.loglik": ["loglik", "loglik_grouped"],
    "_models.sphere": ["Colatitude", "SphereNNTS"],
    "_models.torus": ["TorusMixture", "TorusNNTS"],
    "_reading": ["AngleData", "ReadError", "read_angles"],
    "_storage": ["load", "save"],
}
_MODULES = ["datasets", "numpyro", "optim", "plot"]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names:
            value = getattr(importlib.import_module(f"{__name__}.{home}"), name)
            globals()[name] = value
            return value
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
