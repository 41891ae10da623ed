"""What gives every distribution, and each of its methods, one behaviour under JAX."""

import functools
import math
from collections.abc import Callable
from typing import Literal, Self, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Complex, Float, PyTree, Shaped

from jaxnnts._base.arrays import AnyArray, abs2, normalize, spoiled, with_stand_in
from jaxnnts._base.devices import from_host
from jaxnnts._base.exporting import exportable
from jaxnnts._batch.device import program
from jaxnnts._batch.meshes import on_own_rows

Period = float | tuple[float, ...]
PerRow = Float[Array, "*batch"]  # One number for each distribution of a batch.
Vectors = Complex[Array, "*batch N"]  # One vector for each.
Reals = Float[Array, "*shape"]  # Any shape that the batch broadcasts to.

F = TypeVar("F", bound=Callable[..., object])

# Arrays times their order, below which work ends sooner unoptimised.
_NOT_WORTH_OPTIMISING = 2**14
_HARMLESS = 0.5  # As an angle, a probability, a coordinate or a network's output.


class Coefficients:
    """A pytree whose one leaf is ``c``, with a static ``period``.

    Attributes:
        c: Complex coefficients; leading axes are a batch. They start at unit norm. An
            optimizer may change the norm, and no method depends on it.
        period: One full turn in the caller's unit.
    """

    c: Complex[Array, "..."]
    period: Period

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(
            cls,
            lambda self: ([(jax.tree_util.GetAttrKey("c"), self.c)], self.period),
            lambda period, leaves: cls._unchecked(next(iter(leaves)), period),
        )
        if cls.__module__.startswith("jaxnnts."):  # A user's names could clash.
            exportable(cls)

    @classmethod
    def _unchecked(cls, c: PyTree, period: Period) -> Self:
        self = object.__new__(cls)
        self.c, self.period = c, period
        return self

    def _like(self, c: PyTree) -> Self:
        """One of the same kind and period."""
        return self._unchecked(c, self.period)

    @property
    def _ndim(self) -> int:
        """How many trailing axes of ``c`` make one distribution."""
        return 1

    def _in_family(self, c: Complex[Array, "*shape"]) -> Complex[Array, "*shape"]:
        """``c``, without any part that would take the density out of its family."""
        return c

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of ``c``, along which there are separate distributions."""
        return self.c.shape[: self.c.ndim - self._ndim]

    @property
    def event_shape(self) -> tuple[int, ...]:
        """The shape of one draw: ``()`` for an angle, and ``(3,)`` for a direction."""
        return ()


def compiled(f: F) -> F:
    """Compile a function of distributions and arrays whole; its keywords are static.

    Eager JAX would compile each operation in it. Periods go in as numbers, so that a
    new one is no new compilation; ``f`` must not return a distribution.
    """

    def call(
        kinds: tuple[type[Coefficients] | None, ...], static: tuple, *arguments: PyTree
    ) -> PyTree:
        pairs = zip(kinds, arguments, strict=True)
        return f(*(k._unchecked(*a) if k else a for k, a in pairs), **dict(static))

    call.__name__ = f.__name__

    @functools.wraps(f)
    def whole(*arguments: PyTree, **static: PyTree) -> PyTree:
        kinds = [type(a) if isinstance(a, Coefficients) else None for a in arguments]
        pairs = zip(kinds, arguments, strict=True)
        values = [(a.c, a.period) if kind else a for kind, a in pairs]
        sizes = [getattr(leaf, "size", 1) for leaf in jax.tree.leaves(values)]
        width = jax.tree.leaves(values)[0].shape[-1]
        work = max(*sizes, math.prod(static.get("shape", ()))) * width
        jitted = program(call, (0, 1), None if work > _NOT_WORTH_OPTIMISING else 0)
        with from_host():
            return jitted(tuple(kinds), tuple(static.items()), *values)

    return cast(F, whole)


def batched(*own: int | Literal["point"]) -> Callable[[F], F]:
    """Compile a function that treats each row of a batch by itself.

    The function may count on three things. Each distribution has unit norm. Every
    number is finite: a bad row is given a stand-in, and its results become NaN in a way
    that a loss can mask out. And no array is sharded: each device has its own rows.

    Args:
        *own: For each argument that is not a distribution, how many of its trailing
            axes are not the batch's, or ``"point"`` if they are the ``event_shape``.
            Each result must start with the axes of the batch.
    """

    def decorate(f: F) -> F:
        @functools.wraps(f)
        def checked(*arguments: PyTree, **static: PyTree) -> PyTree:
            counts = (len(arguments[0].event_shape) if n == "point" else n for n in own)
            sizes = [
                a._ndim if isinstance(a, Coefficients) else next(counts)
                for a in arguments
            ]

            def local(*arrays: Array) -> PyTree:
                pairs = map(_made_safe, arguments, arrays, sizes)
                safe, flags = zip(*pairs, strict=True)
                bad = functools.reduce(jnp.logical_or, jnp.broadcast_arrays(*flags))
                return jax.tree.map(lambda a: _spoiled_rows(a, bad), f(*safe, **static))

            arrays = [a.c if isinstance(a, Coefficients) else a for a in arguments]
            return on_own_rows(local, arrays, sizes)

        return cast(F, compiled(checked))

    return decorate


def _made_safe(
    argument: PyTree, array: Array, ndim: int
) -> tuple[PyTree, Bool[Array, "*batch"]]:
    """The argument, rebuilt from its ``array``, and which of its rows were bad."""
    axes, widened = tuple(range(-ndim, 0)), (..., *[None] * ndim)
    if isinstance(argument, Coefficients):
        batch, size = argument.batch_shape, math.prod(array.shape[-ndim:])
        c = argument._in_family(array).reshape(*array.shape[:-ndim], size)
        mass = abs2(lax.stop_gradient(c)).sum(-1)
        bad = ~((mass > 0) & (mass < jnp.inf))
        uniform = np.eye(1, size, dtype=mass.dtype).reshape((1,) * len(batch) + (size,))
        unit = normalize(with_stand_in(c, bad[..., None], uniform)).reshape(array.shape)
        return argument._like(unit), bad
    bad = ~jnp.isfinite(array).all(axes)
    if array.dtype.kind not in "fc":
        return array, bad
    return with_stand_in(array, bad[widened], _HARMLESS), bad


def _spoiled_rows(
    result: Shaped[Array, "*shape"], bad: Bool[Array, "..."]
) -> Shaped[Array, "*shape"]:
    """NaN in the rows that are ``bad``, or False if it holds flags."""
    bad = bad[..., *[None] * (result.ndim - bad.ndim)]
    return result & ~bad if result.dtype == bool else spoiled(result, bad)


def per_vector(f: Callable[..., PyTree], *vectors: AnyArray) -> PyTree:
    """Map a function of single vectors over their leading axes."""
    batch = jnp.broadcast_shapes(*(v.shape[:-1] for v in vectors))
    if math.prod(batch) == 1:  # A loop is traced several times over under vmap.
        result = f(*(v.ravel() for v in vectors))
        return jax.tree.map(lambda a: a.reshape(batch + a.shape), result)
    for _ in batch:
        f = jax.vmap(f)
    return f(*(jnp.broadcast_to(v, batch + v.shape[-1:]) for v in vectors))
