"""What every distribution shares: being a pytree, and taking angles in any unit."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxnnts import _checks as checks
from jaxnnts._arrays import take_rows, unsharded
from jaxnnts._checks import ArrayLike
from jaxnnts._models.fourier import TURN
from jaxnnts._models.observations import cast_angles

Shape = int | Sequence[int]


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

    def __getitem__(self, index: Any) -> Self:
        """Part of a batch."""
        return self._unchecked(take_rows(self.c, self.batch_shape, index), self.period)

    def __repr__(self) -> str:
        name = type(self).__name__
        if not hasattr(self.c, "shape"):  # Tree maps may put anything in the leaf.
            return f"{name}({self.c!r})"
        batch = f", batch_shape={self.batch_shape}" if self.batch_shape else ""
        order = getattr(self, "order", None)
        return f"{name}(order={order}, period={show_period(self.period)}{batch})"

    def _angles(self, name: str, x: ArrayLike, event: tuple[int, ...] = ()) -> Array:
        """``x`` in the precision of ``c``, broadcast against the batch."""
        x = checks.as_array(name, x)
        split = x.ndim - len(event)
        if split < 0 or x.shape[split:] != event:
            raise ValueError(f"{name} must have shape (..., {event[0]}), not {x.shape}")
        shape = checks.broadcast(**{name: x.shape[:split]}, batch=self.batch_shape)
        return jnp.broadcast_to(self._cast(x), shape + event)

    def _cast(self, x: checks.AnyArray) -> checks.AnyArray:
        return cast_angles(x, self.period, self._dtype)

    def _uniforms(self, key: Array, shape: Shape, event: tuple[int, ...] = ()) -> Array:
        sizes = shape if isinstance(shape, Sequence) else (shape,)
        shape = tuple(checks.integer("shape", size) for size in sizes)
        if key is None:
            raise TypeError("sampling needs a key, such as jax.random.key(0)")
        key, full = checks.random_key(key), shape + self.batch_shape + event
        return jax.random.uniform(key, full, self._dtype)

    def _levels(self, q: ArrayLike) -> Array:
        q = checks.as_array("q", q)
        checks.require((q >= 0) & (q <= 1), "q", q, "is {value}, outside [0, 1]")
        shape = checks.broadcast(q=q.shape, batch=self.batch_shape)
        return jnp.broadcast_to(q.astype(self._dtype), shape)


def show_period(period: float | tuple[float, ...]) -> str:
    if isinstance(period, tuple):
        return f"({', '.join(map(show_period, period))})"
    return {TURN: "2π", TURN / 2: "π"}.get(period, f"{period:g}")


def wrap(x: Array, period: Any) -> Array:
    """Reduce to ``[0, period)``; ``%`` alone can round up to the period."""
    x = x % period
    return jnp.where(x >= period, x - period, x)


def looping(f: Callable[..., Array]) -> Callable[..., Array]:
    """Compile a function of arrays that has loops over whole batches."""
    compiled = jax.jit(f)
    return lambda *arrays: compiled(*map(unsharded, arrays))


def per_vector(f: Callable[..., Array]) -> Callable[..., Array]:
    """Compile a function of single vectors, and map it over their leading axes."""

    def mapped(*vectors: Array) -> Array:
        batch = jnp.broadcast_shapes(*(v.shape[:-1] for v in vectors))
        g = f
        for _ in batch:
            g = jax.vmap(g)
        return g(*(jnp.broadcast_to(v, batch + v.shape[-1:]) for v in vectors))

    return looping(mapped)
