"""NNTS densities in NumPyro models. Needs the ``numpyro`` extra."""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxnnts import _checks as checks
from jaxnnts._arrays import normalize_safely, to_complex
from jaxnnts._distributions import circle
from jaxnnts._series.fourier import TURN

try:
    import numpyro
    from numpyro.distributions import (
        Distribution,
        ImproperUniform,
        Normal,
        biject_to,
        constraints,
    )
    from numpyro.infer.reparam import Reparam
except ImportError as error:
    raise ImportError(
        "jaxnnts.numpyro needs NumPyro: run `pip install numpyro`, "
        'or `pip install ".[numpyro]"` in the checkout'
    ) from error

__all__ = ["NNTS", "CircularReparam", "prior"]


class _Periodic(constraints.interval, constraints.ParameterFreeConstraint):
    """One period about zero, which also admits its copies. Mixtures accept it."""

    def __call__(self, x: Any) -> Array:
        return jnp.isfinite(x)

    def tree_flatten(self) -> Any:
        return (), ((), vars(self))


@biject_to.register(_Periodic)
def _to_period(support: _Periodic) -> Any:
    return biject_to(constraints.interval(support.lower_bound, support.upper_bound))


class NNTS(Distribution):
    """`jaxnnts.NNTS` as a NumPyro distribution.

    Observed angles may be in either convention, ``[−π, π]`` or ``[0, 2π)``, or be any
    real number. Draws follow NumPyro's, ``[−period/2, period/2)``, and ``cdf`` starts
    at ``−period/2``. For a latent angle, use `CircularReparam`.

    In radians its support is NumPyro's ``circular``, which NumPyro's mixtures enforce:
    they give −inf above π. Pass ``validate_args=False`` to the mixture, or wrap the
    angles into ``[−π, π]``. Mixtures of any other period take either convention.

    Args:
        c: Complex, ``(..., order + 1)``, of any nonzero scale.
        period: One full turn.
        validate_args: As for any NumPyro distribution.

    Examples:
        >>> dist = nnts.numpyro.NNTS([1, 1j])
        >>> print(jnp.isclose(dist.log_prob(-1.0), dist.log_prob(2 * jnp.pi - 1)))
        True
    """

    arg_constraints: ClassVar[dict[str, Any]] = {
        "c": constraints.independent(constraints.complex, 1)
    }
    reparametrized_params: ClassVar[list[str]] = ["c"]
    pytree_data_fields = ("c",)
    pytree_aux_fields = ("period",)

    def __init__(
        self, c: ArrayLike, period: float = TURN, *, validate_args: bool | None = None
    ) -> None:
        dist = circle.NNTS(c, period)
        self.c, self.period = dist.c, dist.period
        super().__init__(batch_shape=dist.batch_shape, validate_args=validate_args)

    @property
    def _dist(self) -> circle.NNTS:
        return circle.NNTS._unchecked(self.c, self.period)

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> Any:
        if self.period == TURN:
            return constraints.circular
        return _Periodic(-self.period / 2, self.period / 2)

    @property
    def has_rsample(self) -> bool:
        return True

    @property
    def mean(self) -> Array:
        """The mean direction."""
        return self._centred(self._dist.mean_direction())

    @property
    def variance(self) -> Array:
        """The circular variance, ``1 − R``."""
        return 1 - self._dist.resultant_length()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._centred(self._dist.sample(key, sample_shape))

    def log_prob(self, value: ArrayLike, intermediates: Any = None) -> Array:
        # Not validated against the support, which would refuse the other convention.
        return self._dist.log_prob(value)

    def cdf(self, value: Any) -> Array:
        return self._dist.rotate(self.period / 2).cdf(jnp.add(value, self.period / 2))

    def icdf(self, q: ArrayLike) -> Array:
        return self._dist.rotate(self.period / 2).quantile(q) - self.period / 2

    def entropy(self) -> Array:
        return self._dist.entropy()

    def _validate_sample(self, value: Any) -> Array:
        return jnp.isfinite(value)

    def _centred(self, x: Array) -> Array:
        return jnp.where(x >= self.period / 2, x - self.period, x)


class CircularReparam(Reparam):
    """NumPyro's ``CircularReparam`` for any period; its own takes only radians.

    The sampler then moves on the whole line, and meets no wall at half a period.

    Examples:
        >>> import numpyro
        >>> @numpyro.handlers.reparam(config={"hour": nnts.numpyro.CircularReparam()})
        ... def model():
        ...     return numpyro.sample("hour", nnts.numpyro.NNTS([1, 1], period=24))
        >>> print(numpyro.handlers.substitute(model, {"hour_unwrapped": 30.0})())
        6.0
    """

    def __call__(self, name: str, fn: Any, obs: Any) -> tuple[None, Array]:
        support = getattr(fn.support, "base_constraint", fn.support)
        periodic = support is constraints.circular or isinstance(support, _Periodic)
        if obs is not None or not periodic:
            raise ValueError(
                f"CircularReparam is for a latent angle, and {name!r} is not"
            )
        line = ImproperUniform(constraints.real, fn.batch_shape, fn.event_shape)
        half, free = support.upper_bound, numpyro.sample(f"{name}_unwrapped", line)
        angle = jnp.remainder(free + half, 2 * half) - half
        numpyro.factor(f"{name}_factor", fn.log_prob(angle))
        return None, angle


def prior(name: str, order: int, *, decay: float = 0.0) -> Array:
    """Draw unit-norm coefficients ``(order + 1,)`` inside a NumPyro model.

    The site ``name`` holds independent normals for the real and then the imaginary
    parts, so that NUTS and SVI see no constraint; ``name + "_unit"`` records ``c``.
    Many ``c`` give one density, so judge a posterior by its densities.

    Args:
        name: The name of the sample site.
        order: The highest frequency.
        decay: ``c_k`` has scale ``(1 + k)^−decay``. At 0 the prior is uniform on the
            sphere; larger values favour smooth densities. All are rotation-invariant.

    Examples:
        >>> import numpyro
        >>> def model(theta):
        ...     c = nnts.numpyro.prior("c", order=2)
        ...     numpyro.sample("theta", nnts.numpyro.NNTS(c), obs=theta)
        >>> predictive = numpyro.infer.Predictive(model, num_samples=5)
        >>> predictive(jax.random.key(0), None)["c_unit"].shape
        (5, 3)
    """
    k = jnp.arange(checks.integer("order", order) + 1, dtype=float)
    scales = jnp.tile((1 + k) ** -decay, 2)
    parts: Any = numpyro.sample(
        name, Normal(jnp.zeros_like(scales), scales).to_event(1)
    )
    # Zero has no direction, yet some strategies start there: let it be uniform.
    zero = (parts == 0).all(-1, keepdims=True)
    parts += jnp.where(
        zero, jnp.broadcast_to(jnp.eye(1, scales.size)[0], parts.shape), 0
    )
    c: Any = numpyro.deterministic(f"{name}_unit", normalize_safely(to_complex(parts)))
    return c
