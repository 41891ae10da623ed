"""NNTS densities in NumPyro models. Needs the ``numpyro`` extra."""

import math
import warnings
from collections.abc import Callable
from typing import ClassVar, Self, cast

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from jaxnnts._base import checks
from jaxnnts._base.arrays import TURN, normalize_safely, to_complex
from jaxnnts._distributions import base, circle
from jaxnnts._distributions.directions import Directions
from jaxnnts._distributions.methods import Period
from jaxnnts._distributions.torus import TorusMixture, TorusNNTS

try:
    import numpyro
    from numpyro.distributions import (
        Chi2,
        ImproperUniform,
        Normal,
        biject_to,
        constraints,
        kl_divergence,
    )
    from numpyro.distributions.transforms import Transform
    from numpyro.infer.reparam import Reparam
except ImportError as error:
    raise ImportError(
        "jaxnnts.numpyro needs NumPyro: run `pip install numpyro`, "
        'or `pip install ".[numpyro]"` in the checkout'
    ) from error

__all__ = ["NNTS", "CircularReparam", "Distribution", "prior"]

# Of the χ² law of a latent point's squared distance. With fewer, NUTS diverges in the
# funnel at the origin. With more, a normal guide can cover only a part of the ring.
_FREEDOM = 5


class _Periodic(constraints.interval, constraints.ParameterFreeConstraint):
    """One period about zero, which also admits its copies. Mixtures accept it."""

    def __init__(self, period: Period) -> None:
        self.period = period
        half = np.divide(period, 2) if isinstance(period, tuple) else period / 2
        super().__init__(-half, half)

    def __call__(self, x: Array) -> Array:
        return jnp.isfinite(x)

    def tree_flatten(self) -> PyTree:
        return (), self.period

    @classmethod
    def tree_unflatten(cls, period: Period, _: object) -> Self:
        return cls(period)


class _LongitudeAndColatitude(constraints.ParameterFreeConstraint):
    """It has no map from the plane, since a density per steradian is not one there."""

    event_dim = 1

    def __call__(self, x: Array) -> Array:
        return jnp.isfinite(x).all(-1)


@biject_to.register(_Periodic)
def _to_period(support: _Periodic) -> Transform:
    # NumPyro says the same of an angle in radians.
    advice = "Consider using jaxnnts.numpyro.CircularReparam."
    warnings.warn(
        f"Continuous inference poorly handles circular sample sites. {advice}",
        stacklevel=2,
    )
    return biject_to(constraints.interval(support.lower_bound, support.upper_bound))


class Distribution(numpyro.distributions.Distribution):
    """Any of our distributions, or a batch of them, as one of NumPyro's.

    It has ``log_prob``, reparametrised draws and ``entropy``, and NumPyro's
    ``kl_divergence`` takes a pair of them. Angles on the circle or the torus follow the
    conventions of `NNTS`, below. A latent one needs `CircularReparam`.

    A distribution on the sphere can be observed, drawn from and used as a guide. NUTS
    cannot sample it as a latent site, for want of a map from a flat space.

    Args:
        dist: Such as ``fit.dist``, or what a head returns.
        validate_args: As for any NumPyro distribution.

    Examples:
        >>> head = nnts.Head((4, 4))
        >>> pairs = nnts.numpyro.Distribution(head(jnp.zeros((5, head.size))))
        >>> pairs.batch_shape, pairs.event_shape
        ((5,), (2,))
    """

    arg_constraints: ClassVar[dict[str, constraints.Constraint]] = {
        "c": constraints.independent(constraints.complex, 1)
    }
    reparametrized_params: ClassVar[list[str]] = ["c"]
    pytree_data_fields = ("c",)
    pytree_aux_fields = ("period", "_kind", "_shape")

    def __init__(
        self, dist: base.Distribution, *, validate_args: bool | None = None
    ) -> None:
        if not isinstance(dist, base.Distribution):
            raise TypeError(
                "dist must be a distribution of jaxnnts, such as fit.dist, not "
                + type(dist).__name__
            )
        self._kind, self._shape = type(dist), dist.c.shape[len(dist.batch_shape) :]
        # Flat, since NumPyro takes the number of its own axes from the class.
        self.c = dist.c.reshape(*dist.batch_shape, math.prod(self._shape))
        self.period = dist.period
        shapes = dist.batch_shape, dist.event_shape
        super().__init__(*shapes, validate_args=validate_args)

    @property
    def _dist(self) -> base.Distribution:
        c = self.c.reshape(self.c.shape[:-1] + self._shape)
        return self._kind._unchecked(c, self.period)

    @property
    def _is_periodic(self) -> bool:
        return issubclass(self._kind, circle.NNTS | TorusNNTS | TorusMixture)

    @constraints.dependent_property(is_discrete=False)
    def support(self) -> constraints.Constraint:
        if self._is_periodic:
            radians = np.all(np.equal(self.period, TURN))
            each = constraints.circular if radians else _Periodic(self.period)
            return constraints.independent(each, 1) if self.event_shape else each
        if issubclass(self._kind, Directions):
            return constraints.sphere
        if self.event_shape:
            return _LongitudeAndColatitude()
        return constraints.interval(0, cast(float, self.period) / 2)

    @property
    def has_rsample(self) -> bool:
        return True

    @property
    def mean(self) -> Array:
        """The mean direction, of an angle or of a direction in space."""
        return self._centred(self._method("mean_direction")())

    @property
    def variance(self) -> Array:
        """The circular or spherical variance, ``1 − R``."""
        return 1 - self._method("resultant_length")()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self._centred(self._dist.sample(key, sample_shape))

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        # Not validated against the support, which would refuse the other convention.
        return self._dist.log_prob(value)

    def cdf(self, value: Array) -> Array:
        cdf, x = self._method("cdf", from_start=True), jnp.subtract(value, self._start)
        if self._is_periodic:  # Any copy of an angle has its mass; the end keeps all.
            x = jnp.where(x == self.period, x, x % cast(float, self.period))
        return cdf(x)

    def icdf(self, q: ArrayLike) -> Array:
        return self._method("quantile", from_start=True)(q) + self._start

    def entropy(self) -> Array:
        return self._dist.entropy()

    @property
    def _start(self) -> float:
        """Where the support of one angle begins."""
        is_angle = issubclass(self._kind, circle.NNTS)
        return -cast(float, self.period) / 2 if is_angle else 0

    def _method(self, name: str, from_start: bool = False) -> Callable[..., Array]:
        """One that not every distribution has, perhaps with angles from `_start`."""
        if not hasattr(dist := self._dist, name):
            raise NotImplementedError(f"a {self._kind.__name__} has no {name}")
        if from_start and isinstance(dist, circle.NNTS):
            dist = dist.rotate(-self._start)
        return getattr(dist, name)

    def _validate_sample(self, value: Array) -> Array:
        return jnp.isfinite(value).all(tuple(range(-len(self.event_shape), 0)))

    def _centred(self, x: Array) -> Array:
        if not self._is_periodic:
            return x
        period = jnp.broadcast_to(jnp.array(self.period, x.dtype), x.shape)
        return jnp.where(x >= period / 2, x - period, x)


@kl_divergence.register(Distribution, Distribution)
def _kl_divergence(p: Distribution, q: Distribution) -> Array:
    return p._dist.kl_divergence(q._dist)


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

    def __init__(
        self, c: ArrayLike, period: float = TURN, *, validate_args: bool | None = None
    ) -> None:
        super().__init__(circle.NNTS(c, period), validate_args=validate_args)


class CircularReparam(Reparam):
    """Sample a latent angle of any period as the direction of a point in the plane.

    NUTS then meets no wall at half a period. The target is proper, as that of NumPyro's
    own is not, so automatic guides work too. The site ``name + "_plane"`` holds the
    point, whose distance from the origin is independent of the angle.

    Examples:
        >>> import numpyro
        >>> @numpyro.handlers.reparam(config={"hour": nnts.numpyro.CircularReparam()})
        ... def model():
        ...     return numpyro.sample("hour", nnts.numpyro.NNTS([1, 1], period=24))
        >>> point = jnp.array([0.0, 2.0])
        >>> hour = numpyro.handlers.substitute(model, {"hour_plane": point})()
        >>> print(f"{hour:.2f}")
        6.00
    """

    def __call__(
        self, name: str, fn: numpyro.distributions.Distribution, obs: ArrayLike | None
    ) -> tuple[None, Array]:
        support = getattr(fn.support, "base_constraint", fn.support)
        periodic = support is constraints.circular or isinstance(support, _Periodic)
        if obs is not None or not periodic:
            raise ValueError(
                f"CircularReparam is for a latent angle, and {name!r} is not"
            )
        plane = ImproperUniform(constraints.real, fn.batch_shape, (*fn.event_shape, 2))
        x, y = jnp.unstack(numpyro.sample(f"{name}_plane", plane), axis=-1)
        x = jnp.where((x == 0) & (y == 0), 1, x)  # Some strategies start at the origin.
        unit = jnp.full_like(x, support.upper_bound / math.pi)
        angle = jnp.arctan2(y, x) * unit
        # An area is half of d(r²) times the angle in radians.
        rest = Chi2(_FREEDOM).log_prob(x**2 + y**2) + jnp.log(2 * unit)
        factor = fn.log_prob(angle) + rest.sum(range(-fn.event_dim, 0))
        numpyro.factor(f"{name}_factor", factor)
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
    parts = numpyro.sample(name, Normal(jnp.zeros_like(scales), scales).to_event(1))
    # Zero has no direction, yet some strategies start there: let it be uniform.
    zero = (parts == 0).all(-1, keepdims=True)
    uniform = jnp.broadcast_to(jnp.eye(1, scales.size)[0], parts.shape)
    c = normalize_safely(to_complex(parts + jnp.where(zero, uniform, 0)))
    return jnp.asarray(numpyro.deterministic(f"{name}_unit", c))
