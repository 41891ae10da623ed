"""The families of densities. Each is a record, whose work is in a file of its own."""

from collections.abc import Callable
from typing import NamedTuple

from jaxnnts._base.arrays import AnyArray
from jaxnnts._bases.base import Basis
from jaxnnts._batch.chunks import Size
from jaxnnts._models.densities import conditional, free, free_axis, symmetric, tapered
from jaxnnts._models.sample import Sample
from jaxnnts._models.spaces import MAX_COEFFICIENTS, Space
from jaxnnts._smoother.observations import size_of_fit
from jaxnnts.core._solve import Posed


class Family(NamedTuple):
    """A family of densities. The defaults are those of one square on the circle.

    Attributes:
        pose: The problem of one clean data set, for the core's `solve_one`.
        parameters: How many are free, given a basis, orders ``(..., d)`` and a rank
            that is None if automatic. None for a family that has no such count.
        name: What `Fit.family` calls it; if None, the observation or the space do.
        spaces: The names of those on which it has a meaning.
        has_squares: Whether ``c`` starts with an axis of squares.
        extras: Which of the `EXTRAS` a fit of it has.
        estimated: Those of them that it finds for itself.
        starts: How many random starts a basis and a rank need; 0 for a fixed start.
        size: The work of one start, for one square.
        copies: How many times over a fit holds that.
        padded_orders: On one angle, those that small work is padded to.
        most_coefficients: In one square.
        refuses_exposure: Why it cannot be fitted under uneven exposure on a space.
    """

    pose: Callable[[Sample], Posed]
    parameters: Callable[[Basis, AnyArray, int | None], AnyArray] | None
    name: str | None = None
    spaces: tuple[str, ...] = ("circle",)
    has_squares: bool = False
    extras: tuple[str, ...] = ()
    estimated: tuple[str, ...] = ()
    starts: Callable[[Basis, int], int] = lambda basis, rank: 0
    size: Callable[[Basis], Size] = Basis.footprint
    copies: int = 1
    padded_orders: tuple[int, ...] = (4, 10, 16, 24, 64)
    most_coefficients: int = MAX_COEFFICIENTS
    refuses_exposure: Callable[[Space], str | None] = lambda space: None


_SYMMETRIC = Family(
    symmetric.pose,
    symmetric.parameters,
    "symmetric",
    extras=("axis",),
    copies=2,
)
_SMOOTH = Family(
    tapered.pose,
    None,
    "smooth",
    spaces=("circle", "torus", "directions", "axes"),
    extras=("penalty",),
    size=size_of_fit,
    padded_orders=(32, 128, 1024),
    most_coefficients=MAX_COEFFICIENTS**2,
    refuses_exposure=tapered.refuses_exposure,
)
# By the names that saved fits give them.
FAMILIES = {
    "free": Family(
        free.pose,
        free.parameters,
        spaces=("circle", "torus", "sphere"),
        starts=free.starts,
    ),
    "squares": Family(
        free.pose_sum,
        free.parameters_of_sum,
        spaces=("torus", "sphere", "directions", "axes"),
        has_squares=True,
        starts=free.starts_of_sum,
        padded_orders=(),
    ),
    "symmetric": _SYMMETRIC,
    "free axis": _SYMMETRIC._replace(
        pose=free_axis.pose,
        parameters=free_axis.parameters,
        estimated=("axis",),
        # Its grid of axes fills a chunk, so data sets go one at a time.
        copies=64,
        refuses_exposure=lambda _: (
            "the search for an axis assumes even exposure: give axis="
        ),
    ),
    "tapered": _SMOOTH,
    # A smooth fit on the circle in a file of format 2 to 4, which can only be read.
    "smooth": _SMOOTH._replace(pose=tapered.refuse_old_fit, spaces=("circle",)),
    "regression": Family(
        conditional.pose,
        None,
        "regression",
        has_squares=True,
        extras=("transform",),
        starts=lambda basis, rank: 1,
        padded_orders=(),
        refuses_exposure=lambda _: "a regression would need an exposure for each row",
    ),
}
