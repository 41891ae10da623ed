"""Which way a basis's observations are smoothed, and how much work that is."""

from collections.abc import Callable

from jax import Array

from jaxnnts._bases import arcs
from jaxnnts._bases.base import Basis
from jaxnnts._batch.chunks import Axes, Size
from jaxnnts._smoother.arcs import Arcs
from jaxnnts._smoother.damping import Damping
from jaxnnts._smoother.points import Points, at_points, longest_in_pairs
from jaxnnts._smoother.waves import suits_table


def observed(
    basis: Basis, x: Array, axes: Axes, rough: bool = False
) -> Callable[[Damping], Points | Arcs]:
    """The fits of ``x``, ``(d, n)`` in radians. If ``rough``, a few digits will do."""
    if isinstance(basis, arcs.Arcs):
        return lambda damping: Arcs(damping, basis, x, axes)
    return at_points(basis, x, axes, rough)


def size_of_fit(basis: Basis) -> Size:
    if isinstance(basis, arcs.Arcs):  # Their certificate has a matrix.
        return Size(basis.per_slot, 2 * basis.size**2)
    # Of a grid, each point reads so many nodes, unless one angle's table serves.
    nodes = 8 if basis.size == basis.order[0] + 1 else 8 ** max(len(basis.order), 2)
    table = basis.size if suits_table(basis, 1) else nodes
    # Fits that share their points may still differ in the kernel between those.
    longest = longest_in_pairs(basis)
    fixed = max(32 * basis.size, longest**2)
    return Size(max(table, nodes, longest), fixed)
