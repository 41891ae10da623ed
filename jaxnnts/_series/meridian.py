"""Trigonometric sums in colatitude, made orthonormal on the sphere."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base import loops
from jaxnnts._base.arrays import TURN, AnyArray, cis
from jaxnnts._base.checks import namespace


@functools.cache
def recurrence(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Szegő's recurrence for `meridian`, and the mirror map at each order.

    Inverting the Gram matrix of ``e^{ilθ}`` would do the same, but on half a circle
    its condition number grows exponentially with the order.
    """
    x, w = np.polynomial.legendre.leggauss(4 * order + 24)
    theta = (x + 1) * np.pi / 2
    z, w = np.exp(1j * theta), w * np.sin(theta) * np.pi / 4
    values, alphas = np.ones((1, z.size), complex), np.zeros(order + 1, complex)
    mirrors = np.zeros((order + 1,) * 3, complex)
    for degree in range(order + 1):
        mirrored = z**degree * values.conj()
        mirrors[degree, : degree + 1, : degree + 1] = (w * values.conj()) @ mirrored.T
        alphas[degree] = (w * z * values[-1] * mirrored[-1].conj()).sum()
        new = z * values[-1] - alphas[degree] * mirrored[-1]
        values = np.vstack([values, new / np.sqrt(w @ abs(new) ** 2)])
    return alphas, mirrors


def meridian(colatitude: Array, order: int) -> Array:
    """``1, e^{iθ}, …`` made orthonormal under ``sin θ dθ / 2``, on a last axis."""
    z, alphas = cis(colatitude), recurrence(order)[0]

    def step(pair: tuple[Array, Array], alpha: Array) -> tuple[tuple, Array]:
        value, mirrored = pair
        length = jnp.sqrt(1 - alpha * alpha.conj())
        new = z * value - alpha * mirrored, mirrored - alpha.conj() * z * value
        return (new[0] / length, new[1] / length), value

    start, steps = (jnp.ones_like(z),) * 2, jnp.asarray(alphas.astype(z.dtype))
    values = loops.scan(step, start, steps)[1]
    return jnp.moveaxis(values, 0, -1)


def on_meridian(colatitude: AnyArray) -> AnyArray:
    """Whether radians lie in ``[0, π]``, to float32's rounding."""
    return namespace(colatitude).abs(colatitude - TURN / 4) <= TURN / 4 + 1e-6
