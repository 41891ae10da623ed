"""The NNTS family on the sphere: its basis and its distribution."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, cis, matmul, normalize, to_complex
from jaxnnts._checks import ArrayLike
from jaxnnts._models import fourier, univariate
from jaxnnts._models.bases import Points
from jaxnnts._models.circle import NNTS
from jaxnnts._models.distribution import Distribution, Shape, looping, wrap
from jaxnnts._models.fourier import TURN
from jaxnnts._models.observations import on_meridian


@functools.cache
def _recurrence(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Szegő's recurrence for `_meridian`, and the mirror map at each order.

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


def _meridian(colatitude: Array, order: int) -> Array:
    """``1, e^{iθ}, …`` made orthonormal under ``sin θ dθ / 2``, on a last axis."""
    z, alphas = cis(colatitude), _recurrence(order)[0]

    def step(pair: tuple[Array, Array], alpha: Array) -> tuple[tuple, Array]:
        value, mirrored = pair
        length = jnp.sqrt(1 - alpha * alpha.conj())
        new = z * value - alpha * mirrored, mirrored - alpha.conj() * z * value
        return (new[0] / length, new[1] / length), value

    values = lax.scan(
        step, (jnp.ones_like(z),) * 2, jnp.asarray(alphas.astype(z.dtype))
    )[1]
    return jnp.moveaxis(values, 0, -1)


class SphereBasis(Points):
    """``e^{ik·longitude}`` times the orthonormal functions of colatitude."""

    def admits(self, x: Array) -> Array:
        return super().admits(x) & on_meridian(x[1])

    def log_measure(self, x: Array, period: Array) -> Array:
        return jnp.full((), -np.log(2 * TURN), x.dtype)

    def table(self, x: Array) -> Array:
        around = to_complex(fourier.harmonics(x[0], self.order[0]).T).T
        b = around[:, None] * _meridian(x[1], self.order[1]).T[None, :]
        return jnp.concatenate([b.real, b.imag]).reshape(self.rows, -1)

    def mirror(self, c: Array, orders: Array) -> Array:
        change = jnp.asarray(_recurrence(self.order[1])[1].astype(c.dtype))[orders[1]]
        rows = orders[0] - jnp.arange(self.shape[0], dtype=orders.dtype)
        return matmul(c.reshape(self.shape)[rows].conj(), change.T).ravel()


@jax.jit
def _along_parallel(c: Array, colatitude: Array) -> Array:
    """Coefficients in longitude at each colatitude, ``(..., K + 1)``."""
    c = jnp.broadcast_to(c, colatitude.shape + c.shape[-2:])
    return (c * _meridian(colatitude, c.shape[-1] - 1)[..., None, :]).sum(-1)


@jax.jit
def _colatitude_density(c: Array, theta: Array) -> Array:
    return abs2(_along_parallel(c, theta)).sum(-1) * jnp.sin(theta) / 2


@jax.jit
def _colatitude_cdf(c: Array, theta: Array) -> Array:
    density = functools.partial(_colatitude_density, c)
    nodes = 2 * c.shape[-1] + 16
    return univariate.integrate(density, jnp.zeros_like(theta), theta, nodes)


@looping
def _colatitude_quantile(c: Array, q: Array) -> Array:
    return univariate.invert(functools.partial(_colatitude_cdf, c), q, TURN / 2)


class _OnSphere(Distribution):
    period: float

    def __init__(self, c: ArrayLike, period: float = TURN) -> None:
        self.c = checks.unit_vectors(checks.coefficients("c", c, 2), 2)
        self.period = checks.positive("period", period)

    @property
    def _ndim(self) -> int:
        return 2

    @property
    def order(self) -> tuple[int, ...]:
        """The orders in longitude and in colatitude."""
        return tuple(size - 1 for size in self.c.shape[-2:])


class SphereNNTS(_OnSphere):
    """The density ``|Σ c_kl e^{ik·longitude} φ_l(colatitude)|² / 4π`` per steradian.

    The ``φ_l`` are ``1, e^{iθ}, e^{2iθ}, …`` made orthonormal in that order under
    ``sin θ dθ / 2``. Points are ``(..., 2)``: longitude, then colatitude in
    ``[0, period/2]``. The density is per steradian whatever the period.

    Args:
        c: Complex, ``(..., K + 1, L + 1)``, of any nonzero scale.
        period: One full turn: 2π, or 360 for degrees.

    Examples:
        >>> print(nnts.SphereNNTS([[1]]).prob([0.3, 1.2]).round(4))  # 1/(4π)
        0.0796
    """

    def prob(self, points: ArrayLike) -> Array:
        """The density at ``points``; NaN at a colatitude off the sphere."""
        x = self._angles("points", points, (2,)) * (TURN / self.period)
        p = fourier.horner(_along_parallel(self.c, x[..., 1]), cis(x[..., 0]))
        return jnp.where(on_meridian(x[..., 1]), abs2(p) / (2 * TURN), jnp.nan)

    def log_prob(self, points: ArrayLike) -> Array:
        """The log of `prob`."""
        return jnp.log(self.prob(points))

    def sample(self, key: Array, shape: Shape = ()) -> Array:
        """Exact draws, ``shape + batch_shape + (2,)``, with pathwise gradients."""
        u = self._uniforms(key, shape, (2,))
        colatitude = _colatitude_quantile(self.c, u[..., 1])
        parallel = normalize(_along_parallel(self.c, colatitude))
        longitude = NNTS._unchecked(parallel, self.period).quantile(u[..., 0])
        angles = [wrap(longitude, self.period), colatitude / TURN * self.period]
        return jnp.stack(angles, axis=-1)

    def marginal(self, axis: int) -> "NNTS | Colatitude":
        """The distribution of longitude (``axis=0``) or of colatitude (``axis=1``).

        Examples:
            >>> nnts.SphereNNTS(jnp.ones((3, 2))).marginal(0)
            NNTS(order=2, period=2π)
        """
        if checks.integer("axis", axis, 0, 1):
            return Colatitude._unchecked(self.c, self.period)
        r = fourier.autocorrelation(self.c.swapaxes(-1, -2)).sum(-2)
        return NNTS._from_autocorrelation(r, self.period)


class Colatitude(_OnSphere):
    """The marginal distribution of colatitude, on ``[0, period/2]``.

    `SphereNNTS.marginal` makes it. Its density is per unit of ``period``.

    Examples:
        >>> colatitude = nnts.SphereNNTS([[1]], period=360).marginal(1)
        >>> print(colatitude.cdf(60).round(3))
        0.25
    """

    def prob(self, x: ArrayLike) -> Array:
        """The density at ``x``, the factor ``sin θ`` included."""
        theta = self._radians(x)
        density = _colatitude_density(self.c, theta) * (TURN / self.period)
        return jnp.where(theta >= TURN / 2, 0, density)

    def log_prob(self, x: ArrayLike) -> Array:
        """The log of `prob`."""
        return jnp.log(self.prob(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Probability of the cap from the north pole to ``x``."""
        return _colatitude_cdf(self.c, self._radians(x))

    def quantile(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`."""
        return _colatitude_quantile(self.c, self._levels(q)) / TURN * self.period

    def sample(self, key: Array, shape: Shape = ()) -> Array:
        """Exact draws, of shape ``shape + batch_shape``."""
        return self.quantile(self._uniforms(key, shape))

    def _cast(self, x: checks.AnyArray) -> checks.AnyArray:
        return x.astype(self._dtype)  # Not periodic.

    def _radians(self, x: ArrayLike) -> Array:
        return jnp.clip(self._angles("x", x) * (TURN / self.period), 0, TURN / 2)
