"""Densities symmetric about a known axis: ``c_k = ρ_k e^{−ikμ}`` with real ``ρ``.

The likelihood is concave in the density. So the best symmetric density is the best
density of the data together with their mirror images, and needs no other fitter.
"""

import dataclasses
from collections.abc import Mapping

import jax.numpy as jnp
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import cis, epsilon, fix_phase, norm, normalize, scale
from jaxnnts._checks import AnyArray
from jaxnnts._inputs.data import DataSets
from jaxnnts._likelihood.sample import Sample, Summation
from jaxnnts._models.densities.base import Density, Given, Reader, Search
from jaxnnts._series import fourier, spectral
from jaxnnts._series.fourier import TURN, wrap
from jaxnnts._series.roots import minimum_phase


class Symmetric(Density):
    """Its chart has the axis at zero, so that a point of it is ``ρ``."""

    kind = family = "symmetric"
    extras = ("axis",)
    search = Search(concave=True, bound_closes=True, copies=2)

    def canonical(self, z: Array, sample: Sample) -> Array:
        """That of ``z``; or of its symmetric part, if the maximum is not unique."""
        c = minimum_phase(z, sample.device)
        skewed = norm(c.imag) > epsilon(c) ** 0.5
        even = fourier.autocorrelation(c).real.astype(c.dtype)
        rho = spectral.factor(jnp.where(skewed, even, spectral.uniform_like(c)))
        rho = jnp.where(sample.mask, jnp.where(skewed, rho, c).real, 0)
        return coefficients(rho, axis_of(sample))

    def parameters(self, orders: AnyArray) -> AnyArray:
        return orders[..., 0]

    def read(
        self, angles: Reader, data: object, weights: object, policy: str, given: Given
    ) -> DataSets:
        seen, axis = angles(data, weights), checks.as_data("axis", given["axis"], "fiu")
        checks.require_finite("axis", axis)
        axis = checks.cast_angles(axis, self.space.period[0], seen.x.dtype)
        return seen.with_extras(axis=axis)

    def estimate_extras(
        self, sample: Sample, total: Summation, tol: Array, max_iter: Array
    ) -> tuple[Mapping[str, Array], Array]:
        return {"axis": wrap(sample.extras["axis"], sample.period[0])}, jnp.array(True)

    def searched(self, sample: Sample) -> Sample:
        """The angles measured from the axis and their negatives, at half weight."""
        turned, widths = sample.x[:1] - axis_of(sample), sample.x[1:]
        x = jnp.block([[turned, -turned], [widths, widths]])
        return dataclasses.replace(sample, x=x, weights=jnp.tile(sample.weights / 2, 2))

    def to_chart(self, c: Array, sample: Sample) -> Array:
        return c * cis(axis_of(sample) * fourier.frequencies(c))

    def from_chart(self, z: Array, sample: Sample) -> tuple[Array, Mapping[str, Array]]:
        return coefficients(fix_phase(z).real, axis_of(sample)), sample.extras


def axis_of(sample: Sample) -> Array:
    """In radians."""
    return sample.extras["axis"] * (TURN / sample.period[0])


def coefficients(rho: Array, axis: Array) -> Array:
    return normalize(scale(cis(-axis * fourier.frequencies(rho)), rho))
