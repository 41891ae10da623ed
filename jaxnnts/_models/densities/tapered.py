"""Smooth densities of several coordinates, which may have a million coefficients."""

from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import normalize
from jaxnnts._likelihood.bases import Basis
from jaxnnts._likelihood.certificate import Certificate
from jaxnnts._likelihood.gridded import Gridded
from jaxnnts._likelihood.kernel import Kernel
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._models.densities.base import Density, Search, WarmStart
from jaxnnts._models.spaces.base import MAX_COEFFICIENTS
from jaxnnts._series.gridding import MOST_ANGLES
from jaxnnts.optim._sphere import Point


class Tapered(Density):
    """The square of a real amplitude ``a``, of even order, at a cost of ``log Σ a²/s``.

    Here ``s = taper/(1 + √penalty·|k|)``. The taper sets the finest detail, and the
    penalty how far each observation also reaches beyond that: with both, one fit can
    follow dense clusters closely and still leave mass between them.
    """

    kind, family = "tapered", "smooth"
    spaces = "torus", "directions", "axes"
    extras = ("penalty",)
    counted = regular = False
    most_coefficients = MAX_COEFFICIENTS**2
    search = Search(bound_closes=True, first_order=True, newton=False)

    def __post_init__(self) -> None:
        if (count := len(self.space.order)) > MOST_ANGLES:
            raise ValueError(
                f"a smooth fit takes up to {MOST_ANGLES} angles, not {count}"
            )

    def basis(self, angles: Basis) -> Basis:
        return self.space.gridded

    def roughness(self, orders: Array) -> Array:
        return jnp.asarray(self.space.gridded.squared_frequencies)

    def canonical(self, z: Array, sample: Sample) -> Array:
        return z

    def warm_start(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> WarmStart:
        z, at_rest, steps = _kernel(sample).maximum(tol, max_iter)
        return WarmStart(self.from_chart(z, sample)[0], at_rest, steps)

    def certify(self, sample: Sample, total: Summation, c: Array) -> Certificate:
        return _kernel(sample).certify(self.to_chart(c, sample).real)

    def penalty_of(self, c: Array, sample: Sample) -> Array:
        return jnp.log((_undamped(c, sample) ** 2).sum())

    def to_chart(self, c: Array, sample: Sample) -> Array:
        z = normalize(_undamped(c, sample))
        return lax.complex(z, jnp.zeros_like(z))

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        a = normalize(_kernel(sample).gains * z.real)
        return self.space.gridded.to_complex(a, sample.orders), sample.extras

    def chart_cost(self, sample: Sample, z: Array, curvature: bool) -> Point:
        return _kernel(sample).cost(z, curvature)


def _kernel(sample: Sample) -> Kernel:
    basis, penalty = sample.basis, sample.penalty
    assert isinstance(basis, Gridded) and penalty is not None
    # A root has no derivative at zero, which the constant function's penalty is.
    root = jnp.where(penalty > 0, jnp.sqrt(jnp.where(penalty > 0, penalty, 1)), 0)
    taper = basis.taper(sample.orders, root.dtype)
    return Kernel(sample, jnp.sqrt(taper) * lax.rsqrt(1 + root))


def _undamped(c: Array, sample: Sample) -> Array:
    assert isinstance(sample.basis, Gridded)
    a, gains = sample.basis.to_real(c, sample.orders), _kernel(sample).gains
    return jnp.where(gains > 0, a / jnp.where(gains > 0, gains, 1), 0)
