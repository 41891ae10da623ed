"""The keywords that every fitting function takes; `fit` describes them."""

import dataclasses
from collections.abc import Mapping
from typing import Literal, TypedDict

import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts._models.model import Model
from jaxnnts.core._options import Method, MethodName, Settings, configure
from jaxnnts.optim._loop import Step

NanPolicy = Literal["raise", "omit", "propagate", "keep_init"]


_NO_EXPOSURE = (
    "this function takes no exposure=. A regression would need an exposure for each "
    "row, and a test of independence has no exact null under one. On the sphere, use "
    "fit_directions, which takes it"
)


class SolverKeywords(TypedDict, total=False):
    """What applies to any fit."""

    method: MethodName | Step
    n_starts: int | None
    tol: float | None
    max_iter: int | None
    history: bool
    progress: bool


class RefitKeywords(SolverKeywords, total=False):
    """For resampling, whose own ``key`` makes the draws."""

    init: ArrayLike | None


class SelectKeywords(SolverKeywords, total=False):
    """For many orders at once, which no one start suits."""

    key: Array | None
    nan_policy: NanPolicy


class FitKeywords(RefitKeywords, SelectKeywords, total=False):
    """All of them."""


@dataclasses.dataclass
class Options:
    """`FitKeywords`, with their defaults."""

    method: MethodName | Step = "auto"
    n_starts: int | None = None
    init: ArrayLike | None = None
    key: Array | None = None
    tol: float | None = None
    max_iter: int | None = None
    nan_policy: NanPolicy = "raise"
    history: bool = False
    progress: bool = False

    @classmethod
    def of(cls, keywords: Mapping[str, object]) -> "Options":
        if "exposure" in keywords:
            raise TypeError(_NO_EXPOSURE)
        for name in keywords.keys() - FitKeywords.__annotations__.keys():
            known = ", ".join(FitKeywords.__annotations__)
            raise TypeError(f"unexpected keyword {name!r}; fitting options are {known}")
        return cls(**keywords)  # type: ignore[arg-type]

    def configure(self, model: Model, dtype: np.dtype) -> tuple[Method, Settings]:
        """Check the options, and sort them into the static and the rest."""
        starts = model.starts if self.init is None else 0
        limits = self.tol, self.max_iter, self.history
        return configure(dtype, starts, self.method, self.n_starts, self.key, *limits)
