"""Kernels on the sphere that depend only on the angle between two points.

One of *spectrum* ``s`` is ``Σ (2l + 1) s_l P_l(cos θ)``, which is ``Σ s_l Y_lm Y_lm``
at the two points. It is also a sum of cosines of ``θ``, so one FFT makes a table of it.
"""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts._base.arrays import epsilon, matmul, scale
from jaxnnts._batch.chunks import chunked_map, lanes
from jaxnnts._series.fourier import fast_length

Product = Callable[[Array], Array]

_TILE = 256  # Points along a side of one part of a matrix.


@functools.lru_cache(4)
def to_waves(highest: int) -> np.ndarray:
    """The matrix from a spectrum to the coefficients of ``e^{ikθ}``, for ``k ≥ 0``."""
    j = np.arange(1, highest + 1)
    central = np.cumprod(np.r_[1, 1 - 0.5 / j])  # Binomial coefficients over 4ʲ.
    degree, k = np.ogrid[: highest + 1, : highest + 1]
    terms = (2 * degree + 1) * central[(degree - k) // 2] * central[(degree + k) // 2]
    return np.where((k <= degree) & ((degree - k) % 2 == 0), terms, 0)


def matrices(v: Array, rough: bool) -> Callable[[Array], Product]:
    """From a spectrum to the product with its kernel between unit vectors ``(3, n)``.

    The matrix is symmetric, so only the tiles of its lower half are kept. Make both
    outside a loop. Entries are right to about 1e-14 of the greatest; if ``rough``, to
    three digits, in float32.
    """
    n, real = v.shape[1], np.float32 if rough else v.dtype
    count = -(-n // _TILE)
    side = -(-n // count)
    rows, columns = (a.astype(np.int32) for a in np.tril_indices(count))
    points = jnp.pad(v.astype(real), [(0, 0), (0, count * side - n)], "edge")
    points = points.reshape(3, count, side)

    def tile(place: tuple[Array, Array]) -> Array:
        return _angles(points[:, place[0], :, None], points[:, place[1], None, :])

    angles = chunked_map(tile, (rows, columns), lanes(4 * side**2, on_cpu=1))

    def filled(spectrum: Array) -> Product:
        tiles = _kernel(spectrum.astype(real), angles, rough)

        def times(heights: Array) -> Array:
            parts = jnp.pad(heights.astype(real), (0, count * side - n))
            # On a CPU, XLA is twice as quick with a second column as with one.
            parts = jnp.stack([parts, 0 * parts], 1).reshape(count, side, 2)
            left = jnp.where((rows > columns)[:, None, None], parts[rows], 0)
            below = matmul(tiles, parts[columns])[..., 0]
            above = matmul(left.swapaxes(1, 2), tiles)[:, 0]
            sums = jax.ops.segment_sum(
                jnp.concatenate([below, above]), np.r_[rows, columns], count
            )
            return sums.ravel()[:n].astype(heights.dtype)

        return times

    return filled


def _angles(u: Array, v: Array) -> Array:
    """Between unit vectors ``(3, ...)``, in half turns."""
    # An arccosine would lose half the digits of a small angle.
    apart = sum((a - b) ** 2 for a, b in zip(u, v, strict=True))
    together = sum((a + b) ** 2 for a, b in zip(u, v, strict=True))
    return jnp.arctan(jnp.sqrt(apart / together)) * (2 / np.pi)


def _kernel(spectrum: Array, angles: Array, rough: bool) -> Array:
    """At some `_angles`, by Taylor's series about the nearest entry of a table."""
    highest, real = spectrum.size - 1, spectrum.dtype
    cells = fast_length(64 * (highest + 1))
    terms = 1 if rough else 6 if epsilon(spectrum) < 1e-10 else 3
    waves = matmul(spectrum, to_waves(highest).astype(real))
    turn = 1j * np.pi / cells * np.arange(highest + 1)
    factors = np.stack([turn**j / math.factorial(j) for j in range(terms)])
    slopes = scale(jnp.asarray(factors, np.result_type(real, 1j)), waves[None])
    # The terms of one cell lie together, so that they are fetched together.
    table = jnp.fft.irfft(slopes, 2 * cells, norm="forward")[:, : cells + 1].T.ravel()
    cell = (angles * cells + 0.5).astype(jnp.uint32)
    *rest, value = (table.at[terms * cell + j].get(mode="clip") for j in range(terms))
    for term in reversed(rest):
        value = value * (angles * cells - cell.astype(real)) + term
    return value
