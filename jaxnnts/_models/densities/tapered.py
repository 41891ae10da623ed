"""Smooth densities of several coordinates, which may have a million coefficients.

The density is the square of a real amplitude ``a``, of even order, at a cost of
``log Σ a²/s``. Here ``s = taper/(1 + √penalty·|k|)``. The taper sets the finest detail,
and the penalty how far each observation also reaches beyond that. With both, one fit
can follow dense clusters closely and still leave mass between them.

That is the plain likelihood of unit vectors ``z``, in a basis damped by ``√s``. At its
maximum the amplitude ``ψ`` is a sum of one kernel, of spectrum ``s``, about each
observation, with the heights ``w/ψ``. That kernel is nowhere negative. So the heights
solve a matrix-scaling problem, which Sinkhorn's steps do from any start, and Perron's
theorem bounds the certificate. Both need only products with the kernel's matrix. Those
go through the coefficients and a grid, unless the points are few enough to keep it.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _loops as loops
from jaxnnts._arrays import epsilon, normalize, to_complex, to_real
from jaxnnts._bases.base import Basis
from jaxnnts._bases.gridded import gridded, kernel_matrix, longest_matrix
from jaxnnts._execution.task import Size
from jaxnnts._models.densities.base import (
    Chart,
    Density,
    Description,
    Effort,
    Estimates,
)
from jaxnnts._models.sample import Sample
from jaxnnts._models.spaces import MAX_COEFFICIENTS
from jaxnnts._series.gridding import MOST_ANGLES
from jaxnnts.core._certificate import Certificate
from jaxnnts.core._options import Search
from jaxnnts.core._search import Found
from jaxnnts.core._solve import Outcome, judge
from jaxnnts.optim._sphere import Point, restrict, restrict_product

T = TypeVar("T")
Product = Callable[[Array], Array]

# In the logs of the heights, the Jacobian lies between 1 and 2. This is Polyak's heavy
# ball for that range, which cuts the error to a sixth at each step.
_LENGTH, _MOMENTUM = 4 / (1 + 2**0.5) ** 2, ((2**0.5 - 1) / (2**0.5 + 1)) ** 2


class Tapered(Density):
    description = Description(
        "tapered",
        "smooth",
        spaces=("torus", "directions", "axes"),
        extras=("penalty",),
        counted=False,
        regular=False,
        most_coefficients=MAX_COEFFICIENTS**2,
        refuses_exposure="off the circle, the steps and the proof of a smooth fit hold "
        "only for even exposure: use select, which takes exposure=",
    )
    chart = Chart(
        lambda sample, c: _Kernel(sample).point(c),
        lambda sample, z: (_Kernel(sample).coefficients(z.real), {}),
        lambda sample, *at: _Kernel(sample).cost(*at),
        lambda sample, c: _Kernel(sample).charge(c),
    )

    def __post_init__(self) -> None:
        if (count := len(self.space.order)) > MOST_ANGLES:
            raise ValueError(
                f"a smooth fit takes up to {MOST_ANGLES} angles, not {count}"
            )

    def maximize(
        self, sample: Sample, search: Search
    ) -> tuple[Outcome, Array, Estimates]:
        if not search.method.automatic:
            raise ValueError(
                "a smooth fit of several coordinates has its own steps, which reach "
                "the maximum from one start: it takes no method, n_starts or history"
            )
        if search.init is not None:
            raise TypeError("a smooth fit of several coordinates takes no init")
        kernel = _Kernel(sample)
        times = kernel.product()
        found = kernel.maximum(times, search)
        c = kernel.coefficients(found.z)
        certificate = kernel.certify(times, c)
        return judge(found, c, certificate, search.tol, bound_closes=True), c, {}

    def effort(self, basis: Basis) -> Effort:
        nodes = 8 ** max(len(basis.order), 2)  # Of the grid, that each point reads.
        # Half of the kernel's matrix is kept. Fits that share their points may still
        # differ in their kernels, and padding the points enlarges it.
        longest = longest_matrix(basis)
        size = Size(max(nodes, longest // 2), max(32 * basis.size, longest**2 // 2))
        return Effort(size._replace(own_per_slot=nodes), bound_closes=True)

    @property
    def shape(self) -> tuple[int, ...]:
        """Directions have an axis of squares, even for one."""
        return (1,) * (not self.space.notation.periodic) + self.space.basis.shape


class _Scaling(NamedTuple):
    logs: Array  # Of the heights over the weights.
    move: Array
    error: Array
    stalled: Array
    steps: Array


class _Kernel:
    """One data set in the damped basis. A draft interpolates roughly."""

    def __init__(self, sample: Sample) -> None:
        self.sample, real = sample, sample.x.dtype
        self.grid = gridded(sample.basis, sample.plan.device, sample.plan.draft)
        frequencies = np.sqrt(self.grid.squared_frequencies).astype(real)
        tails = 1 + jnp.sqrt(sample.extras["penalty"]) * frequencies
        self.gains = jnp.sqrt(self.grid.taper(sample.orders, real)) * lax.rsqrt(tails)

    def coefficients(self, z: Array) -> Array:
        return self.grid.to_complex(normalize(self.gains * z), self.sample.orders)

    def point(self, c: Array) -> Array:
        """The inverse of `coefficients`, as a complex vector."""
        z = normalize(self._undamped(c))
        return lax.complex(z, jnp.zeros_like(z))

    def charge(self, c: Array) -> Array:
        return jnp.log((self._undamped(c) ** 2).sum())

    def product(self) -> Product:
        """From heights to the sum of the kernels at each observation."""
        x, plan = self.sample.x, self.sample.plan
        if x.shape[-1] <= longest_matrix(self.sample.basis) and not plan.mesh_axes:
            return kernel_matrix(x, self.gains**2, plan.device)
        return lambda heights: self._amplitude(self._sum_of_kernels(heights))

    def maximum(self, times: Product, search: Search) -> Found:
        w, tol = self.sample.weights, search.tol

        def advance(last: _Scaling) -> _Scaling:
            logs = last.logs + last.move
            modulus = _modulus(times(w * jnp.exp(logs)))
            excess = jnp.where(w > 0, logs + jnp.log(modulus), 0)
            error = self._greatest(jnp.abs(excess))
            # Far from the solution, only the plain step is sure to gain.
            fast = _MOMENTUM * last.move - _LENGTH * excess
            move = jnp.where(error < 0.5, fast, -excess / 2)
            stalled = (error >= last.error) & (error < epsilon(w) ** 0.4)
            return _Scaling(logs, move, error, stalled, last.steps + 1)

        zeros, unknown = jnp.zeros_like(w), jnp.full_like(tol, jnp.inf)
        end = loops.while_loop(
            lambda s: ~(s.error <= tol) & ~s.stalled & (s.steps < search.max_iter),
            advance,
            _Scaling(zeros, zeros, unknown, jnp.array(False), jnp.int32(-1)),
        )
        z = normalize(self._sum_of_kernels(w * jnp.exp(end.logs)))
        return Found(z, unknown, end.error <= tol, end.stalled, end.steps)

    def certify(self, times: Product, c: Array) -> Certificate:
        """With Collatz and Wielandt's bound on the eigenvalue of the usual certificate.

        ``R`` has the eigenvalues of the kernel's matrix at the data times ``w/ψ²``.
        No entry of that is negative. So no eigenvalue exceeds the greatest factor by
        which it stretches an entry of a positive vector, such as ``|ψ|``. That
        is worked out from ``c`` itself, however the heights were found.
        """
        z = self.point(c).real
        w, modulus = self.sample.weights, _modulus(self._amplitude(z))
        factors = jnp.where(w > 0, _modulus(times(w / modulus)) / modulus, 0)
        stretch = self._greatest(factors)
        bound = jnp.maximum(jnp.log(stretch), epsilon(z) ** 0.7)  # The interpolation's.
        value = -2 * self._total((w * jnp.log(modulus)).sum())
        # For a positive amplitude, the weighted mean of the factors is ``‖Rz‖²``.
        slope = 2 * jnp.sqrt(jnp.abs(self._total((w * (factors - 1)).sum())))
        return Certificate(value, self.charge(c) - value, slope, bound)

    def cost(self, z: Array, curvature: bool) -> Point:
        """At a complex ``z`` whose imaginary part is zero, for derivatives."""

        def local(x: Array) -> Array:
            logs = jnp.log(_modulus(self._amplitude(to_complex(x).real)))
            return -2 * (self.sample.weights * logs).sum()

        def slope(x: Array) -> tuple[Array, Array]:
            value, gradient = self._total(jax.value_and_grad(local)(x))
            return gradient, value

        if not curvature:
            gradient, value = slope(to_real(z))
            return restrict(z, value, to_complex(gradient), None, phase_free=True)
        gradient, times, value = jax.linearize(slope, to_real(z), has_aux=True)
        point = restrict(z, value, to_complex(gradient), None, phase_free=True)
        return point._replace(hessian=restrict_product(z, to_complex(gradient), times))

    def _undamped(self, c: Array) -> Array:
        a, used = self.grid.to_real(c, self.sample.orders), self.gains > 0
        return jnp.where(used, a / jnp.where(used, self.gains, 1), 0)

    def _amplitude(self, z: Array) -> Array:
        return self.grid.amplitude(self.sample.x, self.gains * z)

    def _sum_of_kernels(self, heights: Array) -> Array:
        return self._total(loops.transposed(self._amplitude, self.gains, heights))

    def _total(self, local: T) -> T:
        return lax.psum(local, self.sample.plan.mesh_axes)

    def _greatest(self, each: Array) -> Array:
        return lax.pmax(each.max(), self.sample.plan.mesh_axes)


def _modulus(amplitude: Array) -> Array:
    """The absolute value, kept from a zero that padding may sit on."""
    return jnp.maximum(jnp.abs(amplitude), epsilon(amplitude) ** 2)
