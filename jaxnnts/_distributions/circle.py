"""The NNTS distribution on the circle."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, Inexact, Int
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import (
    TURN,
    AnyArray,
    Scalar,
    abs2,
    cis,
    epsilon,
    normalize_safely,
    scale,
    spoiled,
    to_complex,
    with_stand_in,
)
from jaxnnts._base.devices import visible
from jaxnnts._distributions.base import Distribution, unit_coefficients, within
from jaxnnts._distributions.methods import PerRow, Reals, Vectors, batched, per_vector
from jaxnnts._series import fourier, logarithm, roots, univariate
from jaxnnts._series.cubature import ACCURACY
from jaxnnts._series.fourier import autocorrelation, wrap

AnyReals = Float[AnyArray, "*shape"]
Moments = Complex[Array, "*batch"]
Arcs = Float[Array, "*shape arcs"]


class NNTS(Distribution):
    """The density ``f(x) = |Σ c_k e^{ikθ}|² / period``, with ``θ = 2πx/period``.

    It is a pytree, and a batch of distributions if ``c`` has leading axes. Arguments
    broadcast against the batch by NumPy's rules. Angles, densities and entropy are
    in the unit of ``period``, and any real angle is accepted.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale; it is normalised.
        period: One full turn: 2π, 360, 24, 1, or π for axial data.

    Examples:
        >>> dist = nnts.NNTS([1, 1], period=360)  # (1 + cos θ) / 360
        >>> print(f"{dist.prob(0) * 360:.1f} {dist.cdf(180):.2f}")
        2.0 0.50
    """

    period: float
    _space = "the circle"

    def __init__(self, c: ArrayLike, period: float = TURN) -> None:
        self.c = unit_coefficients(c)
        self.period = checks.positive("period", period)

    @classmethod
    def from_real(cls, outputs: ArrayLike, period: float = TURN) -> "NNTS":
        """Build from ``(..., 2·order)`` unconstrained reals, such as a network's.

        They are the real and then the imaginary parts of ``c_1/c_0, …, c_M/c_0``.
        Every density can be reached and no input is singular. Zeros give the uniform
        density, and a gradient that is not zero. On sharp densities it often settles in
        a poor solution, where `Head` does not.

        Examples:
            >>> nnts.NNTS.from_real(jnp.zeros((32, 6)))
            NNTS(order=3, period=2π, batch_shape=(32,))
        """
        x = checks.as_array("outputs", outputs)
        if x.ndim == 0 or x.shape[-1] % 2:
            raise ValueError(f"outputs must have shape (..., 2·order), not {x.shape}")
        checks.require_finite("outputs", x)
        c = _from_real(x.astype(checks.float_dtype(x)))
        return cls._unchecked(c, checks.positive("period", period))

    @classmethod
    def from_fourier(cls, a: ArrayLike, b: ArrayLike, period: float = TURN) -> "NNTS":
        """Build from ``f = (1 + 2 Σ a_k cos kθ + b_k sin kθ) / period``.

        ``a`` and ``b`` are ``(..., order)`` and start at ``k = 1``. A sum that goes
        negative is an error; under `jax.jit` it gives NaN.

        Examples:
            >>> c = nnts.NNTS.from_fourier([0.4], [0.0]).c
            >>> print(f"{(c[0] / c[1]).real:.3f}")
            2.000
        """
        cos, sin = checks.as_array("a", a), checks.as_array("b", b)
        if cos.ndim == 0 or cos.shape != sin.shape:
            raise ValueError(
                f"a and b must share a shape (..., order), not {cos.shape}, {sin.shape}"
            )
        dtype = checks.float_dtype(cos, sin)
        c, least, valid = _from_fourier(cos.astype(dtype), sin.astype(dtype))
        problem = "give no density: 1 + 2Σ(a cos + b sin) falls to {value:.3g}"
        checks.require(visible(valid), "a and b", least, problem)
        return cls._unchecked(c, checks.positive("period", period))

    @property
    def order(self) -> int:
        """The highest frequency, ``M``."""
        return self.c.shape[-1] - 1

    @property
    @batched()
    def c_paper(self) -> Vectors:
        """``c`` on the paper's scale, ``Σ|c_k|² = 1/(2π)``."""
        return self.c / math.sqrt(TURN)

    @batched()
    def to_fourier(self) -> tuple[Float[Array, "*batch M"], Float[Array, "*batch M"]]:
        """``a_k = E cos kθ`` and ``b_k = E sin kθ``, as `from_fourier` takes them.

        Examples:
            >>> a, b = nnts.NNTS([2, 1]).to_fourier()
            >>> print(a.round(3))
            [0.4]
        """
        r = autocorrelation(self.c)[..., 1:]
        return r.real, -r.imag

    def canonical(self) -> "NNTS":
        """The same density, with ``c_0 > 0`` and no root inside the unit disc.

        Its ``c`` is NaN if the roots could not be found.

        Examples:
            >>> print(nnts.NNTS([3, 4]).canonical().c.real.round(3))
            [0.8 0.6]
        """
        return self._like(self._canonical())

    def cdf(self, x: ArrayLike) -> Reals:
        """Probability from 0 to ``x``; each further period adds one."""
        angles = checks.as_array("x", x)
        angles = angles.astype(self.dtype if isinstance(angles, Array) else float)
        turns = checks.namespace(angles).floor(angles / self.period)
        rest = self._angles("x", angles - turns * self.period)
        return self._cdf(rest, turns.astype(self.dtype))

    def arc_prob(self, start: ArrayLike, end: ArrayLike) -> Reals:
        """Probability of the arc that runs upwards from ``start`` to ``end``.

        If ``end < start`` the arc crosses zero. Narrow arcs keep their accuracy.

        Examples:
            >>> print(nnts.NNTS([1], period=24).arc_prob(21, 3).round(3))
            0.25
        """
        a, b = checks.as_array("start", start), checks.as_array("end", end)
        shape = checks.broadcast(start=a.shape, end=b.shape, batch=self.batch_shape)
        xp = checks.namespace(a, b)
        dtype = float if xp is np else self.dtype
        a, b = (xp.broadcast_to(x.astype(dtype), shape) for x in (a, b))
        width = xp.where(b < a, (b - a) % self.period, b - a)
        return self._arc_prob(self._cast(a), width.astype(self.dtype))

    def quantile(self, q: ArrayLike, start: ArrayLike | None = None) -> Reals:
        """The inverse of `cdf`, from ``[0, 1]`` to ``[0, period]``; differentiable.

        With a ``start``, mass is counted from that angle, and results lie in
        ``[0, period)``. That suits a season that spans the new year.

        Examples:
            >>> winter = nnts.NNTS([1, 1], period=365)
            >>> print(winter.quantile([0.25, 0.75], start=182.5).round())
            [317.  48.]
        """
        if start is None:
            return self._quantile(self._levels(q))
        levels, first = self._levels(q), self._angles("start", start)
        checks.broadcast(q=levels.shape, start=first.shape)
        return self._quantile_from(*jnp.broadcast_arrays(levels, first))

    def moment(self, k: ArrayLike) -> Complex[Array, "*shape"]:
        """The trigonometric moment ``E e^{ikθ}``, for any integers ``k``.

        Examples:
            >>> print(nnts.NNTS([1, 1]).moment([0, 1, 2]).real.round(3))
            [1.  0.5 0. ]
        """
        lags = checks.as_array("k", k, "iu").astype(np.int32)
        return self._moment(self._broadcast("k", lags))

    @batched()
    def mean_direction(self) -> PerRow:
        """The direction of the first moment, in ``[0, period)``; NaN if that is 0."""
        first, undefined = self._first_moment()
        theta = jnp.where(undefined, jnp.nan, jnp.angle(first))
        return wrap(self._in_unit(theta), self.period)

    @batched()
    def resultant_length(self) -> PerRow:
        """``R = |E e^{iθ}|``: 0 for the uniform density, near 1 for a narrow one."""
        return jnp.abs(self._lag(1))

    @batched()
    def skewness(self) -> PerRow:
        """``E sin 2(θ − μ) / (1 − R)^{3/2}``; NaN without a mean direction ``μ``."""
        second, length, undefined = self._about_the_mean()
        return jnp.where(undefined, jnp.nan, second.imag / (1 - length) ** 1.5)

    @batched()
    def kurtosis(self) -> PerRow:
        """``(E cos 2(θ − μ) − R⁴) / (1 − R)²``; NaN without a mean direction ``μ``."""
        second, length, undefined = self._about_the_mean()
        excess = (second.real - length**4) / (1 - length) ** 2
        return jnp.where(undefined, jnp.nan, excess)

    def modes(
        self, prominence: ArrayLike | None = None
    ) -> Float[Array, "*shape {self.order}"]:
        """Local maxima, highest first: ``(..., order)``, padded with NaN.

        The padding trips ``jax_debug_nans``: call this under ``jax.debug_nans(False)``.

        Args:
            prominence: Keep only the peaks that rise this much, in multiples of the
                uniform density, above the pass that joins them to a higher one. The
                highest is always kept. 0.1 leaves out the ripples of a smooth fit.

        Examples:
            >>> print(nnts.NNTS([1, -1j, 0], period=360).modes().round(2))
            [90. nan]
            >>> dist = nnts.NNTS([1, 1, 0.6], period=360)
            >>> print(dist.modes().round(), dist.modes(prominence=0.5).round())
            [  0. 180.] [ 0. nan]
        """
        if prominence is None:
            return self._modes()
        return self._modes(self._prominence(prominence))

    def contour_level(self, mass: ArrayLike) -> Reals:
        """The density above which ``mass`` of the probability lies; differentiable.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=1).contour_level(0.818).round(2))
            1.0
        """
        return self._contour_level(self._levels(mass, "mass"))

    def densest_arcs(self, mass: ArrayLike) -> tuple[Arcs, Arcs]:
        """The shortest set of arcs that holds ``mass``: those above `contour_level`.

        It gives starts and ends, each ``(..., order)``, in order of start and padded
        with NaN. An arc whose end is below its start crosses zero.

        Examples:
            >>> start, end = nnts.NNTS([1, 1], period=24).densest_arcs(0.5)
            >>> print(f"{start[0]:.1f} to {end[0]:.1f}")
            20.8 to 3.2
        """
        return self._densest_arcs(self._levels(mass, "mass"))

    def activity_level(self) -> PerRow:
        """``1/(period · max f)``, between ``1/(order + 1)`` and 1.

        For times of day it is the share of the day that an animal is active, if all
        animals are active at the peak.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=24).activity_level().round(3))
            0.5
        """
        return _one_over_peak(_extrema(_autocorrelation(self)))

    def rotate(self, angle: ArrayLike) -> "NNTS":
        """The distribution of ``x + angle``.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=24).rotate(6).mean_direction().round(2))
            6.0
        """
        return self._like(self._rotated(self._angles("angle", angle)))

    def convolve(self, other: "NNTS") -> "NNTS":
        """The distribution of the sum of two independent angles.

        Its order is the lower of the two. The density is right to the rounding of its
        greatest height, so in float32 its tails go no lower than about 1e-6 of that.

        Examples:
            >>> dist = nnts.NNTS([1, 1])
            >>> print(dist.convolve(dist).resultant_length().round(3))
            0.25
        """
        return self._like(_convolved(self, self._beside(other)))

    def multiply(self, other: "NNTS") -> tuple["NNTS", PerRow]:
        """The product of two densities: ``f·g = exp(log_mass) · product``.

        This is Bayes's rule. If ``f`` is a prior and ``g`` a likelihood, ``product`` is
        the posterior and ``log_mass`` the log evidence, per unit of ``period``. The
        order of the product is the sum of the two, and `convolve` lowers it again.

        Returns:
            ``product`` and ``log_mass``, with the two batches broadcast together. Both
            are NaN if the densities share so little mass that it is lost in rounding.

        Examples:
            >>> dist = nnts.NNTS([1, 1], period=1)
            >>> product, log_mass = dist.multiply(dist)
            >>> print(product, f"{jnp.exp(log_mass):.1f}")
            NNTS(order=2, period=1) 1.5
        """
        c, log_mass = _multiplied(self, self._beside(other))
        return self._like(c), log_mass

    def roughness(self, derivative: int = 2) -> PerRow:
        """``∫ f''(θ)² dθ``, or the same of another ``derivative``, as a penalty.

        It is taken in radians whatever the period, so its weight in a loss does not
        depend on the unit.

        Examples:
            >>> print(nnts.NNTS([1, 1]).roughness().round(4))  # 1/(4π)
            0.0796
        """
        return self._roughness(derivative=checks.integer("derivative", derivative, 1))

    # The compiled halves of the methods above, for checked and broadcast arguments.

    def _density(self, x: Reals) -> Reals:
        return abs2(fourier.horner(self.c, cis(self._radians(x)))) / self.period

    @batched()
    def _entropy(self) -> PerRow:
        f = per_vector(logarithm.heights, self.c)
        return jnp.log(self.period) - _accurate(*per_vector(_mean_own_log, self.c, f))

    @batched()
    def _kl_divergence(self, other: "NNTS") -> PerRow:
        c, d = _same_order(self.c, other.c)
        f, g = per_vector(logarithm.heights, c), per_vector(logarithm.heights, d)
        own = per_vector(_mean_own_log, c, f)
        f, *logs = jnp.broadcast_arrays(f, *per_vector(logarithm.logarithm, d, g))
        both = jnp.broadcast_arrays(*own, *((f * a).mean(-1) for a in logs))
        own, own_error, cross, error = both
        return _accurate(within(own - cross, 0, jnp.inf), own_error + error)

    def _overlap(self, other: "NNTS") -> PerRow:
        return 1 - _gains(_extrema(_difference(self, other)))

    @batched(0, 0)
    def _cdf(self, x: Reals, turns: Float[Array, "*#shape"]) -> Reals:
        mass = univariate.cdf(autocorrelation(self.c), self._radians(x))
        return mass + jnp.broadcast_to(turns, mass.shape)

    @batched(0, 0)
    def _arc_prob(self, start: AnyReals, width: AnyReals) -> Reals:
        """NaN for a negative ``width``."""
        start, width = self._radians(start), self._radians(width)
        mass = univariate.arc_probability(self.c, start, width)
        return jnp.where(width >= 0, mass, jnp.nan)

    @batched(0)
    def _quantile(self, q: Reals) -> Reals:
        return self._in_unit(univariate.quantile(autocorrelation(self.c), q))

    @batched(0, 0)
    def _quantile_from(self, q: Reals, start: Reals) -> Reals:
        mass = q + self._cdf(start % self.period, jnp.zeros_like(start))
        return wrap(self._quantile(jnp.where(mass > 1, mass - 1, mass)), self.period)

    def _from_uniforms(self, u: Reals) -> Reals:
        theta = univariate.draw(autocorrelation(self.c), u)
        return wrap(self._in_unit(theta), self.period)

    @batched(0)
    def _moment(self, k: Int[AnyArray, "*shape"]) -> Complex[Array, "*shape"]:
        return self._lag(k)

    @batched(1)
    def _modes(self, *least: Float[AnyArray, "*shape 1"]) -> Float[Array, "*shape M"]:
        found = per_vector(univariate.modes, self.c, *least)
        return wrap(self._in_unit(found), self.period)

    @batched(0)
    def _contour_level(self, mass: Reals) -> Reals:
        r = _at_least_order_one(self.c)
        return per_vector(univariate.contour_level, r, mass[..., None]) / self.period

    @batched(0)
    def _densest_arcs(self, mass: Reals) -> tuple[Arcs, Arcs]:
        r = _at_least_order_one(self.c)
        ends = self._in_unit(per_vector(univariate.densest_arcs, r, mass[..., None]))
        return ends[..., 0, :], ends[..., 1, :]

    def _lag(self, k: Int[AnyArray, "*#shape"] | int) -> Complex[Array, "*#shape"]:
        """`moment`, in time that is linear in the order."""
        c, lag = jnp.broadcast_arrays(self.c, jnp.int32(k)[..., None])
        index = abs(lag) + lax.broadcasted_iota(lag.dtype, c.shape, c.ndim - 1)
        r = (jnp.take_along_axis(c, index, -1, fill_value=0) * c.conj()).sum(-1)
        return jnp.where(lag[..., 0] < 0, r, r.conj())

    def _first_moment(self) -> tuple[Moments, Bool[Array, "*batch"]]:
        """It, or a stand-in where it is zero; and whether it is."""
        undefined = jnp.abs(first := self._lag(1)) <= 4 * epsilon(first)
        return jnp.where(undefined, 0.5, first), undefined

    def _about_the_mean(self) -> tuple[Moments, PerRow, Bool[Array, "*batch"]]:
        """The second moment about the mean, ``R``, and whether there is no mean."""
        first, undefined = self._first_moment()
        return self._lag(2) * cis(-2 * jnp.angle(first)), jnp.abs(first), undefined

    @batched()
    def _canonical(self) -> Vectors:
        return per_vector(roots.canonical, self.c)

    @batched(0)
    def _rotated(self, angle: Reals) -> Complex[Array, "*shape N"]:
        c = jnp.broadcast_to(self.c, angle.shape + self.c.shape[-1:])
        return c * cis(-self._radians(angle)[..., None] * fourier.frequencies(c))

    @batched()
    def _roughness(self, *, derivative: int) -> PerRow:
        r = autocorrelation(self.c)
        return abs2(scale(r, fourier.frequencies(r) ** derivative)).sum(-1) / math.pi

    def _radians(self, x: AnyReals) -> Reals:
        return jnp.asarray(x) * (TURN / self.period)

    def _in_unit(self, theta: Reals) -> Reals:
        return theta / TURN * self.period


def from_autocorrelation(r: Vectors) -> Vectors:
    """Canonical coefficients, over any leading axes; NaN if none are found."""
    return per_vector(roots.checked_factor, r)


@batched(1)
def touches_zero(c: Inexact[Array, "*batch N"]) -> Bool[Array, "*batch"]:
    """Whether densities reach zero, to rounding: the edge of their family."""
    least = per_vector(univariate.least_density, autocorrelation(c))
    return least < 100 * epsilon(c) * c.shape[-1]


@batched(1)
def _from_real(outputs: Float[AnyArray, "*batch _"]) -> Vectors:
    return normalize_safely(_after_one(to_complex(jnp.asarray(outputs))))


@batched(1, 1)
def _from_fourier(
    a: Float[AnyArray, "*batch M"], b: Float[AnyArray, "*batch M"]
) -> tuple[Complex[Array, "*batch M+1"], PerRow, Bool[Array, "*batch"]]:
    """Coefficients, the least of the sum, and whether that makes it a density."""
    r = _after_one(lax.complex(a, -b))
    least = per_vector(univariate.least_density, lax.stop_gradient(r))
    valid = least >= -100 * r.shape[-1] * epsilon(r)
    # A sum that is negative only by rounding is raised to zero.
    c = from_autocorrelation(r.at[..., 0].add(-least.clip(max=0).astype(r.dtype)))
    return jnp.where(valid[..., None], c, jnp.nan), least, valid


@batched()
def _convolved(f: NNTS, g: NNTS) -> Vectors:
    r, s = map(autocorrelation, _alike(f.c, g.c))
    return from_autocorrelation((r * s)[..., : min(f.order, g.order) + 1])


@batched()
def _multiplied(f: NNTS, g: NNTS) -> tuple[Vectors, PerRow]:
    c, d = _alike(f.c, g.c)
    product = per_vector(fourier.product, c[..., : f.order + 1], d[..., : g.order + 1])
    mass = abs2(product).sum(-1)
    lost = mass < (2 * epsilon(c) / ACCURACY) ** 2
    mass = with_stand_in(mass, lost)
    unit = spoiled(scale(product, lax.rsqrt(mass)[..., None]), lost[..., None])
    return unit, spoiled(jnp.log(mass / f.period), lost)


@jax.custom_jvp
def _mean_own_log(
    c: Complex[Array, " N"], f: Float[Array, " points"]
) -> tuple[Scalar, Scalar]:
    """``E log|p|²`` under the unit vector ``c`` with heights ``f``, and its error."""
    logs = logarithm.logarithm(c, f)
    return (f * logs.values).mean(), (f * logs.error).mean()


@_mean_own_log.defjvp
def _mean_own_log_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple:
    # E[d log f] is zero. Leaving it out is cheaper, and exact where f touches zero.
    f, df = primals[1], tangents[1]
    values, error = logarithm.logarithm(*primals)
    both = (f * values).mean(), (f * error).mean()
    return both, ((df * (values + 1)).mean(), jnp.zeros_like(both[1]))


def _accurate(integral: PerRow, error: PerRow) -> PerRow:
    return spoiled(integral, ~(error <= ACCURACY))


# The activity level and the overlap share the long wait for `_extrema`, so the little
# that comes before and after it is compiled apart.


@batched(1)
def _extrema(r: Vectors) -> Float[Array, "*batch 3 places"]:
    return per_vector(univariate.extrema, r)


@batched()
def _autocorrelation(dist: NNTS) -> Vectors:
    return autocorrelation(dist.c)


@batched(2)
def _one_over_peak(extrema: Float[Array, "*batch 3 places"]) -> PerRow:
    return 1 / extrema[..., 2, :].max(-1)


@batched()
def _difference(f: NNTS, g: NNTS) -> Vectors:
    """Of two CDFs, in radians and times 2π."""
    r, s = map(autocorrelation, _alike(f.c, g.c))
    return univariate.integral(r - s)


@batched(2)
def _gains(extrema: Float[Array, "*batch 3 places"]) -> PerRow:
    """All that such a difference gains from minima to maxima: a total variation."""
    return (extrema[..., 1, :] * extrema[..., 2, :]).sum(-1) / TURN


def variation(f: NNTS, g: NNTS, f0: NNTS, g0: NNTS) -> PerRow:
    """``½∫|(f − g) − ¾(f0 − g0)|``."""
    return _gains(_extrema(_difference(f, g) - 0.75 * _difference(f0, g0)))


def _same_order(*vectors: Complex[Array, "... _"]) -> list[Complex[Array, "... N"]]:
    """Sets of coefficients in one order and precision."""
    dtype = checks.complex_dtype(checks.float_dtype(*vectors))
    size = max(c.shape[-1] for c in vectors)
    return [
        jnp.pad(c.astype(dtype), [(0, 0)] * (c.ndim - 1) + [(0, size - c.shape[-1])])
        for c in vectors
    ]


def _alike(*vectors: Complex[Array, "... _"]) -> list[Vectors]:
    """The same, broadcast to one batch."""
    return list(jnp.broadcast_arrays(*_same_order(*vectors)))


def _at_least_order_one(c: Vectors) -> Complex[Array, "*batch _"]:
    """The autocorrelation, with a zero after it if it would be a constant."""
    return autocorrelation(_same_order(c, jnp.zeros(2, c.dtype))[0])


def _after_one(z: Vectors) -> Complex[Array, "*batch N+1"]:
    return jnp.concatenate([jnp.ones((*z.shape[:-1], 1), z.dtype), z], axis=-1)
