"""The entropy, divergence and overlap of densities, by integration on grids."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex

from jaxnnts._base.arrays import RealVector, Scalar, epsilon, to_complex, to_real
from jaxnnts._distributions.methods import Reals
from jaxnnts._series import cubature, separable
from jaxnnts._series.fourier import TURN
from jaxnnts._series.logarithm import rounding_of_log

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


ANGLE = Coordinate(separable.waves)


def from_pole_to_pole(table: Callable[[Array, int], Array]) -> Coordinate:
    """The colatitude, for a ``table`` that takes it in radians.

    Points crowd towards the poles, where equal steps would meet a kink in the area.
    """

    def colatitude(t: Reals) -> Reals:
        return (TURN * t - jnp.sin(TURN * t)) / 2

    return Coordinate(
        lambda t, count: table(colatitude(t), count),
        lambda t: jnp.sin(colatitude(t)) * (1 - jnp.cos(TURN * t)) * (TURN / 4),
    )


def uniform_mean(
    integrand: Integrand,
    coordinates: Sequence[Coordinate],
    *sums: Complex[Array, "..."],
) -> Scalar:
    """The mean over the space of a function of some densities, or NaN if in doubt.

    Each of the ``sums`` is the coefficients of one, as `sum_of_squares` takes them.
    """
    shapes = [c.shape for c in sums]
    ends = np.cumsum([c.size for c in sums])[:-1]

    def mean(parameters: RealVector, points: Sequence[Array]) -> tuple[Scalar, Scalar]:
        axes, heights = list(zip(coordinates, points, strict=True)), []
        for shape, c in zip(
            shapes, jnp.split(to_complex(parameters), ends), strict=True
        ):
            counts = zip(axes, shape[1:], strict=True)
            tables = [axis.table(t, count) for (axis, t), count in counts]
            heights.append(separable.sum_of_squares(c.reshape(shape), tables))
        shares = math.prod(jnp.ix_(*(axis.share(t) for axis, t in axes)))
        value, rounding = integrand(*heights)
        return (value * shares).mean(), (rounding * shares).mean()

    parameters = to_real(jnp.concatenate([c.ravel() for c in sums]))
    least = np.max(shapes, 0)[1:] + 1
    return cubature.integral(mean, parameters, least.tolist())


# The first two add terms whose mean is zero, and which cancel much of the grid's error.


def negative_entropy(f: Reals) -> tuple[Reals, Reals]:
    return divergence(f, jnp.ones_like(f))


def divergence(f: Reals, g: Reals) -> tuple[Reals, Reals]:
    floor = epsilon(f) ** 2
    return f * jnp.log((f + floor) / (g + floor)) - f + g, f * rounding_of_log(g)


def overlap(f: Reals, g: Reals) -> tuple[Reals, Reals]:
    return 1 - abs(f - g) / 2, jnp.zeros_like(f)
