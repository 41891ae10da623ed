"""What the heads share: from a network's outputs to the root of a density on a grid.

The density is a mixture of a few peaks, times one smooth factor. Arrays here have the
batch on their last axis, and hold real and imaginary parts apart. On a CPU that spares
transposes and complex kernels, which are slow.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, matmul
from jaxnnts._distributions.methods import Reals, Vectors
from jaxnnts._series.fourier import cos_and_sin

_LARGEST = 12.0  # An output past this would ask for a peak narrower than any grid.
_TWIST = 0.1  # Radians of phase for each unit of output: little, so it trains last.
_FLOOR = 0.01  # An imaginary amplitude, whose square keeps the density above zero.
Columns = Float[Array, "rows batch"]


class Layout(NamedTuple):
    """The functions that a head's outputs multiply, as rows of values on its grid.

    Attributes:
        near: Those in the log of a peak: its place and width, and its skew or tilt.
        far: Those in the log of the factor that the peaks share.
        homes: The log of each peak's mass at each point when all outputs are zero. They
            differ, so that training can part the peaks, but they add up to uniform.
        constant: The index of the coefficient of the constant function.
    """

    near: Float[np.ndarray, "near points"]
    far: Float[np.ndarray, "far points"]
    homes: Float[np.ndarray, "peaks points"]
    constant: int

    @property
    def size(self) -> int:
        """How many outputs it takes."""
        return len(self.homes) * (1 + len(self.near)) + len(self.far) + len(self.near)


def shared_out(logs: np.ndarray) -> np.ndarray:
    """Logs ``(peaks, points)``, shifted so that at each point the peaks add up to 1."""
    return logs - np.log(np.exp(logs).sum(0))


def checked_outputs(outputs: ArrayLike, size: int) -> Float[AnyArray, "*batch {size}"]:
    x = checks.as_array("outputs", outputs)
    if x.shape[-1:] != (size,):
        raise ValueError(f"outputs must have shape (..., {size}), not {x.shape}")
    checks.require_finite("outputs", x)
    return x.astype(checks.float_dtype(x)).clip(-_LARGEST, _LARGEST)


def coefficients(
    outputs: Float[AnyArray, "*batch size"],
    layout: Layout,
    transform: Callable[[Array], Array],
) -> Vectors:
    """Unit vectors ``(..., N)``, from outputs ``(..., size)``.

    ``transform`` goes from the two parts of the amplitude, ``(2, points, batch)``, to
    those of its coefficients, ``(N, 2, batch)``, and keeps the norm of a constant.
    """
    peaks, width = len(layout.homes), len(layout.near)
    x = outputs.reshape(-1, layout.size).T
    own, shared, twist = jnp.split(x, [peaks * (1 + width), len(x) - width])
    logits, shapes = jnp.split(own.reshape(peaks, 1 + width, -1), [1], 1)

    # A peak sharpens exponentially in its outputs, as a network would have it.
    lengths = jnp.sqrt(1 + (shapes**2).sum(1, keepdims=True)).clip(max=_LARGEST)
    shapes = jnp.hstack([shapes * jnp.exp(lengths - 1), jnp.ones_like(logits)])
    masses = np.log(np.exp(layout.homes).sum(1, keepdims=True)).astype(x.dtype)
    shares = jnp.exp(_below_top(logits[:, 0] + masses))
    mixture = jnp.full((), 1e-20, x.dtype)  # Every peak may underflow at some points.
    for home, shape, share in zip(
        layout.homes, jnp.unstack(shapes), jnp.unstack(shares), strict=True
    ):
        peak = jnp.exp(_below_top(product(np.vstack([layout.near, home]).T, shape)))
        mixture += peak * (share / peak.sum(0))[None]

    # A real amplitude alone would reach only half of the densities of a low order.
    phase = product(_TWIST * layout.near.T, twist)
    parts = _polar(mixture, _below_top(product(layout.far.T / 2, shared)), phase)
    real, imag = jnp.unstack(transform(jnp.stack(parts)), axis=1)
    floor = _FLOOR * jnp.sqrt(_sum_of_squares(*parts))
    imag += jnp.where(np.arange(len(imag))[:, None] == layout.constant, floor, 0)
    factor = lax.rsqrt(_sum_of_squares(real, imag))
    c = lax.complex((real * factor).T, (imag * factor).T)
    return c.reshape(*outputs.shape[:-1], len(real))


def product(
    table: Float[np.ndarray, "*stack rows inner"],
    columns: Float[Array, "*stack inner columns"],
) -> Float[Array, "*stack rows columns"]:
    """``table @ columns``, in the precision of the columns."""
    return matmul(table.astype(columns.dtype), columns)


def _below_top(x: Columns) -> Columns:
    """Each column less its greatest entry."""
    return x - lax.stop_gradient(x).max(0, keepdims=True)


def _sum_of_squares(real: Columns, imag: Columns) -> Float[Array, "1 batch"]:
    return (real**2 + imag**2).sum(0, keepdims=True)


@jax.custom_jvp
def _polar(square: Reals, log_factor: Reals, phase: Reals) -> tuple[Reals, Reals]:
    """The two parts of ``√square · exp(log_factor + i·phase)``."""
    size, (cos, sin) = jnp.sqrt(square) * jnp.exp(log_factor), cos_and_sin(phase)
    return size * cos, size * sin


@_polar.defjvp
def _polar_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    # In terms of the result, so that nothing else is kept for the backward pass.
    # That saves about 40% of a training step of `DirectionsHead(12)` on a CPU.
    real, imag = _polar(*primals)
    growth, turn = tangents[0] / (2 * primals[0]) + tangents[1], tangents[2]
    return (real, imag), (real * growth - imag * turn, imag * growth + real * turn)
