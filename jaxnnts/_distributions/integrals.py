"""The entropy, divergence and overlap of densities, by integration on grids."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.flatten_util import ravel_pytree

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, RealVector, Scalar, epsilon, to_complex, to_real
from jaxnnts._batch.chunks import chunked_map, lanes
from jaxnnts._distributions.methods import Reals
from jaxnnts._series import cubature, fourier
from jaxnnts._series.logarithm import rounding_of_log

_GRIDS = 2**15  # Numbers that the integrals of one small density hold.

# From densities over the uniform one: a value at each point, and its rounding error.
Integrand = Callable[..., tuple[Array, Array]]


class Coordinate(NamedTuple):
    """One axis of a space, as a function of a number from 0 to 1.

    Attributes:
        table: From such numbers and a count, so many functions of the basis there.
        share: From such numbers, the density of uniform points in them.
    """

    table: Callable[[Array, int], Array]
    share: Callable[[Array], Array] = jnp.ones_like


ANGLE = Coordinate(fourier.waves)


def colatitude(t: Reals) -> Reals:
    """In radians, at the numbers of `from_pole_to_pole`."""
    return (TURN * t - jnp.sin(TURN * t)) / 2


def from_pole_to_pole(table: Callable[[Array, int], Array]) -> Coordinate:
    """The colatitude, for a ``table`` that takes it in radians.

    Points crowd towards the poles, where equal steps would meet a kink in the area.
    """

    return Coordinate(
        lambda t, count: table(colatitude(t), count),
        lambda t: jnp.sin(colatitude(t)) * (1 - jnp.cos(TURN * t)) * (TURN / 4),
    )


class Rows(NamedTuple):
    """The coefficients ``c`` of some densities, with two ways to their values.

    Attributes:
        c: ``(rows, ...)``.
        separable: From one row, what `sum_of_squares` takes.
        counts: The functions that this has on each axis.
        on_grid: From the points on each axis, a function from one row to its heights.
    """

    c: Array
    separable: Callable[[Array], Array]
    counts: tuple[int, ...]
    on_grid: Callable[[Sequence[Array]], Callable[[Array], Array]]


def heights(
    coordinates: Sequence[Coordinate], points: Sequence[Array], c: Array
) -> Array:
    """A density over the uniform one, from coefficients for `sum_of_squares`."""
    axes = zip(coordinates, points, c.shape[1:], strict=True)
    return fourier.sum_of_squares(c, [axis.table(t, n) for axis, t, n in axes])


def uniform_means(
    integrand: Integrand, coordinates: Sequence[Coordinate], *dists: Rows
) -> RealVector:
    """The means over the space of a function of some densities, or NaN if in doubt."""
    cs, counts = [d.c for d in dists], np.max([d.counts for d in dists], 0)
    size, real = sum(math.prod(c.shape[1:]) for c in cs), cs[0].real.dtype

    def weighted(points: Sequence[Array], *each: Array) -> tuple[Array, Array]:
        pairs = zip(coordinates, points, strict=True)
        shares = math.prod(jnp.ix_(*(axis.share(t) for axis, t in pairs)))
        value, rounding = integrand(*each)
        return value * shares, rounding * shares

    def by_shifts(row: list[Array], needed: Array) -> Scalar:
        sums = [d.separable(c) for d, c in zip(dists, row, strict=True)]
        flat, unravel = ravel_pytree(sums)

        def f(parameters: RealVector, points: Sequence[Array]) -> tuple[Array, Array]:
            each = unravel(to_complex(parameters))
            return weighted(points, *(heights(coordinates, points, c) for c in each))

        return cubature.integral(f, to_real(flat), (counts + 1).tolist(), needed)

    def refined(row: tuple[list[Array], Scalar, Array]) -> Scalar:
        own, mean, needed = row
        return lax.cond(needed, lambda: by_shifts(own, needed), lambda: mean)

    # Side by side, every row would take as many shifts as the hardest needs.
    most = lanes(_GRIDS + 64 * size, on_cpu=1)
    if (points := cubature.first_grid(counts.tolist(), real)) is None:
        return chunked_map(lambda row: by_shifts(row, jnp.array(True)), cs, most)
    evaluators = [d.on_grid(points) for d in dists]

    @jax.checkpoint
    def first(row: list[Array]) -> tuple[Scalar, Array]:
        each = (f(c) for f, c in zip(evaluators, row, strict=True))
        return cubature.on_one_grid(*weighted(points, *each))

    numbers = math.prod(map(len, points)) * -(-size // math.prod(counts))
    means, settled = chunked_map(first, cs, lanes(32 * numbers, lanes(numbers)))
    return lax.cond(
        loops.in_any_lane(~settled),
        lambda: chunked_map(refined, (cs, means, ~settled), most),
        lambda: means,
    )


# The first two add terms whose mean is zero, and which cancel much of the grid's error.


def negative_entropy(f: Reals) -> tuple[Reals, Reals]:
    return divergence(f, jnp.ones_like(f))


def divergence(f: Reals, g: Reals) -> tuple[Reals, Reals]:
    floor = epsilon(f) ** 2
    return f * jnp.log((f + floor) / (g + floor)) - f + g, f * rounding_of_log(g)


def overlap(f: Reals, g: Reals) -> tuple[Reals, Reals]:
    return 1 - abs(f - g) / 2, jnp.zeros_like(f)
