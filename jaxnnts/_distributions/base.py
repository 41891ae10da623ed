"""The methods that every distribution has, and the few that each must supply."""

import math
from collections.abc import Callable, Sequence
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Complex, Float, Key
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, AnyArray, abs2, masked_log, scale
from jaxnnts._base.devices import home, take_rows
from jaxnnts._distributions import integrals
from jaxnnts._distributions.methods import (
    Coefficients,
    Period,
    PerRow,
    Reals,
    batched,
    compiled,
)

Shape = int | Sequence[int]


class Distribution(Coefficients):
    """A density that is a sum of squares, or a batch of them.

    A subclass supplies `_density` and `_from_uniforms`. For its integrals it supplies
    `_coordinates`, `_separable` and `_volume`.
    """

    _space: ClassVar[str]  # Only distributions on one space can be compared.

    @property
    def dtype(self) -> np.dtype:
        """The real type of draws and densities: float32 or float64, as ``c`` is."""
        return checks.float_dtype(self.c)

    def prob(self, x: ArrayLike) -> Reals:
        """The density at ``x``, which has the shape ``(..., *event_shape)``.

        The leading axes of ``x`` broadcast against the batch. The density is per unit
        of each ``period``, or per steradian on the sphere.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=24).prob([0, 6]).round(3))
            [0.083 0.042]
        """
        return self._prob(self._points("x", x))

    def log_prob(self, x: ArrayLike) -> Reals:
        """The log of `prob`.

        It is NaN at a point that is NaN. If a loss masks that entry out with
        `jax.numpy.where`, the point adds nothing to the gradient.

        Examples:
            >>> print(nnts.NNTS([1], period=1).log_prob([0.5, jnp.nan]))
            [ 0. nan]
        """
        return self._log_prob(self._points("x", x))

    def sample(self, key: Array, shape: Shape = ()) -> Float[Array, "..."]:
        """Exact draws, of shape ``shape + batch_shape + event_shape``.

        Angles lie in ``[0, period)``. Draws are differentiable in ``c``, so the
        gradient of a mean over them estimates that of the expectation. A function of
        a drawn angle must be periodic for this to hold. The derivative of a single
        angle is chosen for low noise, so it is not a finite difference at a fixed key.

        Examples:
            >>> nnts.NNTS(jnp.ones((3, 2))).sample(jax.random.key(0), 100).shape
            (100, 3)
        """
        sizes = shape if isinstance(shape, Sequence) else (shape,)
        shape = tuple(checks.integer("shape", size) for size in sizes)
        if key is None:
            raise TypeError("sampling needs a key, such as jax.random.key(0)")
        return _draw(self, checks.random_key(key), shape=shape + self.batch_shape)

    def sample_and_log_prob(
        self, key: Array, shape: Shape = ()
    ) -> tuple[Float[Array, "..."], Reals]:
        """The draws that `sample` gives, and the `log_prob` of each.

        Examples:
            >>> dist = nnts.TorusNNTS(jnp.ones((3, 2)))
            >>> x, log_p = dist.sample_and_log_prob(jax.random.key(0), 100)
            >>> x.shape, log_p.shape
            ((100, 2), (100,))
        """
        x = self.sample(key, shape)
        return x, self._log_prob(x)

    def entropy(self) -> PerRow:
        """The entropy ``−E log f`` in nats, of shape ``batch_shape``.

        The density ``f`` is in the unit of `prob`. This integral is differentiable. It
        is right to 0.001 or better, and is NaN where that cannot be reached. On the
        circle it is as a rule right to rounding.

        Examples:
            >>> print(nnts.NNTS([1, 1], period=1).entropy().round(4))  # log 2 − 1
            -0.3069
        """
        return self._entropy()

    def kl_divergence(self, other: "Distribution") -> PerRow:
        """The divergence ``E log(f/g)`` in nats, where ``g`` is ``other``'s density.

        The two may differ in order, and their batches broadcast. It is as accurate as
        `entropy`. It is NaN if ``g`` is lost in rounding where ``f`` has mass, and
        float64 may then be enough.

        Examples:
            >>> print(nnts.NNTS([1, 1]).kl_divergence(nnts.NNTS([1])).round(4))
            0.3069
        """
        return self._kl_divergence(self._beside(other))

    def overlap(self, other: "Distribution") -> PerRow:
        """The mass ``∫ min(f, g)`` that two densities share, between 0 and 1.

        The two may differ in order, and their batches broadcast. It is as accurate as
        `entropy`.

        Examples:
            >>> day, night = nnts.NNTS([1, -1], period=24), nnts.NNTS([1, 1], period=24)
            >>> print(day.overlap(night).round(3))  # 1 − 2/π
            0.363
        """
        return self._overlap(self._beside(other))

    def __getitem__(self, index: object) -> Self:
        """Part of a batch."""
        return self._like(take_rows(self.c, self.batch_shape, index))

    def __repr__(self) -> str:
        name = type(self).__name__
        if not hasattr(self.c, "shape"):  # Tree maps may put anything in the leaf.
            return f"{name}({self.c!r})"
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        order = getattr(self, "order", None)
        return f"{name}(order={order}, period={show_period(self.period)}{batch})"

    # What a subclass supplies. These are traced, with ``c`` of unit norm.

    def _density(self, x: Float[Array, "..."], /) -> Reals:
        """The density at points that are broadcast against the batch."""
        raise NotImplementedError

    def _from_uniforms(self, u: Reals) -> Reals:
        """Draws, from as many independent uniform numbers."""
        raise NotImplementedError

    @property
    def _coordinates(self) -> Sequence[integrals.Coordinate]:
        raise NotImplementedError

    def _separable(self) -> Complex[Array, "squares ..."]:
        """Of one distribution: ``(squares, ...)``, with an axis for each coordinate."""
        return self.c.reshape(-1, *self.c.shape[-len(self._coordinates) :])

    def _heights_on(self, points: Sequence[Array]) -> Callable[[Array], Array]:
        """From the ``c`` of one like this, its density over the uniform on a grid."""
        return lambda c: integrals.heights(
            self._coordinates, points, self._like(c)._separable()
        )

    @property
    def _volume(self) -> float:
        """One over the uniform density."""
        raise NotImplementedError

    # The compiled halves of the public methods, for checked arguments.

    @batched("point")
    def _prob(self, x: Float[Array, "..."]) -> Reals:
        return self._density(x)

    @batched("point")
    def _log_prob(self, x: Float[Array, "..."]) -> Reals:
        return masked_log(self._density(x))

    @batched("point")
    def _transformed(self, u: Reals) -> Reals:
        return self._from_uniforms(u)

    @batched()
    def _entropy(self) -> PerRow:
        return jnp.log(self._volume) - _mean(integrals.negative_entropy, self)

    @batched()
    def _kl_divergence(self, other: Self) -> PerRow:
        return _mean(integrals.divergence, self, other)

    @batched()
    def _overlap(self, other: Self) -> PerRow:
        return within(_mean(integrals.overlap, self, other), 0, 1)

    # A caller's arguments.

    def _points(self, name: str, x: ArrayLike) -> Array:
        """Checked points, as `_angles` lays them out."""
        return self._angles(name, x)

    def _angles(self, name: str, x: ArrayLike) -> Array:
        """``x`` in the precision of ``c``, broadcast against the batch."""
        x, event = checks.as_array(name, x), self.event_shape
        if event and x.shape[-1:] != event:
            raise ValueError(f"{name} must have shape (..., {event[0]}), not {x.shape}")
        return self._broadcast(name, self._cast(x), len(event))

    def _broadcast(self, name: str, x: AnyArray, own: int = 0) -> Array:
        """``x`` against the batch, but for so many last axes of its ``own``."""
        leading = {name: x.shape[: x.ndim - own], "batch": self.batch_shape}
        try:
            shape = checks.broadcast(**leading) + x.shape[x.ndim - own :]
        except ValueError as error:
            advice = "the batch's axes come last, so put the axis of points first"
            raise ValueError(f"{error}: {advice}") from None
        return checks.namespace(x).broadcast_to(x, shape)

    def _cast(self, x: AnyArray) -> AnyArray:
        return checks.cast_angles(x, self.period, self.dtype)

    def _beside(self, other: object) -> Self:
        """``other``, if it is a distribution that can be compared with this one."""
        if not isinstance(other, Distribution) or other._space != self._space:
            raise TypeError(
                f"other must be a distribution on {self._space}, as this "
                f"{type(self).__name__} is, not {type(other).__name__}"
            )
        mine, theirs = np.ravel(self._unit), np.ravel(other._unit)
        if mine.shape != theirs.shape or not all(map(math.isclose, mine, theirs)):
            raise ValueError(f"the periods differ: {self.period} and {other.period}")
        checks.broadcast(self=self.batch_shape, other=other.batch_shape)
        return cast(Self, other)

    @property
    def _unit(self) -> Period:
        """The period of its points, which another distribution must share."""
        return self.period

    def _prominence(self, value: ArrayLike) -> Float[AnyArray, "*shape 1"]:
        """Broadcast against the batch, with a last axis of one."""
        least = checks.as_array("prominence", value)
        checks.require(least >= 0, "prominence", least, "is {value}, not 0 or more")
        finite = least.astype(self.dtype).clip(max=np.finfo(self.dtype).max)
        return self._broadcast("prominence", finite)[..., None]

    def _levels(self, q: ArrayLike, name: str = "q") -> Array:
        q = checks.as_array(name, q)
        checks.require((q >= 0) & (q <= 1), name, q, "is {value}, outside [0, 1]")
        return self._broadcast(name, q.astype(self.dtype))


class Mixture(Distribution):
    """A sum of squares, whose vectors lie along the first of its own axes."""

    @property
    @batched()
    def weights(self) -> Float[Array, "*batch squares"]:
        """The probability of each component, ``(..., components)``."""
        return abs2(self.c).sum(tuple(range(1 - self._ndim, 0)))

    @batched()
    def _units(self) -> Complex[Array, "..."]:
        """Each vector at unit norm; that of the uniform density if it is zero."""
        ndim = self._ndim - 1
        mass = abs2(self.c).sum(tuple(range(-ndim, 0)), keepdims=True)
        uniform = jnp.zeros_like(self.c).at[..., *[0] * ndim].set(1)
        c = scale(self.c, jnp.where(mass == 0, 1, mass) ** -0.5)
        return jnp.where(mass == 0, uniform, c)


def unit_coefficients(c: ArrayLike, ndim: int = 1) -> Complex[Array, "..."]:
    """A caller's ``c``, checked and normalised, on its own device."""
    unit = checks.unit_vectors(checks.coefficients("c", c, ndim), ndim)
    return unit if isinstance(unit, Array) else jax.device_put(unit, home(c))


def show_period(period: Period) -> str:
    if isinstance(period, tuple):
        return f"({', '.join(map(show_period, period))})"
    return {TURN: "2π", TURN / 2: "π"}.get(period, f"{period:g}")


def within(x: Reals, low: float, high: float) -> Reals:
    """``x``, with any rounding past its bounds undone and its derivative kept."""
    return x + jax.lax.stop_gradient(x.clip(low, high) - x)


@compiled
def _draw(
    dist: Distribution, key: Key[Array, ""], *, shape: tuple[int, ...]
) -> Float[Array, "..."]:
    sharding, ndim = jax.typeof(dist.c).sharding, len(dist.batch_shape)
    spec = PartitionSpec(*[None] * (len(shape) - ndim), *tuple(sharding.spec)[:ndim])
    # Each device draws its own part of the numbers that a single device would.
    placed = NamedSharding(sharding.mesh, spec) if any(spec) else None
    shape += dist.event_shape
    u = jax.random.uniform(key, shape, dist.dtype, out_sharding=placed)
    return dist._transformed(u)


def _mean(integrand: integrals.Integrand, *dists: Distribution) -> PerRow:
    """`integrals.uniform_means`, for each row of the distributions' common batch."""
    batch = jnp.broadcast_shapes(*(dist.batch_shape for dist in dists))
    dtype = checks.complex_dtype(checks.float_dtype(*(dist.c for dist in dists)))

    def rows(dist: Distribution) -> integrals.Rows:
        def separable(c: Array) -> Array:
            return dist._like(c)._separable()

        own = dist.c.shape[len(dist.batch_shape) :]
        c = jnp.broadcast_to(dist.c.astype(dtype), batch + own).reshape(-1, *own)
        counts = jax.eval_shape(separable, jax.ShapeDtypeStruct(own, dtype)).shape[1:]
        return integrals.Rows(c, separable, counts, dist._heights_on)

    means = integrals.uniform_means(integrand, dists[0]._coordinates, *map(rows, dists))
    return means.reshape(batch)
