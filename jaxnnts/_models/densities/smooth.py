"""Densities of high order, held smooth by Good and Gaskins's penalty ``∫(√f)′²``.

The order ``M`` is even, and frequencies are counted from ``M/2``. The penalty is that
of the amplitude, which as a rule ends real and positive. Other vectors with its density
have a larger penalty, so only its phase is made canonical.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxnnts._arrays import abs2, fix_phase, norm, normalize
from jaxnnts._bases.arcs import ArcMoments
from jaxnnts._bases.base import Basis
from jaxnnts._bases.circle import Waves
from jaxnnts._execution.task import Draft
from jaxnnts._loops import varying_together
from jaxnnts._models.binning import binned
from jaxnnts._models.densities.base import (
    Chart,
    Density,
    Description,
    Effort,
    Estimates,
)
from jaxnnts._models.densities.settling import settling
from jaxnnts._models.sample import Sample
from jaxnnts._series.fourier import from_waves
from jaxnnts.core._forms import Forms
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found
from jaxnnts.core._solve import Outcome, solve
from jaxnnts.optim._loop import Step, iterate
from jaxnnts.optim._sphere import Point, inner, project

# Polyak's heavy ball for curvatures from 2 to 4. It cuts the error to a sixth a step.
_LENGTH, _MOMENTUM = 4 / (2**0.5 + 2) ** 2, ((2 - 2**0.5) / (2 + 2**0.5)) ** 2
_MAX_STEPS = 100


def _frequencies(sample: Sample) -> Array:
    return jnp.arange(sample.basis.size, dtype=jnp.int32) - sample.orders[0] // 2


def _penalty(sample: Sample) -> Array:
    return sample.extras["penalty"] * _frequencies(sample).astype(sample.x.dtype) ** 2


def _canonical(sample: Sample, z: Array) -> Array:
    middle = jnp.where(_frequencies(sample) == 0, z, 0)
    return z * normalize(middle.sum(keepdims=True)).conj()


class Smooth(Density):
    description = Description(
        "smooth", "smooth", extras=("penalty",), counted=False, regular=False
    )
    chart = Chart(
        lambda sample, c: fix_phase(c),
        lambda sample, z: (_canonical(sample, normalize(z)), {}),
        lambda sample, *at: sample.problem(_penalty(sample)).evaluate(*at),
        lambda sample, c: (_penalty(sample) * abs2(c)).sum(),
    )

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        """The bound may not close: an amplitude that changes sign can stay that way."""
        problem, guess = sample.problem(_penalty(sample)), None
        if search.takes_shortcuts:
            bins = binned(sample)
            guess = _real_maximum(sample, bins.problem() if bins else problem, search)
            problem = settling(problem)
        elif search.init is None and not search.method.n_starts:
            search = search._replace(init=_real_maximum(sample, problem, search).z)
        outcome = solve(problem, search, lambda z: _canonical(sample, z), guess)
        return outcome, outcome.z, {}

    def effort(self, basis: Basis) -> Effort:
        # Not compiling Newton's steps saves over half of the wait for a first fit, and
        # the steps of a draft cost little at any order.
        size = basis.footprint._replace(fixed=2 * basis.size**2, longest_fused=0)
        return Effort(size, orders=(32, 1024), draft=Draft.ALWAYS)


def _real_maximum(sample: Sample, problem: Problem, search: Search) -> Found:
    """The maximum among real amplitudes ``a``, by uncounted first-order steps.

    With ``μ = 1 − aᵀKa``, the Hessian scaled by ``(μ + K)⁻¹`` lies between 2 and 4 at a
    maximum of exact points. So scaled gradient steps converge at a known rate, with no
    matrix and no line search.
    """
    # A lower order lies at the start of c, but in the middle of the real waves.
    shift = (sample.basis.order[0] - sample.orders[0]) // 2
    free = jnp.roll(problem.mask, shift)
    penalty = jnp.where(free, jnp.roll(_penalty(sample), shift), 0)

    def evaluate(a: Array) -> Point:
        """The steps never compare costs, so the logarithms are left out."""

        def pull(table: Forms, w: Array) -> Array:
            assert isinstance(table, Waves | ArcMoments)
            q, transpose = jax.vjp(table.real_values, a)
            return transpose(w / jnp.where(w == 0, 1, q))[0]

        charge = (penalty * a**2).sum()
        gradient = jnp.where(free, 2 * penalty * a - problem.rows.sum(pull), 0)
        scaling = 1 / (jnp.maximum(1 - charge, 0.25) + penalty)
        tangent = project(a, gradient)
        return Point(a, charge, tangent, None, a[None], norm(gradient), scaling)

    uniform = jnp.zeros_like(penalty).at[penalty.size // 2].set(1)
    uniform, _ = varying_together(uniform, sample.weights)
    run = iterate(evaluate, _HEAVY_BALL, uniform, search.tol, _MAX_STEPS)
    c, unknown = jnp.roll(from_waves(run.point.c), -shift), search.tol + jnp.inf
    return Found(c, unknown, run.converged, jnp.array(False), jnp.int32(0))


def _propose(point: Point, last: Array) -> tuple[Array, Array]:
    descent, normal = point.aux * point.gradient, point.aux * point.c
    descent -= normal * (inner(point.c, descent) / inner(point.c, normal))
    move = _MOMENTUM * last - _LENGTH * descent
    return move, move


_HEAVY_BALL = Step(_propose, lambda a, tol: jnp.zeros_like(a))
