"""Densities that are symmetric about an axis: ``c_k = ρ_k e^{−ikμ}`` with real ``ρ``.

The likelihood is concave in the density. So the best symmetric density is the best
density of the data together with their mirror images, and needs no other fitter.
"""

import dataclasses

import jax.numpy as jnp
from jax import Array, lax

from jaxnnts._arrays import cis, epsilon, norm, normalize, scale
from jaxnnts._fitting.problem import Recipe, Settings
from jaxnnts._fitting.search import search
from jaxnnts._models import fourier, spectral
from jaxnnts._models.fourier import TURN
from jaxnnts._models.likelihood import Block, Sample
from jaxnnts.optim import Point, newton
from jaxnnts.optim._implicit import at_minimum
from jaxnnts.optim._loop import iterate
from jaxnnts.optim._sphere import differentiate, restrict

_AXES_PER_ORDER = 8
_PEAKS = 3


def mirrored(sample: Sample, axis: Array) -> Sample:
    """The angles measured from ``axis`` and their negatives, at half weight."""
    x = jnp.concatenate([sample.x - axis, axis - sample.x], axis=1)
    return dataclasses.replace(sample, x=x, weights=jnp.tile(sample.weights / 2, 2))


def real_coefficients(c: Array) -> Array:
    """Canonical coefficients of the symmetric part of the density of canonical ``c``.

    That is ``c`` itself, unless the maximum is not unique.
    """
    skewed = norm(c.imag) > epsilon(c) ** 0.5
    even = fourier.autocorrelation(c).real.astype(c.dtype)
    rho = spectral.factor(jnp.where(skewed, even, spectral.uniform_like(c)))
    return normalize(jnp.where(skewed, rho, c).real.astype(c.dtype))


def rotated(c: Array, axis: Array) -> Array:
    return c * cis(-axis * fourier.frequencies(c))


def best_axis(
    recipe: Recipe, sample: Sample, settings: Settings
) -> tuple[Array, Array]:
    """The axis of greatest likelihood, differentiable, and whether it converged.

    A grid of axes is fitted, and the highest peaks are refined together with ``ρ``.
    """
    frozen = lax.stop_gradient(sample)
    plain = dataclasses.replace(recipe, n_starts=0, history=0)
    coarse = settings._replace(tol=jnp.maximum(settings.tol, 1e-4))

    def profile(axis: Array) -> tuple[Array, Array]:
        found, _ = search(plain, mirrored(frozen, axis), None, coarse)
        rho = real_coefficients(sample.basis.canonical(found.c, sample.orders))
        return found.value, rho * cis(axis)

    count = _AXES_PER_ORDER * sample.basis.size
    grid = jnp.arange(count, dtype=sample.x.dtype) * (TURN / 2 / count)
    values, starts = lax.map(profile, grid)
    peak = (values <= jnp.roll(values, 1)) & (values <= jnp.roll(values, -1))
    _, highest = lax.top_k(jnp.where(peak, -values, -jnp.inf), _PEAKS)
    highest = jnp.where(peak[highest], highest, highest[0])

    def refine(z: Array) -> tuple[Array, Array, Array]:
        run = iterate(
            lambda z: joint_cost(frozen, z, True),
            newton(),
            z,
            settings.tol,
            settings.max_iter,
        )
        return run.point.c, run.point.value, run.converged

    runs = lax.map(refine, starts[highest])
    z, value, converged = (x[jnp.argmin(runs[1])] for x in runs)
    z, _ = at_minimum(joint_cost, sample, z, value, converged)
    axis, rho, _ = split(z)
    # Of the two ends of the axis, name the one on the side of the mean.
    behind = (rho[1:] * rho[:-1]).sum() < 0
    return jnp.where(behind, axis + TURN / 2, axis), converged


def split(z: Array) -> tuple[Array, Array, Array]:
    """Read a point of the sphere as ``e^{iμ}(ρ + i·rest)``, with ``ρ_0 > 0``."""
    turned = z * normalize(z[:1]).conj()
    return jnp.angle(z[0]), turned.real, turned.imag


def joint_cost(sample: Sample, z: Array, curvature: bool) -> Point:
    """The cost in axis and ``ρ`` at once. Its minimum has ``rest = 0``."""

    def of_block(block: Block) -> tuple[Array, Array, Array | None]:
        def cost(z: Array) -> Array:
            axis, rho, _ = split(z)
            # The uniform density has no axis, so it is given the axis 0.
            tie = jnp.where(sample.orders[0] == 0, block.weights.sum() * z[0].real, 0)
            return block.cost(scale(rotated(jnp.ones_like(z), axis), rho)) - tie

        return differentiate(cost, z, curvature)

    return restrict(z, *sample.summation()(of_block), phase_free=False)
