"""NNTS distributions on the torus, and the mixtures that are their marginals."""

import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, cis, scale
from jaxnnts._checks import ArrayLike
from jaxnnts._models import fourier, univariate
from jaxnnts._models.circle import NNTS
from jaxnnts._models.distribution import Distribution, Shape, looping, wrap
from jaxnnts._models.fourier import TURN
from jaxnnts._models.observations import cast_angles

Axes = int | Sequence[int]


def periods(period: Any, ndim: int) -> tuple[float, ...]:
    """One period for each of ``ndim`` axes."""
    each = tuple(period) if np.ndim(period) else (period,) * ndim
    if len(each) != ndim:
        raise ValueError(f"period has {len(each)} entries, but there are {ndim} axes")
    return tuple(checks.positive("period", p) for p in each)


# Below, ``c`` is ``(..., components, M_1 + 1, …, M_d + 1)``.


def _fix(c: Array, axis: int, theta: Array, ndim: int) -> Array:
    """Set one angle, which removes its axis; ``theta`` has the batch's shape."""
    z = cis(theta).reshape(theta.shape + (1,) * ndim)
    return fourier.horner(jnp.moveaxis(c, axis - ndim, -1), z)


def _mass(c: Array, ndim: int) -> Array:
    return abs2(c).sum(tuple(range(-ndim - 1, 0)), keepdims=True)


def _last_marginal(c: Array, ndim: int) -> Array:
    """Autocorrelation of the marginal on the last axis."""
    r = fourier.autocorrelation(scale(c, _mass(c, ndim) ** -0.5))
    return r.sum(tuple(range(-ndim - 1, -1)))


@jax.jit
def _power(c: Array, theta: Array) -> Array:
    for axis in reversed(range(theta.shape[-1])):
        c = _fix(c, axis, theta[..., axis], axis + 1)
    return abs2(c).sum(-1)


@looping
def _draw(c: Array, u: Array) -> Array:
    """Invert the last angle's marginal, condition on it, and repeat."""
    angles: list[Array] = []
    for axis in reversed(range(u.shape[-1])):
        theta = univariate.quantile(_last_marginal(c, axis + 1), u[..., axis])
        c, angles = _fix(c, axis, theta, axis + 1), [theta, *angles]
    return jnp.stack(angles, axis=-1)


@functools.partial(jax.jit, static_argnums=1)
def _moment(c: Array, k: tuple[int, ...]) -> Array:
    def shifted(sign: int) -> Array:
        lags = zip(k, c.shape[-len(k) :], strict=True)
        cuts = [slice(max(sign * j, 0), max(n + min(sign * j, 0), 0)) for j, n in lags]
        return c[..., *cuts]

    return (shifted(-1) * shifted(1).conj()).sum(tuple(range(-len(k) - 1, 0)))


class _OnTorus(Distribution):
    """A sum of squared trigonometric sums in several angles."""

    period: tuple[float, ...]

    @property
    def _components(self) -> Array:
        return self.c.reshape(*self.batch_shape, -1, *self.c.shape[-self.ndim :])

    @property
    def ndim(self) -> int:
        """The number of angles, ``d``."""
        return len(self.period)

    @property
    def order(self) -> tuple[int, ...]:
        """The highest frequency on each axis."""
        return tuple(size - 1 for size in self.c.shape[-self.ndim :])

    def prob(self, x: ArrayLike) -> Array:
        """The density at ``x``, ``(..., d)``, per unit of each period."""
        angles = self._angles("x", x, (self.ndim,))
        theta = angles * (TURN / self._periods_like(angles))
        return _power(self._components, theta) / math.prod(self.period)

    def log_prob(self, x: ArrayLike) -> Array:
        """The log of `prob`."""
        return jnp.log(self.prob(x))

    def sample(self, key: Array, shape: Shape = ()) -> Array:
        """Exact draws, ``shape + batch_shape + (d,)``, with pathwise gradients."""
        theta = _draw(self._components, self._uniforms(key, shape, (self.ndim,)))
        period = self._periods_like(theta)
        return wrap(theta / TURN * period, period)

    def moment(self, k: Sequence[int]) -> Array:
        """``E e^{ik·θ}`` for ``d`` static integers ``k``, with ``θ`` in radians."""
        if np.shape(k) != (self.ndim,):
            raise ValueError(f"k must be {self.ndim} integers, not {k!r}")
        lags = tuple(checks.integer("k", j, -(2**31)) for j in k)
        return _moment(self._components, lags)

    def marginal(self, axes: Axes) -> "NNTS | TorusMixture":
        """The distribution of the angles ``axes``, in the order given.

        It is an `NNTS` for one axis, and a `TorusMixture` for several.
        """
        kept = self._axes(axes)
        c = jnp.moveaxis(
            self._components, [a - self.ndim for a in kept], range(-len(kept), 0)
        )
        c = c.reshape(*self.batch_shape, -1, *c.shape[-len(kept) :])
        period = tuple(self.period[a] for a in kept)
        if len(kept) == 1:
            return NNTS._from_autocorrelation(_last_marginal(c, 1), period[0])
        return TorusMixture._unchecked(c, period)

    def conditional(self, axes: Axes, x: ArrayLike) -> "NNTS | Self":
        """The distribution of the other angles, given that ``axes`` are at ``x``.

        ``x`` is ``(...)`` for one axis and ``(..., len(axes))`` for a sequence; its
        leading axes broadcast against the batch. The result is an `NNTS` if one angle
        is left, and NaN where the given angles have density zero.
        """
        given, values = self._axes(axes), checks.as_array("x", x)
        values = values if np.ndim(axes) else values[..., None]
        if values.shape[-1:] != (len(given),) or len(given) == self.ndim:
            raise ValueError(
                f"x must give one angle for each of the axes {axes}, "
                f"and leave at least one of the {self.ndim} free"
            )
        batch = checks.broadcast(x=values.shape[:-1], batch=self.batch_shape)
        c, period = self._components, list(self.period)
        for axis in sorted(given, reverse=True):
            angle = cast_angles(
                values[..., given.index(axis)], period[axis], self._dtype
            )
            theta = jnp.broadcast_to(angle, batch) * (TURN / period[axis])
            c = _fix(c, axis, theta, len(period))
            del period[axis]
        c = scale(c, _mass(c, len(period)) ** -0.5)
        if len(period) > 1:
            tail = c.shape[len(given) - self._ndim :]
            return self._unchecked(c.reshape(batch + tail), tuple(period))
        if c.shape[-2] == 1:
            return NNTS._unchecked(c[..., 0, :], period[0])
        return NNTS._from_autocorrelation(_last_marginal(c, 1), period[0])

    def _axes(self, axes: Axes) -> list[int]:
        listed: Any = axes if np.ndim(axes) else [axes]
        d = self.ndim
        chosen = [checks.integer("axes", a, -d, d - 1) % d for a in listed]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"axes must name one or more distinct axes, not {axes!r}")
        return chosen

    def _periods_like(self, x: Array) -> Array:
        return jnp.broadcast_to(jnp.array(self.period, x.dtype), x.shape)


class TorusNNTS(_OnTorus):
    """The density ``|Σ c_k e^{ik·θ}|² / Π period`` of ``d`` angles.

    Args:
        c: Complex, ``(..., M_1 + 1, …, M_d + 1)``, of any nonzero scale.
        period: One full turn. As a sequence it has an entry for each angle, and any
            further leading axes of ``c`` are a batch; as a number, every axis of
            ``c`` is an angle.

    Examples:
        >>> dist = nnts.TorusNNTS([[1, 0], [0, 1]], period=360)  # 1 + cos(θ₁ + θ₂)
        >>> print(dist.moment((1, 1)).real.round(3))
        0.5
        >>> print(dist.conditional(0, 90).mean_direction().round(1))
        270.0
    """

    def __init__(self, c: ArrayLike, period: float | Sequence[float] = TURN) -> None:
        given = checks.as_array("c", c, "fiuc")
        ndim = max(np.size(period) if np.ndim(period) else given.ndim, 1)
        self.period = periods(period, ndim)
        self.c = checks.unit_vectors(checks.coefficients("c", given, ndim), ndim)

    @property
    def _ndim(self) -> int:
        return self.ndim


class TorusMixture(_OnTorus):
    """A mixture of `TorusNNTS` densities, with the same methods.

    `TorusNNTS.marginal` makes it. ``c`` is ``(..., components, M_1 + 1, …)``, and a
    component's squared norm is its weight.

    Examples:
        >>> pair = nnts.TorusNNTS(jnp.ones((2, 2, 4))).marginal((0, 1))
        >>> print(pair.weights.round(2), pair.components)
        [0.25 0.25 0.25 0.25] TorusNNTS(order=(1, 1), period=(2π, 2π), batch_shape=(4,))
    """

    @property
    def _ndim(self) -> int:
        return self.ndim + 1

    @property
    def weights(self) -> Array:
        """The probability of each component, ``(..., components)``."""
        return abs2(self.c).sum(tuple(range(-self.ndim, 0)))

    @property
    def components(self) -> TorusNNTS:
        """The components along the last batch axis; uniform if their weight is zero."""
        mass = self.weights.reshape(self.weights.shape + (1,) * self.ndim)
        uniform = jnp.zeros_like(self.c).at[..., *[0] * self.ndim].set(1)
        c = scale(self.c, jnp.where(mass == 0, 1, mass) ** -0.5)
        return TorusNNTS._unchecked(jnp.where(mass == 0, uniform, c), self.period)
