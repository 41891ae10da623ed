"""Real trigonometric sums of high order, in several angles, at many points.

One FFT gives the sum on a grid twice as fine as it needs, and each point then reads a
few nodes about it through a Kaiser–Bessel window (a nonuniform FFT). So the cost is
that of the points plus that of the coefficients, and not their product. All of it is
linear in the coefficients, and JAX transposes it.

A *spectrum* holds the coefficients of ``e^{ik·θ}``, with ``k`` from ``−K`` to ``K`` on
each axis but the last. There it runs from zero, since the rest are conjugates.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts._base.arrays import TURN, epsilon, scale
from jaxnnts._batch.chunks import even, in_chunks, lanes
from jaxnnts._series.fourier import fast_length

MOST_ANGLES = 3  # A point reads ``width`` nodes to this power.
ROUGH = 4  # A width that gives about three digits.


def on_grid(spectrum: Array, shape: Sequence[int], rows: range | None = None) -> Array:
    """The sum at ``shape`` equal steps from zero, at least ``2K + 1`` on each axis.

    Of several axes, the first may be cut to some ``rows``, which can start below zero.
    """
    for axis, size in enumerate(shape[:-1]):
        negative, rest = jnp.split(spectrum, [spectrum.shape[axis] // 2], axis)
        widths = [(0, 0)] * spectrum.ndim
        widths[axis] = 0, size - spectrum.shape[axis]
        padded = jnp.concatenate([jnp.pad(rest, widths), negative], axis)
        spectrum = jnp.fft.ifft(padded, axis=axis, norm="forward")
        if rows and not axis:
            before = spectrum[size + rows.start :]
            spectrum = jnp.concatenate([before, spectrum[: rows.stop]])
    return jnp.fft.irfft(spectrum, shape[-1], norm="forward")


def interpolant(
    spectrum: Array, width: int | None = None, half: bool = False
) -> Callable[[Array], Array]:
    """The sum as a function of radians ``(d, n)``.

    By default it is right to about 1e-11 of its greatest size, or 1e-5 in float32.
    With ``half``, the first of several angles must lie between zero and half a turn.
    """
    width = width or (12 if epsilon(spectrum) < 1e-10 else 6)
    real, d = spectrum.real.dtype, spectrum.ndim
    highest = [size // 2 for size in spectrum.shape[:-1]] + [spectrum.shape[-1] - 1]
    shape = [fast_length(max(4 * k, 2 * width)) for k in highest]
    for axis, (top, size) in enumerate(zip(highest, shape, strict=True)):
        k = np.arange(top + 1 - spectrum.shape[axis], top + 1)
        gain = 1 / _window_transform(k / size, width)
        spectrum = scale(spectrum, _along(gain.astype(real), axis, d))
    margins, rows = [(width // 2 - 1, width // 2)] * d, None
    if half:
        margins[0], rows = (0, 0), range(1 - width // 2, (shape[0] + width) // 2 + 1)
    grid = jnp.pad(on_grid(spectrum, shape, rows), margins, "wrap")
    sizes = np.array(shape, real)[:, None]

    @jax.checkpoint
    def read(points: Array) -> Array:
        turns = points.T / TURN
        place = (turns - jnp.floor(turns)) * sizes
        cell = jnp.minimum(jnp.floor(place), sizes - 1)
        corners = cell.T.astype(jnp.int32)
        nodes = jax.vmap(lambda c: lax.dynamic_slice(grid, c, (width,) * d))(corners)
        for axis, window in enumerate(_window(place - cell, width)):
            nodes *= window.reshape(-1, *_along(np.ones(width), axis, d).shape)
        return nodes.reshape(len(nodes), -1).sum(1)

    # Transposed, each step fills a whole grid, so it must do at least as much work.
    most = max(lanes(width**d), grid.size // width**d)
    return lambda x: in_chunks(read, x.T, even(x.shape[1], most))


def _along(values: np.ndarray, axis: int, ndim: int) -> np.ndarray:
    return values.reshape([-1 if a == axis else 1 for a in range(ndim)])


def _window(offset: Array, width: int) -> Array:
    """The weights ``(d, n, width)`` of the nodes about points so far into a cell."""
    weights = jnp.zeros((*offset.shape, width), offset.dtype)
    for row in _window_polynomials(width).astype(offset.dtype)[::-1]:
        weights = weights * (2 * offset[..., None] - 1) + row[None, None]
    return weights


@functools.cache
def _window_polynomials(width: int) -> np.ndarray:
    """For each node, a column of coefficients: quicker than a Bessel function."""
    x, beta = np.polynomial.chebyshev.chebpts1(width + 3), _sharpness(width)
    distance = (2 * np.arange(width) + 1 - width - x[:, None]) / width
    values = np.i0(beta * np.sqrt(1 - distance**2)) / np.i0(beta)
    return np.linalg.solve(np.vander(x, increasing=True), values)


def _window_transform(cycles: np.ndarray, width: int) -> np.ndarray:
    """What the window does to a wave of so many ``cycles`` to a cell."""
    root = np.sqrt(_sharpness(width) ** 2 - (np.pi * width * cycles) ** 2)
    return width * np.sinh(root) / root / np.i0(_sharpness(width))


def _sharpness(width: int) -> float:
    """Its main lobe then ends just before the first alias, at ¾ of a cycle."""
    return np.pi * np.sqrt((0.75 * width) ** 2 - 0.8)
