"""The part of a distribution that JAX's transformations see."""

from typing import Self

import jax
from jax import Array
from jaxtyping import Complex, Float, PyTree

from jaxnnts._base.exporting import exportable

Period = float | tuple[float, ...]
PerRow = Float[Array, "*batch"]  # One number for each distribution of a batch.
Vectors = Complex[Array, "*batch N"]  # One vector for each.
Reals = Float[Array, "*shape"]  # Any shape that the batch broadcasts to.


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
