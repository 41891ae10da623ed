"""Products with the Hessian of the cost, for when the matrix would be too large."""

import dataclasses
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._arrays import abs2, matmul, scale, to_complex, to_real
from jaxnnts._likelihood.bases import Fourier, Smoothing
from jaxnnts._likelihood.covariates import Covariates
from jaxnnts._likelihood.sample import Block, Sample, Summation, penalty_of
from jaxnnts._likelihood.torus import fourier_basis
from jaxnnts._series.fourier import fast_length

# The Euclidean gradient, and the Hessian as a function of ``[Re v, Im v]``.
Linearised = tuple[Array, Callable[[Array], Array]]

_MOST_MOMENTS = 600


def through_data(total: Summation, c: Array, smoothing: Smoothing) -> Linearised:
    """For any cost, by autodiff: each product is a pass over the data."""

    def gradient(x: Array) -> Array:
        return total(lambda b: jax.grad(lambda x: b.cost(to_complex(x), smoothing))(x))

    g, times = jax.linearize(gradient, to_real(c))
    return to_complex(g), times


def has_moments(sample: Sample) -> bool:
    """Whether `through_moments` applies, and its matrix is quick to make."""
    most = min(_MOST_MOMENTS, sample.weights.size)
    return isinstance(sample.basis, Covariates) and sample.basis.n_moments <= most


def through_moments(sample: Sample, total: Summation, c: Array) -> Linearised:
    """For a regression, at a cost that does not grow with the data.

    One pass finds the gradient and the Hessian in the moments of ``c``. The quadratic
    model that they make has the derivatives of the cost, up to the second.
    """
    basis = sample.basis
    assert isinstance(basis, Covariates)
    here = basis.moments(jnp.where(sample.mask, c, 0))

    def sums(block: Block) -> list[tuple[Array, Array]]:
        """The gradient of ``Σ w log form``, and minus its Hessian, for both forms."""
        both, used = [], block.weights != 0
        parts = here.ravel(), here[:, 0]
        for features, moments in zip(basis.features(block.table), parts, strict=True):
            form = jnp.where(used, matmul(features, moments), 1)
            share = block.weights / form
            scaled = features * (share / form)[:, None]
            both.append((matmul(share, features), matmul(scaled.T, features)))
        return both

    above, below = total(sums)

    def model(x: Array) -> Array:
        def rise(sums: tuple[Array, Array], step: Array) -> Array:
            return matmul(sums[0] - matmul(sums[1], step) / 2, step)

        v = jnp.where(sample.mask, to_complex(x), 0)
        step = basis.moments(v) - here
        likelihood = rise(above, step.ravel()) - rise(below, step[:, 0])
        return penalty_of(v, sample.penalty) - likelihood - jnp.log(abs2(v).sum())

    g, times = jax.linearize(jax.grad(model), to_real(c))
    return to_complex(g), times


def has_grid(sample: Sample) -> bool:
    """Whether `through_grid` applies, and its grid is not far longer than the data."""
    points = math.prod(_grid(sample))
    small = points <= max(2**15, 16 * sample.weights.size)
    return isinstance(sample.basis, Fourier) and small


def through_grid(
    sample: Sample, total: Summation, c: Array, smoothing: Smoothing
) -> Linearised:
    """For the Fourier basis, at a cost that does not grow with the data.

    The Hessian sums terms of frequency up to ``2M`` over the data. One pass finds the
    weights on a regular grid that give the same sums, and FFTs do the rest.
    """
    basis, grid, mask = sample.basis, _grid(sample), sample.mask
    doubled = fourier_basis(tuple(2 * m for m in basis.order))
    axes = tuple(range(1, 1 + len(grid)))

    def sums(block: Block) -> Array:
        assert isinstance(block.basis, Fourier)
        alike = dataclasses.replace(block.basis, order=doubled.order)
        (q, _), table = block.forms(c, smoothing), alike.table(block.x)
        both = block.weights / q, block.weights / q / q
        return jnp.stack([alike.sums(table, v) for v in both])

    def on_grid(v: Array) -> Array:
        return jnp.fft.fftn(
            jnp.where(mask, v, 0).reshape(-1, *basis.shape).conj(), grid, axes
        )

    def from_grid(y: Array) -> Array:
        v = jnp.fft.ifftn(y, axes=axes)[:, *map(slice, basis.shape)]
        return jnp.where(mask, v.conj().ravel(), 0)

    widths = [(0, g - b) for g, b in zip(grid, doubled.box, strict=True)]
    padded = jnp.pad(total(sums).reshape(2, *doubled.box), [(0, 0), *widths])
    centred = jnp.roll(padded, -np.array(doubled.order), axes)
    first, second = jnp.split(jnp.fft.fftn(centred, axes=axes).real, 2)
    p = on_grid(c)

    def penalised(image: Array, v: Array) -> Array:
        return image if sample.penalty is None else image + scale(v, 2 * sample.penalty)

    def times(x: Array) -> Array:
        dp = on_grid(v := to_complex(x))
        dq = (p.real * dp.real + p.imag * dp.imag).sum(0, keepdims=True)
        image = from_grid(scale(p, 4 * second * dq) - scale(dp, 2 * first))
        return to_real(penalised(image, v))

    return penalised(from_grid(scale(p, -2 * first)), c), times


def _grid(sample: Sample) -> tuple[int, ...]:
    """At least ``4M + 1`` points on each axis, and a number with small factors."""
    return tuple(fast_length(4 * m + 1) for m in sample.basis.order)
