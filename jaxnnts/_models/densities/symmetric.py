"""Densities symmetric about a known axis: ``c_k = ρ_k e^{−ikμ}`` with real ``ρ``.

The likelihood is concave in the density. So the best symmetric density is the best
density of the data together with their mirror images, and needs no other search.
Any exposure is mirrored too. Angles are measured from the axis there, so that the
vector that is sought is ``ρ``.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array

from jaxnnts._base.arrays import TURN, AnyArray, cis, epsilon, norm, normalize, scale
from jaxnnts._bases.base import Basis
from jaxnnts._models.densities.free import on_circle
from jaxnnts._models.sample import Sample
from jaxnnts._series import fourier, roots
from jaxnnts._series.fourier import wrap
from jaxnnts._series.roots import minimum_phase
from jaxnnts.core._solve import Estimates, Posed


def axis_of(sample: Sample) -> Array:
    """In radians."""
    return sample.extras["axis"] * (TURN / sample.period[0])


def coefficients(rho: Array, axis: Array) -> Array:
    return normalize(scale(cis(-axis * fourier.frequencies(rho)), rho))


def from_axis(sample: Sample, c: Array) -> Array:
    """The coefficients of the same density, in angles measured from the axis."""
    return c * cis(axis_of(sample) * fourier.frequencies(c))


def _mirrored_sum(matrix: Array, axis: Array) -> Array:
    """A sum of forms, averaged with its mirror image, in angles from the ``axis``."""
    turn = cis(axis * fourier.frequencies(matrix[0]))
    return (jnp.outer(turn, turn.conj()) * matrix).real


def _mirrored(sample: Sample) -> Sample:
    """The angles measured from the axis, and their negatives, at half weight."""
    turned, widths = sample.x[:1] - axis_of(sample), sample.x[1:]
    x = jnp.block([[turned, -turned], [widths, widths]])
    weights, gram = jnp.tile(sample.weights / 2, 2), sample.gram
    if gram is not None:
        gram = _mirrored_sum(gram, axis_of(sample)).astype(gram.dtype)
    return dataclasses.replace(sample, x=x, weights=weights, gram=gram)


def pose(sample: Sample, is_real: bool = False) -> Posed:
    """``is_real`` promises that whatever is judged is a real vector."""
    mirrored = on_circle(_mirrored(sample), lambda z: _real(sample, is_real, z))

    def turned_back(z: Array) -> tuple[Array, Estimates]:
        rho, axis = mirrored.coefficients(z)[0].real, sample.extras["axis"]
        estimates = {"axis": wrap(axis, sample.period[0])}
        return coefficients(rho, axis_of(sample)), estimates

    return mirrored._replace(
        point=lambda c: mirrored.point(from_axis(sample, c)), coefficients=turned_back
    )


def parameters(basis: Basis, orders: AnyArray, rank: int | None) -> AnyArray:
    return orders[..., 0]


def _real(sample: Sample, is_real: bool, z: Array) -> Array:
    """The ``ρ`` of ``z``; or of its symmetric part, if the maximum is not unique."""
    c = minimum_phase(z)
    if not is_real:
        skewed = norm(c.imag) > epsilon(c) ** 0.5
        even = fourier.autocorrelation(c).real.astype(c.dtype)
        rho = roots.factor(jnp.where(skewed, even, roots.uniform_like(c)))
        c = jnp.where(skewed, rho, c)
    rho = jnp.where(sample.basis.mask(sample.orders), c.real, 0)
    return normalize(rho).astype(c.dtype)
