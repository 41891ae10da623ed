"""Optimization on the complex unit sphere. Nothing here knows of statistics."""

from jaxnnts.optim._loop import History, Step
from jaxnnts.optim._minimize import Result, minimize
from jaxnnts.optim._newton import newton
from jaxnnts.optim._optax import on_sphere
from jaxnnts.optim._scoring import scoring
from jaxnnts.optim._sphere import Point, gradient, project, retract

__all__ = [
    "History",
    "Point",
    "Result",
    "Step",
    "gradient",
    "minimize",
    "newton",
    "on_sphere",
    "project",
    "retract",
    "scoring",
]
