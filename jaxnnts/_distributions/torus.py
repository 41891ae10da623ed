"""NNTS distributions on the torus, and the mixtures that are their marginals."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import (
    TURN,
    Scalar,
    abs2,
    cis,
    epsilon,
    scale,
    spoiled,
    to_complex,
    to_real,
    with_stand_in,
)
from jaxnnts._batch.device import side_by_side
from jaxnnts._distributions import integrals
from jaxnnts._distributions.base import Mixture, unit_coefficients
from jaxnnts._distributions.circle import NNTS, from_autocorrelation
from jaxnnts._distributions.grids import (
    POINTS_FOR_MODES,
    Offsets,
    Places,
    Terrain,
    WithModes,
    grid_sizes,
)
from jaxnnts._distributions.methods import Reals, Vectors, batched, compiled
from jaxnnts._series import fourier, gridding, univariate
from jaxnnts._series.fourier import wrap

Axes = int | Sequence[int]

_LONG = 33  # Coefficients on one axis, above which an FFT saves memory.
_MANY = 2048  # Coefficients in a square, above which many points go through a grid.
_WORTH_A_GRID = 2**27  # Points times coefficients.


# Below, ``c`` is ``(..., components, M_1 + 1, …, M_d + 1)``.


def _fix(
    c: Complex[Array, "..."], axis: int, theta: Reals, ndim: int
) -> Complex[Array, "..."]:
    """Set one angle, which removes its axis; ``theta`` has the batch's shape."""
    c = jnp.moveaxis(c, axis - ndim, -1)
    own = c.shape[c.ndim - ndim - 1 : -1]
    waves = to_complex(fourier.harmonics(theta.ravel(), c.shape[-1] - 1).T)
    waves = waves.reshape(*theta.shape, c.shape[-1])
    rows = c.reshape(*c.shape[: -ndim - 1], math.prod(own), c.shape[-1])
    fixed = jnp.einsum("...rk,...k->...r", rows, waves, precision="highest")
    return fixed.reshape(fixed.shape[:-1] + own)


def _mass(c: Complex[Array, "..."], ndim: int) -> Float[Array, "..."]:
    return abs2(c).sum(tuple(range(-ndim - 1, 0)), keepdims=True)


def _last_marginal(c: Complex[Array, "..."], ndim: int) -> Vectors:
    """Autocorrelation of the marginal on the last axis."""
    c = scale(c, _mass(c, ndim) ** -0.5)
    if c.shape[-1] > _LONG:
        rows = math.prod(c.shape[-ndim - 1 : -1])
        flat = c.reshape(*c.shape[: -ndim - 1], rows, c.shape[-1])
        return fourier.summed_autocorrelation(flat)
    return fourier.autocorrelation(c).sum(tuple(range(-ndim - 1, -1)))


class _OnTorus(WithModes):
    """A sum of squared trigonometric sums in several angles."""

    period: tuple[float, ...]
    _space = "the torus"
    _square_axes = 0  # A mixture has one, before those of the angles.

    def __init__(self, c: ArrayLike, period: float | Sequence[float] = TURN) -> None:
        angles = checks.as_array("c", c, "fiuc").ndim - self._square_axes
        ndim = max(np.size(period) if np.ndim(period) else angles, 1)
        self.period = checks.periods(period, ndim)
        self.c = unit_coefficients(c, self._ndim)

    @property
    def _ndim(self) -> int:
        return self.ndim + self._square_axes

    @property
    def _components(self) -> Complex[Array, "..."]:
        return self.c.reshape(*self.batch_shape, -1, *self.c.shape[-self.ndim :])

    @property
    def ndim(self) -> int:
        """The number of angles, ``d``."""
        return len(self.period)

    @property
    def order(self) -> tuple[int, ...]:
        """The highest frequency on each axis."""
        return tuple(size - 1 for size in self.c.shape[-self.ndim :])

    def moment(self, k: Sequence[int]) -> Complex[Array, "*batch"]:
        """``E e^{ik·θ}`` for ``d`` static integers ``k``, with ``θ`` in radians."""
        if np.shape(k) != (self.ndim,):
            raise ValueError(f"k must be {self.ndim} integers, not {k!r}")
        lags = tuple(checks.integer("k", j, -(2**31)) for j in k)
        return self._moment(k=lags)

    def marginal(self, axes: Axes) -> "NNTS | TorusMixture":
        """The distribution of the angles ``axes``, in the order given.

        It is an `NNTS` for one axis, and a `TorusMixture` for several.
        """
        kept = self._axes(axes)
        c, period = self._marginal(kept=kept), tuple(self.period[a] for a in kept)
        if len(kept) == 1:
            return NNTS._unchecked(c, period[0])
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
        known = tuple(self.period[a] for a in given)
        values = checks.cast_angles(values, known, self.dtype)
        c = self._conditional(self._broadcast("x", values, 1), given=given)
        period = tuple(p for a, p in enumerate(self.period) if a not in given)
        if len(period) == 1:
            return NNTS._unchecked(c, period[0])
        return self._unchecked(c, period)

    @property
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one draw, ``(d,)``."""
        return (self.ndim,)

    def _density(self, x: Float[Array, "*shape d"]) -> Reals:
        each = x.size // max(math.prod(self.batch_shape) * self.ndim, 1)
        if self._has_grid and each * self._square_size > _WORTH_A_GRID:
            heights = self._each(lambda d, x: d._height()(x), x)
            return heights / self._volume
        return self._summed(x) / self._volume

    def _summed(self, x: Float[Array, "*shape d"]) -> Reals:
        """The density over the uniform one, term by term."""
        c = self._components
        for axis in reversed(range(self.ndim)):
            c = _fix(c, axis, x[..., axis] * (TURN / self.period[axis]), axis + 1)
        return abs2(c).sum(-1)

    @property
    def _square_size(self) -> int:
        return math.prod(self.c.shape[-self.ndim :])

    @property
    def _has_grid(self) -> bool:
        return self._square_size > _MANY and self.ndim <= gridding.MOST_ANGLES

    def _height(self) -> Callable[[Array], Array]:
        """`_summed` of one distribution, for many points ``(n, d)``."""
        if not self._has_grid:
            return self._summed
        # Centred, the real and the imaginary part are each a real sum.
        c = jnp.pad(self._components, [(0, 0), *((0, m % 2) for m in self.order)])
        image = jnp.flip(c, tuple(range(1, c.ndim))).conj()
        parts = jnp.concatenate([c + image, 1j * (c - image)])
        spectra = parts[..., c.shape[-1] // 2 :]

        def height(x: Float[Array, "n d"]) -> Float[Array, " n"]:
            theta = (x * (TURN / self._periods)).T
            with side_by_side(len(spectra)):
                values = jax.vmap(lambda s: gridding.interpolant(s)(theta))(spectra)
            return (values**2).sum(0) / 4

        return height

    @property
    def _periods(self) -> Float[Array, "1 d"]:
        return jnp.array([self.period], self.dtype)

    @property
    def _coordinates(self) -> Sequence[integrals.Coordinate]:
        return (integrals.ANGLE,) * self.ndim

    @property
    def _volume(self) -> float:
        return math.prod(self.period)

    @compiled
    def _on_product(self, *turns: Float[Array, " _"]) -> Float[Array, "*grid"]:
        """The density of one distribution at every combination of these ``turns``."""
        pairs = zip(turns, self.order, strict=True)
        tables = [fourier.waves(t.astype(self.dtype), m + 1) for t, m in pairs]
        heights = fourier.sum_of_squares(self._components, tables)
        return heights / (abs2(self.c).sum() * self._volume)

    def _grid(self) -> tuple[Float[Array, "*grid"], Scalar]:
        return self._on_sizes(grid_sizes(self.order)), jnp.ones((), self.dtype)

    def _on_sizes(self, sizes: Sequence[int]) -> Float[Array, "*grid"]:
        turns = (jnp.arange(0.25, size, dtype=self.dtype) / size for size in sizes)
        return self._on_product(*turns)

    def _terrain(self) -> Terrain:
        sizes = grid_sizes(self.order, POINTS_FOR_MODES)
        cells = np.array([sizes], self.dtype)

        def point(places: Places, offsets: Offsets) -> Offsets:
            index = jnp.stack(jnp.unravel_index(places, sizes), 1).astype(self.dtype)
            moved = offsets + jnp.broadcast_to(index + 0.25, offsets.shape)
            return moved * jnp.broadcast_to(self._periods / cells, offsets.shape)

        def embedded(x: Float[Array, "peaks d"]) -> Float[Array, "peaks 2*d"]:
            return to_real(scale(cis(TURN * x / self._periods), cells / TURN))

        values = self._on_sizes(sizes) * self._volume
        return Terrain(values, False, point, self._height(), embedded)

    def _named(self, points: Float[Array, "peaks d"]) -> Float[Array, "peaks d"]:
        # One at zero may be found just before a whole turn.
        x, slack = wrap(points, self._periods), epsilon(points) ** 0.5
        return x - lax.stop_gradient(jnp.where(x > self._periods * (1 - slack), x, 0))

    def _from_uniforms(self, u: Float[Array, "*shape d"]) -> Float[Array, "*shape d"]:
        """Invert the last angle's marginal, condition on it, and repeat."""
        c, angles = self._components, []
        for axis, period in reversed(list(enumerate(self.period))):
            theta = univariate.draw(_last_marginal(c, axis + 1), u[..., axis])
            c = _fix(c, axis, theta, axis + 1)
            angles.append(wrap(theta / TURN * period, period))
        return jnp.stack(angles[::-1], axis=-1)

    @batched()
    def _moment(self, *, k: tuple[int, ...]) -> Complex[Array, "*batch"]:
        c = self._components

        def shifted(sign: int) -> Array:
            lags = zip((sign * j for j in k), c.shape[-len(k) :], strict=True)
            return c[..., *(slice(max(j, 0), max(n + min(j, 0), 0)) for j, n in lags)]

        return (shifted(-1) * shifted(1).conj()).sum(tuple(range(-len(k) - 1, 0)))

    @batched()
    def _marginal(self, *, kept: tuple[int, ...]) -> Complex[Array, "..."]:
        sources = [axis - self.ndim for axis in kept]
        c = jnp.moveaxis(self._components, sources, range(-len(kept), 0))
        c = c.reshape(*self.batch_shape, -1, *c.shape[-len(kept) :])
        return from_autocorrelation(_last_marginal(c, 1)) if len(kept) == 1 else c

    @batched(1)
    def _conditional(
        self, x: Float[Array, "*shape given"], *, given: tuple[int, ...]
    ) -> Complex[Array, "..."]:
        c, left = self._components, self.ndim
        for axis in sorted(given, reverse=True):
            theta = x[..., given.index(axis)] * (TURN / self.period[axis])
            c, left = _fix(c, axis, theta, left), left - 1
        impossible = _mass(c, left) == 0
        c = with_stand_in(c, impossible)
        c = scale(c, _mass(c, left) ** -0.5)
        if left == 1 and c.shape[-2] > 1:
            c = from_autocorrelation(_last_marginal(c, 1))[..., None, :]
        own = c.shape[-1:] if left == 1 else c.shape[len(given) - self._ndim :]
        return spoiled(c, impossible).reshape(x.shape[:-1] + own)

    def _axes(self, axes: Axes) -> tuple[int, ...]:
        listed, d = checks.entries(axes), self.ndim
        chosen = [checks.integer("axes", a, -d, d - 1) % d for a in listed]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"axes must name one or more distinct axes, not {axes!r}")
        return tuple(chosen)


class TorusNNTS(_OnTorus):
    """The density ``|Σ c_k e^{ik·θ}|² / Π period`` of ``d`` angles.

    Args:
        c: Complex, ``(..., M_1 + 1, …, M_d + 1)``, of any nonzero scale.
        period: One full turn. If it is one number, every axis of ``c`` is an angle. For
            a batch, give a sequence with a period for each angle. Any further leading
            axes of ``c`` are then the batch.

    Examples:
        >>> nnts.TorusNNTS(jnp.ones((32, 5, 5)))  # One density of three angles.
        TorusNNTS(order=(31, 4, 4), period=(2π, 2π, 2π))
        >>> nnts.TorusNNTS(jnp.ones((32, 5, 5)), period=(2 * jnp.pi,) * 2)
        TorusNNTS(order=(4, 4), period=(2π, 2π), batch_shape=(32,))
        >>> dist = nnts.TorusNNTS([[1, 0], [0, 1]], period=360)  # 1 + cos(θ₁ + θ₂)
        >>> print(dist.moment((1, 1)).real.round(3))
        0.5
        >>> print(dist.conditional(0, 90).mean_direction().round(1))
        270.0
    """


class TorusMixture(_OnTorus, Mixture):
    """A sum of squares, and so a mixture of `TorusNNTS` densities, with their methods.

    A fit with ``rank`` makes it, and so does `TorusNNTS.marginal`.

    Args:
        c: Complex, ``(..., components, M_1 + 1, …, M_d + 1)``, of any nonzero scale. A
            component's share of the squared norm is its weight.
        period: As for `TorusNNTS`; as a number, every axis but the first is an angle.

    Examples:
        >>> pair = nnts.TorusNNTS(jnp.ones((2, 2, 4))).marginal((0, 1))
        >>> print(pair.weights.round(2), pair.components)
        [0.25 0.25 0.25 0.25] TorusNNTS(order=(1, 1), period=(2π, 2π), batch_shape=(4,))
    """

    _square_axes = 1

    @property
    def components(self) -> TorusNNTS:
        """The components along the last batch axis; uniform if their weight is zero."""
        return TorusNNTS._unchecked(self._units(), self.period)
