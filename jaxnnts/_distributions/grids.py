"""Level sets and peaks in several dimensions, found on a grid."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import AnyArray, Scalar
from jaxnnts._batch.chunks import chunked_map, lanes
from jaxnnts._distributions.base import Distribution
from jaxnnts._distributions.methods import Reals, batched
from jaxnnts._series import peaks, univariate

_MOST_CLIMBS = 512
_GRID = 2**18  # Points, unless the order needs more.
_COPIES = 16  # About how many arrays of a grid's size the work on it holds.
POINTS_FOR_MODES = 16  # To a wave.
Places = Int[Array, " peaks"]  # In the flattened grid.
Offsets = Float[Array, "*tries peaks d"]  # From those places, in cells.


class OnGrid(Distribution):
    """A distribution of several coordinates, whose level sets are found on a grid."""

    def contour_level(self, mass: ArrayLike) -> Reals:
        """The density above which ``mass`` of the probability lies.

        It is found on a grid of about 260,000 points, or more at a high order, so the
        mass above it is right to about 0.003. ``mass`` broadcasts against the batch.

        Examples:
            >>> dist = nnts.TorusNNTS([[1], [1]], period=1)  # 1 + cos θ₁
            >>> print(dist.contour_level(0.818).round(1))
            1.0
        """
        return self._contour_level(self._levels(mass, "mass"))

    def _grid(self) -> tuple[Float[Array, "*#grid"], Float[Array, "*#grid"]]:
        """Of one distribution: its density on a grid, and the volumes up to a scale."""
        raise NotImplementedError

    @property
    def _footprint(self) -> int:
        """About how many numbers the work on one distribution's grid holds."""
        size = math.prod(self.c.shape[len(self.batch_shape) :])
        return _COPIES * max(_GRID, 4 * size)

    def _each(
        self, f: Callable[[Self, Array], Array], x: Array, numbers: int = 0
    ) -> Array:
        """``f`` of one distribution and its rows ``(m, k)`` of ``x``, ``(..., k)``.

        ``x`` is broadcast against the batch, but no distribution is ever repeated.
        If ``f`` makes a large grid even at a low order, say how many ``numbers`` it
        holds.
        """
        shape, own = x.shape[:-1], self.c.shape[len(self.batch_shape) :]
        batch = (1,) * (len(shape) - len(self.batch_shape)) + self.batch_shape
        axes = [axis for axis, size in enumerate(batch) if size != 1]
        c, moved = self.c.reshape(-1, *own), jnp.moveaxis(x, axes, range(len(axes)))
        points = moved.reshape(len(c), math.prod(shape) // max(len(c), 1), x.shape[-1])
        most = lanes(max(numbers, 4 * _COPIES * math.prod(own)))
        found = chunked_map(
            lambda row: f(self._like(row[0]), row[1]), (c, points), most
        )
        found = found.reshape(moved.shape[:-1] + found.shape[2:])
        return jnp.moveaxis(found, range(len(axes)), axes)

    @batched(0)
    def _contour_level(self, mass: Reals) -> Reals:
        def one(
            dist: OnGrid, mass: Float[Array, "levels 1"]
        ) -> Float[Array, " levels"]:
            above, values = univariate.mass_profile(*dist._grid())
            # In two strides, since the search in `jnp.interp` is a long loop.
            side = math.isqrt(above.size) + 1
            start, steps = jnp.zeros_like(mass, int), jnp.arange(1, side)[None]
            for stride in (side, 1):
                tried = above.at[start + stride * steps].get(mode="clip")
                start += stride * (tried < mass).sum(1, keepdims=True)
            ends = jnp.hstack([start, start + 1]).clip(max=above.size - 1)
            return jax.vmap(jnp.interp)(mass[:, 0], above[ends], values[ends])

        return self._each(one, jnp.asarray(mass)[..., None], self._footprint)


class Terrain(NamedTuple):
    """One density, laid out for a search of its peaks.

    Attributes:
        values: On a grid, in multiples of the uniform density.
        poles: Whether it is that of a sphere, and not of a torus.
        point: From flat places ``(K,)`` and offsets ``(..., K, d)`` in cells.
        height: The density at points ``(n, ·)``, up to a scale.
        embedded: Points in coordinates without a seam, whose unit is about a cell.
    """

    values: Float[Array, "*grid"]
    poles: bool
    point: Callable[[Places, Offsets], Array]
    height: Callable[[Array], Array]
    embedded: Callable[[Array], Array]


class WithModes(OnGrid):
    """A distribution that is smooth everywhere, so that its peaks can be climbed."""

    def modes(
        self, prominence: ArrayLike | None = None, *, count: int = 32
    ) -> Float[Array, "*shape {count} _"]:
        """The highest local maxima, in order: ``(..., count, ·)``, padded with NaN.

        Each is a point as `prob` takes them; of an axis, its end with ``z ≥ 0``. They
        are found on a grid and then polished, so a shoulder that barely rises may be
        missed. A ridge of even height has no isolated maximum, and gives none. At most
        the grid's 512 highest peaks are polished, and a long ridge can take up all of
        those; a small ``prominence`` then finds the peaks below it, unless it is level.

        Args:
            prominence: Keep only the peaks that rise this much, in multiples of the
                uniform density, above the pass that joins them to a higher one, as
                measured on the grid. The highest is always kept.
            count: The most to give.

        Examples:
            >>> dist = nnts.TorusNNTS([[1, -1j], [-1, 1j]], period=360)
            >>> print(dist.modes(count=2).round())
            [[180.  90.]
             [ nan  nan]]
        """
        count = checks.integer("count", count, 1, _MOST_CLIMBS)
        least = self._prominence(0 if prominence is None else prominence)
        return self._modes(least, count=count)

    def _terrain(self) -> Terrain:
        raise NotImplementedError

    def _named(self, points: Float[Array, "peaks d"]) -> Float[Array, "peaks d"]:
        """Each point in the one way that it is given to a caller."""
        raise NotImplementedError

    @batched(1)
    def _modes(
        self, least: Float[AnyArray, "*shape 1"], *, count: int
    ) -> Float[Array, "*shape {count} _"]:
        def one(dist: WithModes, least: Float[Array, "levels 1"]) -> Array:
            terrain = dist._terrain()
            values = lax.stop_gradient(terrain.values)
            # A slanting ridge has many peaks on a grid, which all climb to a few.
            climbs = min(_MOST_CLIMBS, 2 * dist.c.size, values.size)

            def height(places: Places, offsets: Offsets) -> Array:
                points = terrain.point(places, offsets)
                found = terrain.height(points.reshape(-1, points.shape[-1]))
                return found.reshape(offsets.shape[:-1])

            def search(least: Scalar) -> Float[Array, "count _"]:
                places, kept = peaks.on_grid(values, terrain.poles, least, climbs)
                start = jnp.zeros((climbs, values.ndim), values.dtype)
                about = functools.partial(height, places)
                offsets, heights, isolated = peaks.polished(about, start)
                points = dist._named(terrain.point(places, offsets))
                apart = terrain.embedded(points)
                best, exists = peaks.distinct(heights, kept & isolated, apart, count)
                return jnp.where(exists[:, None], points[best], jnp.nan)

            return chunked_map(search, least[:, 0], lanes(4 * values.size, on_cpu=1))

        return self._each(one, jnp.asarray(least), self._footprint)


def grid_sizes(order: Sequence[int], most: int = 128) -> list[int]:
    """Points on each axis: up to ``most`` to a wave, and enough to integrate one."""
    each = (_GRID / math.prod(m + 1 for m in order)) ** (1 / len(order))
    return [int(min(max(each, 2), most) * (m + 1)) + 1 for m in order]
