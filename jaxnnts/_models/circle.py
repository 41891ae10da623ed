"""The NNTS distribution on the circle."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, cis, epsilon, normalize_safely, scale, to_complex
from jaxnnts._checks import ArrayLike
from jaxnnts._models import fourier, spectral, univariate
from jaxnnts._models.distribution import Distribution, Shape, looping, per_vector, wrap
from jaxnnts._models.fourier import TURN

_autocorrelation = jax.jit(fourier.autocorrelation)
_arc_probability = jax.jit(univariate.arc_probability)
_cdf = jax.jit(univariate.cdf)
_quantile = looping(univariate.quantile)
_power = jax.jit(lambda c, theta: abs2(fourier.horner(c, cis(theta))))
_canonical = per_vector(spectral.canonical)
_factor = per_vector(spectral.factor)
_least_density = per_vector(univariate.least_density)
_mean_log_density = per_vector(univariate.mean_log_density)
_modes = per_vector(univariate.modes)
_overlap = per_vector(univariate.overlap)


@per_vector
def _mean_log_ratio(c: Array, d: Array) -> Array:
    r, log = fourier.autocorrelation(c), spectral.log_coefficients(d)
    return univariate.mean_log_density(c) - univariate.expectation(r, log)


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

    def __init__(self, c: ArrayLike, period: float = TURN) -> None:
        self.c = checks.unit_vectors(checks.coefficients("c", c))
        self.period = checks.positive("period", period)

    @classmethod
    def from_real(cls, outputs: ArrayLike, period: float = TURN) -> "NNTS":
        """Build from ``(..., 2·order)`` unconstrained reals, such as a network's.

        They are the real and then the imaginary parts of ``c_1/c_0, …, c_M/c_0``.
        Every density can be reached and no input is singular. Zeros give the uniform
        density, and a gradient that is not zero.

        Examples:
            >>> nnts.NNTS.from_real(jnp.zeros((32, 6)))
            NNTS(order=3, period=2π, batch_shape=(32,))
        """
        x = checks.as_array("outputs", outputs)
        if x.ndim == 0 or x.shape[-1] % 2:
            raise ValueError(f"outputs must have shape (..., 2·order), not {x.shape}")
        checks.require(abs(x) < np.inf, "outputs", x, "is {value}, but must be finite")
        c = _after_one(to_complex(jnp.asarray(x, checks.float_dtype(x))))
        return cls._unchecked(normalize_safely(c), checks.positive("period", period))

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
        r = _after_one(lax.complex(jnp.asarray(cos, dtype), -jnp.asarray(sin, dtype)))
        least = _least_density(lax.stop_gradient(r))
        valid = least >= -100 * r.shape[-1] * epsilon(r)
        problem = "give no density: 1 + 2Σ(a cos + b sin) falls to {value:.3g}"
        checks.require(valid, "a and b", least, problem)
        c = jnp.where(valid[..., None], cls._from_autocorrelation(r, TURN).c, jnp.nan)
        return cls._unchecked(c, checks.positive("period", period))

    @classmethod
    def _from_autocorrelation(cls, r: Array, period: float) -> "NNTS":
        c = jnp.where(jnp.isnan(r), jnp.nan, normalize_safely(_factor(r)))
        return cls._unchecked(c, period)

    @property
    def order(self) -> int:
        """The highest frequency, ``M``."""
        return self.c.shape[-1] - 1

    @property
    def c_paper(self) -> Array:
        """``c`` on the paper's scale, ``Σ|c_k|² = 1/(2π)``."""
        return self.c / math.sqrt(TURN)

    def to_fourier(self) -> tuple[Array, Array]:
        """``a_k = E cos kθ`` and ``b_k = E sin kθ``, as `from_fourier` takes them.

        Examples:
            >>> a, b = nnts.NNTS([2, 1]).to_fourier()
            >>> print(a.round(3))
            [0.4]
        """
        r = _autocorrelation(self.c)[..., 1:]
        return r.real, -r.imag

    def canonical(self) -> "NNTS":
        """The same density, with ``c_0 > 0`` and no root inside the unit disc.

        Examples:
            >>> print(nnts.NNTS([3, 4]).canonical().c.real.round(3))
            [0.8 0.6]
        """
        return self._unchecked(_canonical(self.c), self.period)

    def prob(self, x: ArrayLike) -> Array:
        """The density at ``x``, per unit of ``period``."""
        return _power(self.c, self._radians("x", x)) / self.period

    def log_prob(self, x: ArrayLike) -> Array:
        """The log of `prob`; its gradients are finite wherever that is positive."""
        return jnp.log(self.prob(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Probability from 0 to ``x``; each further period adds one."""
        x = checks.as_array("x", x)
        x = x.astype(self._dtype if isinstance(x, Array) else float)
        turns = checks.namespace(x).floor(x / self.period)
        theta = self._radians("x", x - turns * self.period)
        within = _cdf(_autocorrelation(self.c), theta)
        return within + jnp.broadcast_to(turns.astype(self._dtype), within.shape)

    def arc_prob(self, start: ArrayLike, end: ArrayLike) -> Array:
        """Probability of the arc that runs upwards from ``start`` to ``end``.

        If ``end < start`` the arc crosses zero. Narrow arcs keep their accuracy.

        Examples:
            >>> print(nnts.NNTS([1], period=24).arc_prob(21, 3).round(3))
            0.25
        """
        a, b = checks.as_array("start", start), checks.as_array("end", end)
        shape = checks.broadcast(start=a.shape, end=b.shape, batch=self.batch_shape)
        xp = checks.namespace(a, b)
        dtype = float if xp is np else self._dtype
        a, b = (xp.broadcast_to(x.astype(dtype), shape) for x in (a, b))
        width = xp.where(b < a, (b - a) % self.period, b - a) * (TURN / self.period)
        return _arc_probability(
            self.c, self._radians("start", a), width.astype(self._dtype)
        )

    def quantile(self, q: ArrayLike) -> Array:
        """The inverse of `cdf`, from ``[0, 1]`` to ``[0, period]``; differentiable."""
        theta = _quantile(_autocorrelation(self.c), self._levels(q))
        return theta / TURN * self.period

    def sample(self, key: Array, shape: Shape = ()) -> Array:
        """Exact draws in ``[0, period)``, of shape ``shape + batch_shape``.

        They invert the CDF, so they have pathwise gradients in ``c``.

        Examples:
            >>> nnts.NNTS(jnp.ones((3, 2))).sample(jax.random.key(0), 100).shape
            (100, 3)
        """
        return wrap(self.quantile(self._uniforms(key, shape)), self.period)

    def moment(self, k: ArrayLike) -> Array:
        """The trigonometric moment ``E e^{ikθ}``, for any integers ``k``.

        Examples:
            >>> print(nnts.NNTS([1, 1]).moment([0, 1, 2]).real.round(3))
            [1.  0.5 0. ]
        """
        k = jnp.asarray(checks.as_array("k", k, "iu"), jnp.int32)
        shape = checks.broadcast(k=k.shape, batch=self.batch_shape)
        k, r = jnp.broadcast_to(k, shape), _autocorrelation(self.c)
        r = jnp.broadcast_to(r, shape + r.shape[-1:])
        r = jnp.take_along_axis(r, abs(k)[..., None], -1, fill_value=0)[..., 0]
        return jnp.where(k < 0, r, r.conj())

    def mean_direction(self) -> Array:
        """The direction of the first moment, in ``[0, period)``; NaN if that is 0."""
        first = self.moment(1)
        defined = jnp.abs(first) > 4 * epsilon(first)
        theta = jnp.where(defined, jnp.angle(jnp.where(defined, first, 1)), jnp.nan)
        return wrap(theta / TURN * self.period, self.period)

    def resultant_length(self) -> Array:
        """``R = |E e^{iθ}|``: 0 for the uniform density, near 1 for a narrow one."""
        return jnp.abs(self.moment(1))

    def skewness(self) -> Array:
        """``E sin 2(θ − μ) / (1 − R)^{3/2}``; NaN without a mean direction ``μ``."""
        return self._second_moment().imag / (1 - self.resultant_length()) ** 1.5

    def kurtosis(self) -> Array:
        """``(E cos 2(θ − μ) − R⁴) / (1 − R)²``; NaN without a mean direction ``μ``."""
        length = self.resultant_length()
        return (self._second_moment().real - length**4) / (1 - length) ** 2

    def modes(self) -> Array:
        """Local maxima, highest first: ``(..., order)``, padded with NaN.

        Examples:
            >>> print(nnts.NNTS([1, -1j, 0], period=360).modes().round(2))
            [90. nan]
        """
        return wrap(_modes(self.c) / TURN * self.period, self.period)

    def rotate(self, angle: ArrayLike) -> "NNTS":
        """The distribution of ``x + angle``.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=24).rotate(6).mean_direction().round(2))
            6.0
        """
        theta = self._radians("angle", angle)
        c = jnp.broadcast_to(self.c, theta.shape + self.c.shape[-1:])
        turned = c * cis(-theta[..., None] * fourier.frequencies(c))
        return self._unchecked(turned, self.period)

    def convolve(self, other: "NNTS") -> "NNTS":
        """The distribution of the sum of two independent angles.

        Its order is the lower of the two.

        Examples:
            >>> dist = nnts.NNTS([1, 1])
            >>> print(dist.convolve(dist).resultant_length().round(3))
            0.25
        """
        r, s = map(_autocorrelation, self._beside(other))
        size = min(self.order, other.order) + 1
        return self._from_autocorrelation((r * s)[..., :size], self.period)

    def entropy(self) -> Array:
        """``−E log f`` in nats, in closed form.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=1).entropy().round(4))  # log 2 − 1
            -0.3069
        """
        return math.log(self.period) - _mean_log_density(self.c)

    def kl_divergence(self, other: "NNTS") -> Array:
        """``E log(f/g)`` for the density ``g`` of ``other``, in closed form.

        Examples:
            >>> print(nnts.NNTS([1, 1]).kl_divergence(nnts.NNTS([1])).round(4))
            0.3069
        """
        return _mean_log_ratio(*self._beside(other))

    def overlap(self, other: "NNTS") -> Array:
        """The overlap coefficient ``∫ min(f, g)``, between 0 and 1, in closed form.

        Examples:
            >>> day, night = nnts.NNTS([1, -1], period=24), nnts.NNTS([1, 1], period=24)
            >>> print(day.overlap(night).round(3))  # 1 − 2/π
            0.363
        """
        return _overlap(*map(_autocorrelation, self._beside(other)))

    def roughness(self, derivative: int = 2) -> Array:
        """``∫ f''(θ)² dθ``, or the same of another ``derivative``, as a penalty.

        It is taken in radians whatever the period, so its weight in a loss does not
        depend on the unit.

        Examples:
            >>> print(nnts.NNTS([1, 1]).roughness().round(4))  # 1/(4π)
            0.0796
        """
        r = _autocorrelation(self.c)
        power = fourier.frequencies(r) ** checks.integer("derivative", derivative, 1)
        return abs2(scale(r, power)).sum(-1) / math.pi

    def _radians(self, name: str, x: ArrayLike) -> Array:
        return self._angles(name, x) * (TURN / self.period)

    def _second_moment(self) -> Array:
        return self.moment(2) * cis(-2 * TURN / self.period * self.mean_direction())

    def _beside(self, other: "NNTS") -> list[Array]:
        """Both sets of coefficients, in one shape and precision."""
        if not isinstance(other, NNTS):
            raise TypeError(f"other must be an NNTS, not {type(other).__name__}")
        if not math.isclose(self.period, other.period):
            raise ValueError(f"the periods differ: {self.period} and {other.period}")
        batch = checks.broadcast(self=self.batch_shape, other=other.batch_shape)
        dtype = checks.complex_dtype(checks.float_dtype(self.c, other.c))
        size = max(self.order, other.order) + 1

        def widen(c: Array) -> Array:
            widths = [(0, 0)] * (c.ndim - 1) + [(0, size - c.shape[-1])]
            return jnp.broadcast_to(jnp.pad(c.astype(dtype), widths), (*batch, size))

        return [widen(self.c), widen(other.c)]


def _after_one(z: Array) -> Array:
    return jnp.concatenate([jnp.ones((*z.shape[:-1], 1), z.dtype), z], axis=-1)
