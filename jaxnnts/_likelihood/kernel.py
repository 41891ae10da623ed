"""The penalised maximum among very many real coefficients, with no matrix.

Each function of the basis is damped by a gain ``g``, and the likelihood is maximised
over unit vectors ``z`` in the damped basis. The amplitude ``ψ`` is then a sum of one
kernel, of spectrum ``g²``, about each observation, with the heights ``w/ψ``.

That kernel is nowhere negative. So those heights solve a matrix-scaling problem, which
Sinkhorn's steps do from any start, and Perron's theorem bounds the certificate.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxnnts import _loops as loops
from jaxnnts._arrays import epsilon, norm, normalize, to_complex, to_real
from jaxnnts._likelihood.certificate import Certificate
from jaxnnts._likelihood.gridded import Gridded
from jaxnnts._likelihood.sample import Sample
from jaxnnts.optim._sphere import Point, restrict, restrict_product

T = TypeVar("T")

# In the logs of the heights, the Jacobian lies between 1 and 2. This is Polyak's heavy
# ball for that range, which cuts the error to a sixth at each step.
_LENGTH, _MOMENTUM = 4 / (1 + 2**0.5) ** 2, ((2**0.5 - 1) / (2**0.5 + 1)) ** 2
_MAX_STEPS = 100


class _Scaling(NamedTuple):
    z: Array
    logs: Array  # Of the heights over the weights.
    move: Array
    error: Array
    stalled: Array
    steps: Array


class Kernel(NamedTuple):
    """A clean data set of a `Gridded` basis, and the ``gains`` of its functions."""

    sample: Sample
    gains: Array

    def maximum(self, tol: Array, max_iter: Array) -> tuple[Array, Array, Array]:
        """``z``; whether the steps came to rest; and their number."""
        w = self.sample.weights

        def advance(last: _Scaling) -> _Scaling:
            logs = last.logs + last.move
            z = self._sum_of_kernels(w * jnp.exp(logs))
            excess = jnp.where(w > 0, logs + jnp.log(self._modulus(z)), 0)
            error = self._greatest(jnp.abs(excess))
            # Far from the solution, only the plain step is sure to gain.
            fast = _MOMENTUM * last.move - _LENGTH * excess
            move = jnp.where(error < 0.5, fast, -excess / 2)
            stalled = (error >= last.error) & (error < epsilon(z) ** 0.4)
            return _Scaling(z, logs, move, error, stalled, last.steps + 1)

        def at_rest(state: _Scaling) -> Array:
            return (state.error <= tol) | state.stalled

        zeros, unknown = jnp.zeros_like(w), jnp.full_like(tol, jnp.inf)
        end = loops.while_loop(
            lambda s: ~at_rest(s) & (s.steps < jnp.minimum(max_iter, _MAX_STEPS)),
            advance,
            _Scaling(
                self.gains, zeros, zeros, unknown, jnp.array(False), jnp.int32(-1)
            ),
        )
        return normalize(end.z), at_rest(end), end.steps

    def certify(self, z: Array) -> Certificate:
        """With Collatz and Wielandt's bound on the eigenvalue of the usual certificate.

        ``R`` has the eigenvalues of the kernel's matrix at the data times ``w/ψ²``.
        No entry of that is negative. So no eigenvalue exceeds the greatest factor by
        which it stretches an entry of a positive vector, such as ``|ψ|``.
        """
        w, modulus = self.sample.weights, self._modulus(z)
        image = self._sum_of_kernels(w / modulus)
        stretch = self._greatest(jnp.where(w > 0, self._modulus(image) / modulus, 0))
        bound = jnp.maximum(jnp.log(stretch), epsilon(z) ** 0.7)  # The interpolation's.
        value = -2 * self._total((w * jnp.log(modulus)).sum())
        return Certificate(value, 2 * norm(image - z), bound, bound)

    def cost(self, z: Array, curvature: bool) -> Point:
        """At a complex ``z`` whose imaginary part is zero, for derivatives."""

        def local(x: Array) -> Array:
            logs = jnp.log(self._modulus(to_complex(x).real))
            return -2 * (self.sample.weights * logs).sum()

        def slope(x: Array) -> tuple[Array, Array]:
            value, gradient = self._total(jax.value_and_grad(local)(x))
            return gradient, value

        gradient, times, value = jax.linearize(slope, to_real(z), has_aux=True)
        point = restrict(z, value, to_complex(gradient), None, phase_free=True)
        if not curvature:
            return point
        return point._replace(hessian=restrict_product(z, to_complex(gradient), times))

    def _amplitude(self, z: Array) -> Array:
        assert isinstance(self.sample.basis, Gridded)
        return self.sample.basis.amplitude(self.sample.x, self.gains * z)

    def _modulus(self, z: Array) -> Array:
        """Of the amplitude, kept from a zero that padding may sit on."""
        return jnp.maximum(jnp.abs(self._amplitude(z)), epsilon(z) ** 2)

    def _sum_of_kernels(self, heights: Array) -> Array:
        _, transposed = jax.vjp(self._amplitude, jnp.zeros_like(self.gains))
        return self._total(transposed(heights)[0])

    def _total(self, local: T) -> T:
        return lax.psum(local, self.sample.mesh_axes)

    def _greatest(self, each: Array) -> Array:
        return lax.pmax(each.max(), self.sample.mesh_axes)
