"""Densities of directions in space: sums of squares of spherical harmonics."""

import math
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Complex, Float
from numpy.typing import ArrayLike

from jaxnnts._base import checks, loops
from jaxnnts._base.arrays import (
    TURN,
    AnyArray,
    Scalar,
    abs2,
    cis,
    epsilon,
    matmul,
    norm,
    normalize,
    scale,
    spoiled,
    with_stand_in,
)
from jaxnnts._base.devices import visible
from jaxnnts._batch.chunks import chunked_map, even, lanes
from jaxnnts._distributions import integrals
from jaxnnts._distributions.base import unit_coefficients
from jaxnnts._distributions.grids import (
    POINTS_FOR_MODES,
    Offsets,
    Places,
    Terrain,
    WithModes,
    grid_sizes,
)
from jaxnnts._distributions.methods import PerRow, Reals, batched
from jaxnnts._series import fourier, spherical, univariate
from jaxnnts._series.spherical import AREA

_DRAWS = 2**20  # Numbers in one block of them, unless the budget allows more.


class Directions(WithModes):
    """The density ``Σ_r |Σ c_r,lm Y_lm(v)|² / 4π`` per steradian, for ``‖v‖ = 1``.

    The ``Y_lm`` are real spherical harmonics of mean square one, each at the index
    ``l² + l + m``: ``1, √3·y, √3·z, √3·x`` and so on. It is a pytree, and a batch if
    ``c`` has further leading axes. `unit_vectors` makes its points from angles.

    Args:
        c: ``(..., squares, (order + 1)²)``, real or complex, of any nonzero scale.
        axial: Whether ``v`` and ``−v`` are one axis. Each square must then have only
            even degrees or only odd ones. The density is still over the whole sphere.

    Examples:
        >>> dist = nnts.Directions([[1, 0, 1, 0]])  # (1 + √3·z)² / 8π
        >>> print(dist.prob([1, 0, 0]).round(4), dist.resultant_length().round(3))
        0.0398 0.577
    """

    period: float  # Half a turn for axes, as on the circle.
    _space, _volume, _unit = "directions", AREA, ()
    _ndim = 2
    _coordinates = (
        integrals.from_pole_to_pole(lambda theta, n: fourier.waves(theta / TURN, n)),
        integrals.ANGLE,
    )

    def __init__(self, c: ArrayLike, axial: bool = False) -> None:
        self.c, self.period = unit_coefficients(c, 2), TURN / 2 if axial else TURN
        if (self.order + 1) ** 2 != self.c.shape[-1]:
            raise ValueError(
                f"c must have shape (..., squares, (order + 1)²), not {self.c.shape}"
            )
        if axial:
            used = visible(self.c) != 0
            odd = np.broadcast_to(spherical.degrees(self.order) % 2 == 1, used.shape)
            pure = ~((used & odd).any(-1) & (used & ~odd).any(-1))
            problem = "has both even and odd degrees, so its square is not axial"
            checks.require(pure, "c", pure, problem)

    @property
    def order(self) -> int:
        """The highest degree of the harmonics, ``L``."""
        return spherical.degree_of(self.c)

    @property
    def axial(self) -> bool:
        """Whether ``v`` and ``−v`` are one axis."""
        return self.period < TURN

    def prob(self, v: ArrayLike) -> Reals:
        """The density at unit vectors ``(..., 3)``.

        Above order 31 it is interpolated from a grid, so give many points in one call.
        Its root is then right to about 1e-11 of the greatest, or 1e-5 in float32.
        """
        return self._prob(self._points("v", v))

    def log_prob(self, v: ArrayLike) -> Reals:
        """The log of `prob`."""
        return self._log_prob(self._points("v", v))

    def mean_direction(self) -> Float[Array, "*batch 3"]:
        """The direction of ``E v``, ``(..., 3)``; NaN if that is zero.

        Of axes it is the principal one, the leading eigenvector of ``E vvᵀ``, with
        ``z ≥ 0``; NaN if none leads, as in an even girdle.

        Examples:
            >>> print(nnts.Directions([[1, 0, 1, 0]]).mean_direction()[2].round(3))
            1.0
        """
        return self._centre(axial=self.axial)[0]

    def resultant_length(self) -> PerRow:
        """``‖E v‖``: 0 for the uniform density, and near 1 for a narrow one.

        Of axes it is ``(3λ − 1)/2``, for the greatest eigenvalue ``λ`` of ``E vvᵀ``.
        """
        return self._centre(axial=self.axial)[1]

    def rotate(self, rotation: ArrayLike) -> "Directions":
        """The distribution of ``rotation @ v``, for rotations ``(..., 3, 3)``.

        Examples:
            >>> z_to_x = [[0, 0, 1], [0, 1, 0], [-1, 0, 0]]
            >>> dist = nnts.Directions([[1, 0, 1, 0]]).rotate(z_to_x)
            >>> print(dist.mean_direction()[0].round(3))
            1.0
        """
        if hasattr(rotation, "as_matrix"):  # SciPy's Rotation, or JAX's.
            rotation = rotation.as_matrix()
        r = checks.as_array("rotation", rotation, "fiu").astype(self.dtype)
        if r.shape[-2:] != (3, 3):
            raise ValueError(f"rotation must have shape (..., 3, 3), not {r.shape}")
        xp, identity = checks.namespace(r), np.eye(3, dtype=r.dtype)
        products = (r[..., None, :] * r[..., None, :, :]).sum(-1)
        sound = abs(products - xp.broadcast_to(identity, r.shape)).max((-1, -2)) < 1e-3
        checks.require(sound, "rotation", sound, "is not an orthogonal matrix")
        return self._like(self._rotated(self._broadcast("rotation", r, 2)))

    def __repr__(self) -> str:
        if not hasattr(self.c, "shape"):
            return super().__repr__()
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        return f"Directions(order={self.order}{', axial=True' * self.axial}{batch})"

    @property
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one draw, ``(3,)``."""
        return (3,)

    def _in_family(self, c: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
        """An axial square keeps its even or its odd degrees, whichever weigh more.

        The others then have no gradient, so an optimizer leaves the density axial.
        """
        odd = jnp.broadcast_to(spherical.degrees(self.order) % 2 == 1, c.shape)
        lead = jnp.where(odd, abs2(c), -abs2(c)).sum(-1, keepdims=True)
        stray = jnp.where(odd, lead <= 0, lead > 0)  # A row with NaN keeps it.
        return jnp.where(stray & self.axial, 0, c)

    def _cast(self, x: AnyArray) -> AnyArray:
        return x.astype(self.dtype)

    def _points(self, name: str, x: ArrayLike) -> Array:
        require_unit_length(name, v := checks.as_array(name, x))
        return self._angles(name, v)

    def _density(self, v: Float[Array, "*shape 3"]) -> Reals:
        zero = (v**2).sum(-1) == 0  # As padding may be.
        v = normalize(with_stand_in(v, zero[..., None]))
        heights = self._each(lambda dist, v: dist._height()(v), v)
        return spoiled(heights / AREA, zero)

    def _from_uniforms(self, u: Float[Array, "*shape 3"]) -> Float[Array, "*shape 3"]:
        return self._each(Directions._draws, u)

    @batched()
    def _centre(self, *, axial: bool) -> tuple[Float[Array, "*batch 3"], PerRow]:
        """The mean direction and the resultant length."""

        def one(dist: Directions, _: Array) -> Float[Array, "1 4"]:
            rows = spherical.grid_rows(2 * dist.order + 2)
            mass = dist._on_grid(rows) * spherical.grid_areas(rows, dist.dtype)
            v = spherical.grid_points(rows, dist.dtype).reshape(3, -1)
            weighted = v * mass.reshape(1, -1)
            if axial:
                return _principal_axis(matmul(weighted, v.T))[None]
            mean = weighted.sum(1)
            defined = (length := norm(lax.stop_gradient(mean))) > 100 * epsilon(v)
            mean = jnp.where(defined, mean, 1)
            direction = jnp.where(defined, normalize(mean), jnp.nan)
            return jnp.append(direction, jnp.where(defined, norm(mean), length))[None]

        both = self._each(one, jnp.zeros((*self.batch_shape, 1)))
        return both[..., :3], both[..., 3]

    @batched(2)
    def _rotated(self, rotations: Float[Array, "*shape 3 3"]) -> Complex[Array, "..."]:
        def one(dist: Directions, rotation: Float[Array, "9"]) -> Array:
            a = spherical.rotated(dist._amplitudes, rotation.reshape(3, 3))
            # Rounding must not give an axial square the degrees that it lacked.
            c = dist._in_family(lax.complex(*jnp.split(a, 2)))
            return normalize(c.ravel()).reshape(c.shape)

        def each(dist: Directions, rows: Float[Array, "m 9"]) -> Array:
            # Each point of a grid reads the nodes about it, for each amplitude.
            numbers = 8 * 144 * dist._amplitudes.size
            return chunked_map(lambda r: one(dist, r), rows, lanes(numbers, on_cpu=1))

        return self._each(each, rotations.reshape(*rotations.shape[:-2], 9))

    # The rest is for one distribution, while it is traced.

    @property
    def _amplitudes(self) -> Float[Array, "parts N"]:
        """The real sums whose squares add up to the density, ``(2·squares, N)``."""
        return jnp.concatenate([self.c.real, self.c.imag])

    def _separable(self) -> Complex[Array, "squares k k"]:
        """Each square as a trigonometric sum in colatitude and longitude."""
        spectra = spherical.spectra(self._amplitudes)
        whole = jnp.concatenate([spectra[:, ::-1, :0:-1].conj(), spectra], 2)
        real, imaginary = jnp.split(whole, 2)
        return real + 1j * imaginary

    def _heights_on(self, points: Sequence[Array]) -> Callable[[Array], Array]:
        """Real sums over the degree and then over ``m`` take a quarter of the time."""
        down, around = integrals.colatitude(points[0]), TURN * points[1]
        top = self.order
        m, degree = np.mgrid[-top : top + 1, : top + 1]
        exists, middle = abs(m) <= degree, degree * (degree + 1)
        meridian = jnp.stack([jnp.sin(down), 0 * down, jnp.cos(down)])
        along = spherical.table(meridian, top)[(middle + abs(m)) * exists]
        along *= exists[..., None].astype(down.dtype)
        turns = abs(m[:, :1]).astype(down.dtype) * around[None]
        waves = jnp.where(m[:, :1] < 0, jnp.sin(turns), jnp.cos(turns))

        def heights(c: Array) -> Array:
            a = self._like(c)._amplitudes[:, (middle + m) * exists]
            rings = jnp.einsum("rml,mlg->rgm", a, along, precision="highest")
            return (matmul(rings, waves) ** 2).sum(0)

        return heights

    def _height(self) -> Callable[[Array], Array]:
        """The density over the uniform one, as a function of ``(n, 3)``."""
        evaluate = spherical.evaluator(self._amplitudes)
        return lambda v: (evaluate(v.T) ** 2).sum(0)

    def _on_grid(self, rows: int) -> Float[Array, "{rows} 2*{rows}"]:
        """The same at the points of a grid."""

        def add(total: Array, a: Array) -> tuple[Array, None]:
            values = jax.vmap(lambda a: spherical.on_grid(a, rows))(a)
            return total + (values**2).sum(0), None

        count, size = self._amplitudes.shape
        width = even(count, lanes(4 * rows**2, on_cpu=1))
        padded = jnp.pad(self._amplitudes, [(0, -count % width), (0, 0)])
        start = jnp.zeros((rows, 2 * rows), self.dtype)
        return loops.scan(add, start, padded.reshape(-1, width, size))[0]

    def _rows(self, most: int) -> int:
        return spherical.grid_rows(grid_sizes((self.order, 2 * self.order), most)[0])

    def _grid(self) -> tuple[Float[Array, "rows columns"], Float[Array, "rows 1"]]:
        rows = self._rows(128)
        areas = jnp.asarray(spherical.grid_areas(rows, self.dtype))
        return self._on_grid(rows) / AREA, areas

    def _terrain(self) -> Terrain:
        rows = self._rows(POINTS_FOR_MODES)
        cell = np.pi / rows

        def point(places: Places, offsets: Offsets) -> Float[Array, "*tries peaks 3"]:
            row, column = (i.astype(offsets.dtype) for i in divmod(places, 2 * rows))
            down, around = cis((row + 0.5) * cell), cis(column * cell)

            def at(tilt: Complex[Array, " peaks"]) -> Float[Array, "peaks 3"]:
                flat = scale(around, tilt.imag)
                return jnp.stack([flat.real, flat.imag, tilt.real], -1)

            east = jnp.stack([-around.imag, around.real, 0 * row], -1)
            frame = jnp.stack([at(down), cell * at(1j * down), cell * east], -2)
            steps = jnp.concatenate([jnp.ones_like(offsets[..., :1]), offsets], -1)
            frames = jnp.broadcast_to(frame, (*steps.shape, 3))
            return normalize((steps[..., None] * frames).sum(-2))

        def embedded(v: Float[Array, "peaks 3"]) -> Float[Array, "peaks 12"]:
            products = (v[:, :, None] * v[:, None]).reshape(-1, 9)
            return jnp.concatenate([products, jnp.where(self.axial, 0, v)], 1) / cell

        values = self._on_grid(rows)
        return Terrain(values, True, point, self._height(), embedded)

    def _named(self, points: Float[Array, "peaks 3"]) -> Float[Array, "peaks 3"]:
        return jnp.where(self.axial & (points[..., 2:] < 0), -points, points)

    def _draws(self, u: Float[Array, "n 3"]) -> Float[Array, "n 3"]:
        """Invert the colatitude's distribution, and then the longitude's given that."""
        spectra, real = spherical.spectra(self._amplitudes), self.dtype
        k = np.arange(-self.order, self.order + 1, dtype=real)
        twice = np.where(k[self.order :] > 0, 2**0.5, 1).astype(real)
        rows = scale(spectra, twice[None, None]).swapaxes(1, 2).reshape(-1, k.size)
        # The integral of a sum of cosines times sin θ / 2 is another sum of cosines.
        r = jnp.pad(fourier.summed_autocorrelation(rows).real, (0, 2))
        terms = (r[:-2] - r[2:]) / (4 * np.arange(1, k.size + 1, dtype=real))
        waves = jnp.pad(terms, (1, 0)).astype(spectra.dtype)

        def cdf(theta: Reals) -> Reals:
            return 2 * terms.sum() - fourier.real_sum(waves, theta)

        def longitude(given: tuple[Scalar, Scalar]) -> Scalar:
            along = matmul(cis(k * given[0])[None, None], spectra)[:, 0]
            whole = jnp.concatenate([along[:, :0:-1].conj(), along], 1)
            r = fourier.summed_autocorrelation(whole)
            return univariate.draw(scale(r, 1 / r[0].real), given[1])

        colatitude = univariate.invert(cdf, u[:, 0], TURN / 2)
        at_once = max(_DRAWS // (each := len(spectra) * k.size), lanes(4 * each))
        around = cis(lax.map(longitude, (colatitude, u[:, 1]), batch_size=at_once))
        flat = scale(around, jnp.sin(colatitude))
        return jnp.stack([flat.real, flat.imag, jnp.cos(colatitude)], -1)


def require_three_coordinates(name: str, shape: tuple[int, ...]) -> None:
    if shape[-1:] != (3,):
        raise ValueError(
            f"{name} must hold unit vectors, (..., 3), but has shape {shape}: make "
            "them from angles with unit_vectors(longitude=..., latitude=...)"
        )


def require_unit_length(
    name: str, v: AnyArray, exempt: AnyArray | bool = False
) -> None:
    """Of vectors ``(..., 3)``, where they are concrete. NaN is left to the caller."""
    require_three_coordinates(name, v.shape)
    v = checks.for_checks(v)
    with np.errstate(over="ignore"):
        v = v.astype(checks.float_dtype(v), copy=False)
        length = (v[..., 0] ** 2 + v[..., 1] ** 2 + v[..., 2] ** 2) ** 0.5
    checks.require(
        ~(abs(length - 1) > spherical.LENGTH_SLACK) | exempt,
        name,
        length,
        "has length {value:.4g}, but must be a unit vector: divide by the length, or "
        "make it from angles with unit_vectors(longitude=..., latitude=...)",
    )


def _principal_axis(second_moments: Float[Array, "3 3"]) -> Float[Array, "4"]:
    """And its `Directions.resultant_length`; by squaring, which has derivatives."""

    def square(_: Array, power: Float[Array, "3 3"]) -> Float[Array, "3 3"]:
        return (new := matmul(power, power)) / new.trace()

    # Enough to part eigenvalues that differ by the root of rounding.
    times = 4 - int(math.log2(epsilon(second_moments)) / 2)
    power = loops.fori_loop(0, times, square, second_moments)
    axis = normalize(power[jnp.argmax(power.diagonal())])
    axis = jnp.where(axis[2] < 0, -axis, axis)
    axis = jnp.where((power**2).sum() > 0.99, axis, jnp.nan)
    return jnp.append(axis, 1.5 * (power * second_moments).sum() - 0.5)
