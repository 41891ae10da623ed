"""The NNTS family on the sphere."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray, abs2, cis, scale
from jaxnnts._distributions import integrals
from jaxnnts._distributions.base import Distribution, Mixture, unit_coefficients
from jaxnnts._distributions.circle import NNTS, from_autocorrelation
from jaxnnts._distributions.grids import OnGrid, grid_sizes
from jaxnnts._distributions.methods import Reals, Vectors, batched
from jaxnnts._series import fourier, univariate
from jaxnnts._series.meridian import meridian, on_meridian
from jaxnnts._series.spherical import AREA


def _along_parallel(
    c: Complex[Array, "... rows L"], colatitude: Reals
) -> Complex[Array, "*shape rows"]:
    """Coefficients in longitude at each colatitude, ``(..., K + 1)``."""
    c = jnp.broadcast_to(c, colatitude.shape + c.shape[-2:])
    return (c * meridian(colatitude, c.shape[-1] - 1)[..., None, :]).sum(-1)


def _colatitude_density(c: Complex[Array, "... rows L"], theta: Reals) -> Reals:
    return abs2(_along_parallel(c, theta)).sum(-1) * jnp.sin(theta) / 2


def _colatitude_cdf(c: Complex[Array, "... rows L"], theta: Reals) -> Reals:
    density = functools.partial(_colatitude_density, c)
    nodes = 2 * c.shape[-1] + 16
    return univariate.integrate(density, jnp.zeros_like(theta), theta, nodes)


def _colatitude_quantile(c: Complex[Array, "... rows L"], q: Reals) -> Reals:
    return univariate.invert(functools.partial(_colatitude_cdf, c), q, TURN / 2)


def _meridian_table(
    colatitude: Float[Array, " n"], count: int
) -> Complex[Array, "{count} n"]:
    return meridian(colatitude, count - 1).T


def _colatitude_table(t: Float[Array, " n"], count: int) -> Complex[Array, "{count} n"]:
    """With the root of the area in it, which is part of the colatitude's density."""
    theta = t * (TURN / 2)
    area = jnp.sin(theta).clip(0) * (TURN / 4)
    return scale(_meridian_table(theta, count), jnp.sqrt(area)[None])


class _OnSphere(Distribution):
    period: float
    _ndim = 2

    def __init__(self, c: ArrayLike, period: float = TURN) -> None:
        self.c = unit_coefficients(c, self._ndim)
        self.period = checks.positive("period", period)

    @property
    def order(self) -> tuple[int, ...]:
        """The orders in longitude and in colatitude."""
        return tuple(size - 1 for size in self.c.shape[-2:])


class _Squares(_OnSphere, OnGrid):
    """One square or a sum of them."""

    _space = "longitude and colatitude"
    _coordinates = integrals.ANGLE, integrals.from_pole_to_pole(_meridian_table)
    _volume = AREA

    def prob(self, points: ArrayLike) -> Reals:
        """The density per steradian at ``points``; NaN off the sphere."""
        return self._prob(self._points("points", points))

    def log_prob(self, points: ArrayLike) -> Reals:
        """The log of `prob`."""
        return self._log_prob(self._points("points", points))

    def marginal(self, axis: int) -> "NNTS | Colatitude":
        """The distribution of longitude (``axis=0``) or of colatitude (``axis=1``).

        Examples:
            >>> nnts.SphereNNTS(jnp.ones((3, 2))).marginal(0)
            NNTS(order=2, period=2π)
        """
        if checks.integer("axis", axis, 0, 1):
            return Colatitude._unchecked(self._colatitude(), self.period)
        return NNTS._unchecked(self._longitude(), self.period)

    @property
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one draw, ``(2,)``: longitude, then colatitude."""
        return (2,)

    @property
    def _rows(self) -> Complex[Array, "*batch rows L"]:
        """The rows of every square in one matrix, which is all that colatitude sees."""
        return self.c.reshape(*self.batch_shape, -1, self.c.shape[-1])

    def _parallel(self, colatitude: Reals) -> Complex[Array, "*shape squares K"]:
        """Coefficients in longitude, ``(..., squares, K + 1)``."""
        along = _along_parallel(self._rows, colatitude)
        return along.reshape(*colatitude.shape, -1, self.c.shape[-2])

    def _density(self, points: Float[Array, "*shape 2"]) -> Reals:
        x = points * (TURN / self.period)
        p = fourier.horner(self._parallel(x[..., 1]), cis(x[..., :1]))
        return jnp.where(on_meridian(x[..., 1]), abs2(p).sum(-1) / AREA, jnp.nan)

    def _grid(self) -> tuple[Float[Array, " points"], Float[Array, " points"]]:
        sizes = grid_sizes(self.order)
        turns = (np.indices(sizes).reshape(2, -1).T + 0.5) / sizes / [1, 2]
        points = jnp.asarray(turns, self.dtype)
        return self._density(points * self.period), jnp.sin(TURN * points[:, 1])

    def _from_uniforms(self, u: Float[Array, "*shape 2"]) -> Float[Array, "*shape 2"]:
        colatitude = _colatitude_quantile(self._rows, u[..., 1])
        r = fourier.autocorrelation(self._parallel(colatitude)).sum(-2)
        longitude = univariate.draw(scale(r, 1 / r[..., :1].real), u[..., 0])
        longitude = fourier.wrap(longitude / TURN * self.period, self.period)
        return jnp.stack([longitude, colatitude / TURN * self.period], axis=-1)

    @batched()
    def _colatitude(self) -> Complex[Array, "*batch rows L"]:
        return self._rows

    @batched()
    def _longitude(self) -> Vectors:
        r = fourier.autocorrelation(self.c.swapaxes(-1, -2))
        return from_autocorrelation(r.sum(tuple(range(-self._ndim, -1))))


class SphereNNTS(_Squares):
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


class SphereMixture(_Squares, Mixture):
    """A sum of squares, and so a mixture of `SphereNNTS` densities, with their methods.

    Args:
        c: Complex, ``(..., components, K + 1, L + 1)``, of any nonzero scale. A
            component's share of the squared norm is its weight.
        period: One full turn: 2π, or 360 for degrees.

    Examples:
        >>> print(nnts.SphereMixture([[[1, 0]], [[0, 1]]]).weights.round(2))
        [0.5 0.5]
    """

    _ndim = 3

    @property
    def components(self) -> SphereNNTS:
        """The components along the last batch axis; uniform if their weight is zero."""
        return SphereNNTS._unchecked(self._units(), self.period)


class Colatitude(_OnSphere):
    """The marginal distribution of colatitude, on ``[0, period/2]``.

    `SphereNNTS.marginal` makes it. Its density is per unit of ``period``.

    Examples:
        >>> colatitude = nnts.SphereNNTS([[1]], period=360).marginal(1)
        >>> print(colatitude.cdf(60).round(3))
        0.25
    """

    _space = "colatitude"
    _coordinates = (integrals.Coordinate(_colatitude_table),)

    def cdf(self, x: ArrayLike) -> Reals:
        """Probability of the cap from the north pole to ``x``."""
        return self._cdf(self._angles("x", x))

    def quantile(self, q: ArrayLike) -> Reals:
        """The inverse of `cdf`."""
        return self._transformed(self._levels(q))

    @property
    def _volume(self) -> float:
        return self.period / 2

    def _cast(self, x: AnyArray) -> AnyArray:
        return x.astype(self.dtype).clip(-self.period, self.period)  # Not periodic.

    def _density(self, x: Reals) -> Reals:
        theta = self._radians(x)
        density = _colatitude_density(self.c, theta) * (TURN / self.period)
        return jnp.where(theta >= TURN / 2, 0, density)

    @batched(0)
    def _cdf(self, x: Reals) -> Reals:
        return _colatitude_cdf(self.c, self._radians(x))

    def _from_uniforms(self, u: Reals) -> Reals:
        return _colatitude_quantile(self.c, u) / TURN * self.period

    def _radians(self, x: Reals) -> Reals:
        return jnp.clip(x * (TURN / self.period), 0, TURN / 2)
