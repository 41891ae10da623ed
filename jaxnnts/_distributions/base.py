"""What every distribution shares: being a pytree, and taking angles in any unit."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._arrays import abs2, scale, take_rows, unsharded
from jaxnnts._checks import AnyArray
from jaxnnts._devices import Device, from_host, home
from jaxnnts._execution.compiling import program
from jaxnnts._exporting import exportable
from jaxnnts._series.fourier import TURN

Shape = int | Sequence[int]
F = TypeVar("F", bound=Callable[..., Any])

# Arrays times their order, below which work ends sooner unoptimised.
_NOT_WORTH_OPTIMISING = 2**14


class Distribution:
    """Coefficients ``c``, the one leaf, with a static ``period``.

    Attributes:
        c: Complex coefficients of unit norm; leading axes are a batch.
        period: One full turn in the caller's unit.
    """

    c: Array
    period: Any

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda self: ([(jax.tree_util.GetAttrKey("c"), self.c)], self.period),
            lambda period, leaves: cls._unchecked(next(iter(leaves)), period),
        )
        if cls.__module__.startswith("jaxnnts."):  # A user's names could clash.
            exportable(cls)

    @classmethod
    def _unchecked(cls, c: Any, period: Any) -> Self:
        self = object.__new__(cls)
        self.c, self.period = c, period
        return self

    @property
    def _ndim(self) -> int:
        """How many trailing axes of ``c`` make one distribution."""
        return 1

    @property
    def _dtype(self) -> np.dtype:
        return checks.float_dtype(self.c)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of ``c``."""
        return self.c.shape[: self.c.ndim - self._ndim]

    def prob(self, x: ArrayLike, /) -> Array:
        """The density at ``x``."""
        raise NotImplementedError

    def _prob(self, x: Array, /) -> Array:
        """The same, of points that `_angles` has laid out."""
        raise NotImplementedError

    def sample(self, key: Array, shape: Shape = ()) -> Array:
        """Exact draws."""
        raise NotImplementedError

    def __getitem__(self, index: object) -> Self:
        """Part of a batch."""
        return self._unchecked(take_rows(self.c, self.batch_shape, index), self.period)

    def __repr__(self) -> str:
        name = type(self).__name__
        if not hasattr(self.c, "shape"):  # Tree maps may put anything in the leaf.
            return f"{name}({self.c!r})"
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        order = getattr(self, "order", None)
        return f"{name}(order={order}, period={show_period(self.period)}{batch})"

    def _angles(self, name: str, x: ArrayLike) -> Array:
        """``x`` in the precision of ``c``, broadcast against the batch."""
        x, event = checks.as_array(name, x), self._event_shape
        split = x.ndim - len(event)
        if split < 0 or x.shape[split:] != event:
            raise ValueError(f"{name} must have shape (..., {event[0]}), not {x.shape}")
        shape = checks.broadcast(**{name: x.shape[:split]}, batch=self.batch_shape)
        return checks.namespace(x).broadcast_to(self._cast(x), shape + event)

    def _cast(self, x: AnyArray) -> AnyArray:
        return checks.cast_angles(x, self.period, self._dtype)

    def _sample(self, key: Array, shape: Shape) -> Array:
        sizes = shape if isinstance(shape, Sequence) else (shape,)
        shape = tuple(checks.integer("shape", size) for size in sizes)
        if key is None:
            raise TypeError("sampling needs a key, such as jax.random.key(0)")
        return _draw(self, checks.random_key(key), shape=shape + self.batch_shape)

    @property
    def _event_shape(self) -> tuple[int, ...]:
        return ()

    def _from_uniforms(self, u: Array) -> Array:
        """Draws, from as many independent uniform numbers."""
        raise NotImplementedError

    def _prominence(self, value: ArrayLike) -> AnyArray:
        """Broadcast against the batch, with a last axis of one."""
        least = checks.as_array("prominence", value)
        checks.require(least >= 0, "prominence", least, "is {value}, not 0 or more")
        shape = checks.broadcast(prominence=least.shape, batch=self.batch_shape)
        xp = checks.namespace(least)
        return xp.broadcast_to(least.astype(self._dtype), shape)[..., None]

    def _levels(self, q: ArrayLike, name: str = "q") -> Array:
        q = checks.as_array(name, q)
        checks.require((q >= 0) & (q <= 1), name, q, "is {value}, outside [0, 1]")
        shape = checks.broadcast(**{name: q.shape}, batch=self.batch_shape)
        return checks.namespace(q).broadcast_to(q.astype(self._dtype), shape)


class Mixture(Distribution):
    """A sum of squares, whose vectors lie along the first of its own axes."""

    @property
    def weights(self) -> Array:
        """The probability of each component, ``(..., components)``."""
        return abs2(self.c).sum(tuple(range(1 - self._ndim, 0)))

    @property
    def _units(self) -> Array:
        """Each vector at unit norm; that of the uniform density if it is zero."""
        ndim = self._ndim - 1
        mass = self.weights.reshape(self.weights.shape + (1,) * ndim)
        uniform = jnp.zeros_like(self.c).at[..., *[0] * ndim].set(1)
        c = scale(self.c, jnp.where(mass == 0, 1, mass) ** -0.5)
        return jnp.where(mass == 0, uniform, c)


def unit_coefficients(c: ArrayLike, ndim: int = 1) -> Array:
    """A caller's ``c``, checked and normalised, on its own device."""
    unit = checks.unit_vectors(checks.coefficients("c", c, ndim), ndim)
    return unit if isinstance(unit, Array) else jax.device_put(unit, home(c))


def show_period(period: float | tuple[float, ...]) -> str:
    if isinstance(period, tuple):
        return f"({', '.join(map(show_period, period))})"
    return {TURN: "2π", TURN / 2: "π"}.get(period, f"{period:g}")


def compiled(f: F) -> F:
    """Compile a function of distributions and arrays whole.

    Eager JAX would compile each operation in it. Periods go in as numbers, so that a
    new one is no new compilation; ``f`` must not return a distribution.
    """

    def call(kinds: tuple[Any, ...], static: tuple[Any, ...], *arguments: Any) -> Any:
        pairs = zip(kinds, arguments, strict=True)
        return f(*(k._unchecked(*a) if k else a for k, a in pairs), **dict(static))

    call.__name__ = f.__name__

    @functools.wraps(f)
    def whole(*arguments: Any, **static: Any) -> Any:
        kinds = tuple(
            type(a) if isinstance(a, Distribution) else None for a in arguments
        )
        values = [
            (a.c, a.period) if k else a for k, a in zip(kinds, arguments, strict=True)
        ]
        sizes = [getattr(leaf, "size", 1) for leaf in jax.tree.leaves(values)]
        width = jax.tree.leaves(values)[0].shape[-1]
        work = max(*sizes, math.prod(static.get("shape", ()))) * width
        jitted = program(call, (0, 1), Device.current(), work > _NOT_WORTH_OPTIMISING)
        with from_host():
            return jitted(kinds, tuple(static.items()), *values)

    return cast(F, whole)


def looping(f: F) -> F:
    """`compiled`, for a function with loops over whole batches."""
    whole = compiled(f)

    @functools.wraps(f)
    def gathered(*arguments: Any, **static: Any) -> Any:
        return whole(*jax.tree.map(unsharded, arguments), **static)

    return cast(F, gathered)


def per_vector(f: Callable[..., Array], *vectors: AnyArray) -> Array:
    """Map a function of single vectors over their leading axes."""
    batch = jnp.broadcast_shapes(*(v.shape[:-1] for v in vectors))
    if math.prod(batch) == 1:  # A loop is traced several times over under vmap.
        result = f(*(v.ravel() for v in vectors))
        return result.reshape(batch + result.shape)
    for _ in batch:
        f = jax.vmap(f)
    return f(*(jnp.broadcast_to(v, batch + v.shape[-1:]) for v in vectors))


@looping
def _draw(dist: Distribution, key: Array, *, shape: tuple[int, ...]) -> Array:
    u = jax.random.uniform(key, shape + dist._event_shape, dist._dtype)
    return dist._from_uniforms(u)
