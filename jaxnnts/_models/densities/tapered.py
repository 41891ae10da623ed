"""Smooth densities, which may have a million coefficients; see `_smoother`."""

import dataclasses
from typing import NoReturn

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._base.arrays import epsilon, normalize, to_complex, to_real
from jaxnnts._bases.sphere import Harmonics
from jaxnnts._models.sample import Sample
from jaxnnts._models.spaces import Space
from jaxnnts._smoother.damping import damped
from jaxnnts._smoother.observations import observed
from jaxnnts._smoother.waves import waves_of
from jaxnnts.core._certificate import Certificate
from jaxnnts.core._coordinates import Coordinates
from jaxnnts.core._search import Found, Search, find_maximum
from jaxnnts.core._solve import Outcome, Posed, judge
from jaxnnts.optim._sphere import Point, restrict, restrict_product


def pose(sample: Sample) -> Posed:
    fit = _Damped(sample)
    return Posed(
        fit.find,
        fit.judge,
        fit.point,
        lambda z: (fit.coefficients(z.real), {}),
        fit.cost,
        lambda z: fit.damping.charge(fit.damping.amplitude(z.real)),
    )


def refuses_exposure(space: Space) -> str | None:
    why = "off the circle, a smooth fit takes no exposure: use select, which does"
    return why if space.notation.vectors else None


def refuse_old_fit(sample: Sample) -> NoReturn:
    raise ValueError(
        "this smooth fit was saved by an earlier release, whose penalty had another "
        "meaning, so it cannot be resampled: fit it again with fit_smooth"
    )


class _Damped:
    """One data set, in the coordinates ``z`` of its `Damping`."""

    def __init__(self, sample: Sample) -> None:
        self.sample, self.waves = sample, waves_of(sample.basis)
        penalty = sample.extras["penalty"]
        self.damping = damped(sample.basis, sample.orders, penalty, sample.gram)
        self.data = observed(sample.basis, sample.x, sample.axes)(self.damping)

    def coefficients(self, z: Array) -> Array:
        a = normalize(self.damping.amplitude(z))
        return self.waves.to_complex(a, self.sample.orders)

    def point(self, c: Array) -> Array:
        """The inverse of `coefficients`, as a complex vector."""
        z = normalize(self.damping.undamped(self._real(c)))
        return lax.complex(z, jnp.zeros_like(z))

    def find(self, search: Search) -> Found:
        basis = self.sample.basis
        if search.init is not None:
            raise TypeError("a smooth fit takes no init")
        if search.method.automatic:
            limits = jnp.asarray(search.tol), jnp.asarray(search.max_iter)
            return self.data.maximum(self.sample.weights, *limits)
        if isinstance(basis, Harmonics) or len(basis.order) > 1:
            raise ValueError(
                "a smooth fit of several coordinates has its own steps, which reach "
                "the maximum from one start: it takes no method, n_starts or history"
            )
        return self._by_optimizer(search)

    def judge(self, found: Found, search: Search) -> Outcome:
        certificate = self.certify(self.coefficients(found.z))
        return judge(found, found.z, certificate, search.tol, bound_closes=True)

    def certify(self, c: Array) -> Certificate:
        """All is worked out from ``c`` itself, however that was found."""
        z, w = self.point(c).real, self.sample.weights
        value, bound = self.data.certify(z, w)
        gap = jnp.maximum(bound, epsilon(z) ** 0.7)  # That of any interpolation.
        gap += self.damping.rounding_at(self._real(c))
        return Certificate(
            value, self.damping.charge(self._real(c)) - value, jnp.sqrt(gap), gap
        )

    def cost(self, z: Array, curvature: bool) -> Point:
        """At a complex ``z`` whose imaginary part is zero, for derivatives."""

        def slope(x: Array) -> tuple[Array, Array]:
            both = jax.value_and_grad(lambda x: self._local_cost(to_complex(x).real))(x)
            value, gradient = lax.psum(both, self.sample.axes)
            return gradient, value

        if not curvature:
            gradient, value = slope(to_real(z))
            return restrict(z, value, to_complex(gradient), None, phase_free=True)
        gradient, times, value = jax.linearize(slope, to_real(z), has_aux=True)
        point = restrict(z, value, to_complex(gradient), None, phase_free=True)
        return point._replace(hessian=restrict_product(z, to_complex(gradient), times))

    def _by_optimizer(self, search: Search) -> Found:
        """A caller's own method, on the core's problem, from the uniform density."""
        sample, uniform = self.sample, self.damping.uniform

        def column(z: Array) -> Array:
            return self.waves.to_complex(self.damping.amplitude(z), sample.orders)

        transform = jax.vmap(column, 0, 1)(jnp.eye(uniform.size, dtype=uniform.dtype))
        problem = dataclasses.replace(
            sample.problem(bound_closes=True), coordinates=Coordinates(transform)
        )
        start = uniform.astype(transform.dtype)
        found = find_maximum(problem, search._replace(init=start))
        # The maximum is a positive amplitude, times some phase.
        phase = normalize((found.z * start).sum(keepdims=True))
        return found._replace(z=(found.z * phase.conj()).real)

    def _local_cost(self, z: Array) -> Array:
        return -self.data.mean_log(self.damping.amplitude(z), self.sample.weights)

    def _real(self, c: Array) -> Array:
        return self.waves.to_real(c, self.sample.orders)
