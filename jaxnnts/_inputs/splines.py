"""The functions of a formula that take options: splines, waves and scalings."""

import math
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from jaxnnts._base import checks

_BOUNDS = "lower_bound", "upper_bound"
_CUBIC = "df", "knots", *_BOUNDS, "constraints", "cyclic", "extrapolation"
# What may follow the column, in order.
PARAMETERS = {
    "periodic": ("period", "order"),
    "bs": ("df", "knots", "degree", "include_intercept", *_BOUNDS, "extrapolation"),
    "cc": (*_CUBIC, "period"),
    "cr": _CUBIC,
    "poly": ("degree", "raw"),
    "center": (),
    "scale": ("center", "scale", "ddof"),
}
_MOST_COLUMNS = 1024

Options = dict[str, Any]


def bind(name: str, text: str, positional: list[Any], named: Options) -> Options:
    """The checked options of the call ``text``, by name."""
    known = PARAMETERS[name]
    options = dict(zip(known, positional, strict=False)) | named
    if len(options) < len(positional) + len(named) or options.keys() - set(known):
        raise ValueError(f"{text} does not fit {name}({', '.join(('x', *known))})")
    for key, value in options.items():
        if key in ("df", "degree", "order"):
            options[key] = checks.integer(f"{key} in {text}", value, 0, _MOST_COLUMNS)
        elif key == "period":
            checks.positive(f"period in {text}", value)
        elif key in _BOUNDS and not isinstance(value, int | float | np.number):
            raise TypeError(f"{key} in {text} must be a number")
    if "period" in options and "upper_bound" in options:
        raise ValueError(f"{text} gives both period and upper_bound: drop one")
    return options


def domain(name: str, options: Options, state: Options) -> tuple[float, float]:
    """The range outside which a spline refuses a value."""
    if options.get("extrapolation", "raise" if name == "bs" else None) != "raise":
        return -math.inf, math.inf
    bounds = options | state
    return bounds.get("lower_bound", -math.inf), bounds.get("upper_bound", math.inf)


def evaluate(
    name: str, text: str, options: Options, x: np.ndarray, state: Options
) -> Any:
    """The columns at finite ``x``. An empty ``state`` is filled in from it."""
    try:
        if name == "periodic":
            return _waves(x, **options)
        if name == "cc" and "period" in options:
            options, low = dict(options), options.get("lower_bound", 0)
            period = options.pop("period")
            x = low + (x - low) % period
            options |= {"lower_bound": low, "upper_bound": low + period}
        if name in ("cc", "cr"):  # They would be collinear with the intercept.
            options = {"constraints": "center"} | options
            if isinstance(state.get("constraints"), list):
                state["constraints"] = np.array(state["constraints"])
        return TRANSFORMS[name](x, **options, _state=state)
    except Exception as error:  # Of many types, and in formulaic's own terms.
        raise ValueError(f"{text} cannot be worked out: {_advice(name)}") from error


def missing_period(text: str, options: Options, x: np.ndarray) -> list[str]:
    """A warning, if a cyclic spline joins the least of ``x`` to the greatest."""
    if "period" in options or options.keys() >= set(_BOUNDS):
        return []
    low, high = options.get("lower_bound", x.min()), options.get("upper_bound", x.max())
    period = high - low + (x == x.round()).all()
    return [
        f"{text} has no period, so it takes {low:g} and {high:g} for the same point. "
        f"Give the length of the cycle, such as period={period:.3g}, or both "
        f"lower_bound={low:.3g} and upper_bound={low + period:.3g}"
    ]


def _waves(x: np.ndarray, period: float, order: int = 1) -> dict[str, np.ndarray]:
    theta, waves = x * (2 * np.pi / period), (np.cos, np.sin)
    return {
        f"{f.__name__}{k}": f(k * theta) for k in range(1, order + 1) for f in waves
    }


def _advice(name: str) -> str:
    if "df" in PARAMETERS[name]:
        return (
            "give either df or knots. df must be at least 3 for bs, and below the "
            "number of distinct values; knots must lie within the bounds"
        )
    return f"it takes {name}({', '.join(('x', *PARAMETERS[name]))})"
