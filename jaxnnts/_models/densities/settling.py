"""A smooth problem whose every trial point first settles to the floor of its valley.

The amplitudes of separate clusters barely overlap, so their relative phases are nearly
free, while their moduli are held firmly. Turning a phase is a curve in ``z``, and a
straight step along it raises the modulus. So Newton's method alone takes hundreds of
short steps. Here a few gradient steps put the moduli back before a trial is judged.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxnnts import _loops as loops
from jaxnnts._arrays import epsilon, scale
from jaxnnts._bases.products import OnGrid
from jaxnnts._models.densities.scaled_steps import scaled_descent
from jaxnnts.core._gram import Vector
from jaxnnts.core._problem import Problem, Smoothing
from jaxnnts.optim._sphere import Point, retract

# Scaled by (μG + K)⁻¹, those of the moduli lie between 2 and 4. A step removes one.
_CURVATURES = 4.0, 3.0, 4.0, 2.3, 3.5, 4.0


@dataclasses.dataclass(frozen=True)
class _Settling(Problem):
    """A `Point` is at the settled vector, not the given one."""

    def evaluate(
        self, z: Vector, curvature: bool, smoothing: Smoothing = None
    ) -> Point:
        return super().evaluate(self._settled(z), curvature, smoothing)

    def _settled(self, start: Vector) -> Vector:
        def step(z: Array, curvature: Array) -> tuple[Array, list[Array]]:
            value, gradient, *_ = self.by_autodiff(z, False)
            descent = scaled_descent(self, z, gradient)
            return retract(z, scale(descent, -1 / curvature)), [z, value]

        # The last step only evaluates the one before it.
        curvatures = jnp.array((*_CURVATURES, 4.0), start.real.dtype)
        points, values = loops.scan(step, start, curvatures)[1]
        # Near a zero of the density the curvatures are larger, and the steps can lose.
        rounding = 100 * epsilon(start) * (1 + jnp.abs(values[0]))
        return jnp.where(values[-1] <= values[0] + rounding, points[-1], start)


@dataclasses.dataclass(frozen=True)
class _SettlingOnGrid(_Settling, OnGrid):
    pass


def settling(problem: Problem) -> Problem:
    """The same problem, with trial points that settle."""
    kind = _SettlingOnGrid if isinstance(problem, OnGrid) else _Settling
    return kind(**vars(problem))
