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
from jaxnnts._checks import complex_dtype
from jaxnnts._loops import varying_together
from jaxnnts._models.binning import binned
from jaxnnts._models.densities.base import (
    Chart,
    Density,
    Description,
    Effort,
    Estimates,
)
from jaxnnts._models.densities.scaled_steps import (
    diagonal_descent,
    heavy_ball,
    scaled_descent,
)
from jaxnnts._models.densities.settling import settling
from jaxnnts._models.sample import Sample
from jaxnnts._series.fourier import from_waves
from jaxnnts.core._forms import Forms
from jaxnnts.core._options import Search
from jaxnnts.core._problem import Problem
from jaxnnts.core._search import Found
from jaxnnts.core._solve import Outcome
from jaxnnts.optim._sphere import Point, project, restrict


def _frequencies(sample: Sample) -> Array:
    return jnp.arange(sample.basis.size, dtype=jnp.int32) - sample.orders[0] // 2


def _penalty(sample: Sample) -> Array:
    return sample.extras["penalty"] * _frequencies(sample).astype(sample.x.dtype) ** 2


def _canonical(sample: Sample, z: Array) -> Array:
    middle = jnp.where(_frequencies(sample) == 0, z, 0)
    return z * normalize(middle.sum(keepdims=True)).conj()


def _from_chart(sample: Sample, z: Array) -> tuple[Array, Estimates]:
    c = sample.coordinates(_penalty(sample)).coefficients(z)
    return _canonical(sample, normalize(c)), {}


class Smooth(Density):
    description = Description(
        "smooth", "smooth", extras=("penalty",), counted=False, regular=False
    )
    chart = Chart(
        lambda sample, c: fix_phase(sample.coordinates(_penalty(sample)).point(c)),
        _from_chart,
        lambda sample, *at: sample.problem(_penalty(sample)).evaluate(*at),
        lambda sample, c: (_penalty(sample) * abs2(c)).sum() / sample.mass(c),
    )

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        """The bound may not close: an amplitude that changes sign can stay that way."""
        penalty, guess = _penalty(sample), None
        problem = sample.problem(penalty)
        if search.takes_shortcuts:
            bins = binned(sample)
            short = bins.problem(penalty) if bins else problem
            guess, problem = _real_maximum(sample, short, search), settling(problem)
        elif search.init is None and not search.method.n_starts:
            start = _real_maximum(sample, problem, search).z
            search = search._replace(init=problem.coefficients(start))
        outcome = sample.solve(problem, search, lambda c: _canonical(sample, c), guess)
        return outcome, _canonical(sample, outcome.z), {}

    def effort(self, basis: Basis) -> Effort:
        # Not compiling Newton's steps saves over half of the wait for a first fit, and
        # the steps of a draft cost little at any order.
        size = basis.footprint._replace(fixed=2 * basis.size**2)
        return Effort(size, orders=(32, 1024), has_draft=True)


def _real_maximum(sample: Sample, problem: Problem, search: Search) -> Found:
    """The maximum among real amplitudes ``a``, by scaled steps from the uniform one."""
    if sample.gram is not None:
        return _exposed_maximum(sample, problem, search)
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
        tangent = project(a, gradient)
        descent = diagonal_descent(penalty, charge, a, tangent)
        return Point(a, charge, tangent, None, a[None], norm(gradient), descent)

    uniform = jnp.zeros_like(penalty).at[penalty.size // 2].set(1)
    uniform, _ = varying_together(uniform, sample.weights)
    found = heavy_ball(evaluate, uniform, search)
    return found._replace(z=jnp.roll(from_waves(found.z), -shift))


def _exposed_maximum(sample: Sample, problem: Problem, search: Search) -> Found:
    """`_real_maximum` in whitened coordinates. Steps from a real start stay real."""

    def evaluate(z: Array) -> Point:
        point = restrict(z, *problem.by_autodiff(z, False), phase_free=True)
        return point._replace(aux=scaled_descent(problem, z, point.gradient))

    uniform = (_frequencies(sample) == 0).astype(complex_dtype(sample.x.dtype))
    start, _ = varying_together(problem.coordinates.point(uniform), sample.weights)
    return heavy_ball(evaluate, start, search)
