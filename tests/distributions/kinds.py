"""Every distribution and every head, with each method and its value by quadrature."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from oracles import TURN, random_c, real_harmonics, sphere_rule
from scipy import optimize

import jaxnnts as nnts
from jaxnnts._batch.device import program


def midpoints(count, end):
    return (np.arange(count) + 0.5) * end / count


def pairs(a, b):
    return np.stack(np.meshgrid(a, b, indexing="ij"), -1).reshape(-1, 2)


def waves(x, period, count):
    return np.exp(1j * TURN / period * np.multiply.outer(x, np.arange(count)))


def outer(a, b):
    return (a[..., :, None] * b[..., None, :]).reshape(*a.shape[:-1], -1)


def meridian(degrees, count):
    """The waves in colatitude, made orthonormal by a Cholesky factor."""
    z, w = np.polynomial.legendre.leggauss(64)
    table = waves((z + 1) * 90, 360, count)
    gram = table.conj().T * (w * np.sin((z + 1) * np.pi / 2) * np.pi / 4) @ table
    return waves(degrees, 360, count) @ np.linalg.inv(np.linalg.cholesky(gram).conj().T)


@dataclasses.dataclass(eq=False)
class Space:
    """A basis whose squares integrate to one, a rule for integrals, and two points.

    ``probe`` is a smooth function of a point, to be averaged over draws.
    """

    basis: Callable
    nodes: np.ndarray
    volumes: np.ndarray
    point: np.ndarray
    zero: np.ndarray
    probe: Callable

    @functools.cached_property
    def table(self):
        return self.basis(self.nodes)


HOURS, PERIODS, SIDE = midpoints(2**16, 24), (360, 1), 240
ON_TORUS = pairs(midpoints(SIDE, 360), midpoints(SIDE, 1))
ON_SPHERE = pairs(midpoints(SIDE, 360), midpoints(SIDE, 180))
DEGREES = midpoints(2**16, 180)
CIRCLE = Space(
    lambda x: waves(x, 24, 9) / 24**0.5,
    HOURS,
    np.full(HOURS.size, 24 / HOURS.size),
    np.array(7.0),
    np.array(15.0),
    lambda x: jnp.sin(x * (TURN / 24) + 0.4),
)
TORUS = Space(
    lambda x: outer(waves(x[..., 0], 360, 3), waves(x[..., 1], 1, 4)) / 360**0.5,
    ON_TORUS,
    np.full(SIDE**2, 360 / SIDE**2),
    np.array([100, 0.7]),
    np.array([30, 0.25]),
    lambda x: jnp.sin(TURN * (x[..., 0] / 360 + x[..., 1]) + 0.4),
)
SPHERE = Space(
    lambda x: (
        outer(waves(x[..., 0], 360, 2), meridian(x[..., 1], 3)) / (2 * TURN) ** 0.5
    ),
    ON_SPHERE,
    np.sin(np.radians(ON_SPHERE[:, 1])) * TURN * np.pi / SIDE**2,
    np.array([100.0, 50]),
    np.array([30.0, 120]),
    lambda x: jnp.sin(jnp.radians(x[..., 0]) + 0.4) + jnp.cos(jnp.radians(x[..., 1])),
)
COLATITUDE = Space(
    lambda x: meridian(x, 3) * np.sqrt(np.sin(np.radians(x)) * np.pi / 360)[..., None],
    DEGREES,
    np.full(DEGREES.size, 180 / DEGREES.size),
    np.array(50.0),
    np.array(90.0),
    lambda x: jnp.cos(jnp.radians(x)),
)
DIRECTIONS = Space(
    lambda v: real_harmonics(v, 2) / (2 * TURN) ** 0.5,
    *sphere_rule(SIDE),
    np.array([2, -1, 2]) / 3,
    np.array([0.6, 0, 0.8]),
    lambda v: v[..., 0] * v[..., 2] + v[..., 1],
)


class Truth:
    """One density, from coefficients of any norm, in NumPy and float64."""

    def __init__(self, space, c):
        self.space, c = space, np.asarray(c, complex)
        self.c = c.reshape(-1, space.table.shape[1]) / np.linalg.norm(c)
        self.values = (abs(space.table @ self.c.T) ** 2).sum(1)

    def __call__(self, x):
        return (abs(self.space.basis(np.asarray(x, float)) @ self.c.T) ** 2).sum(-1)

    def mean(self, values):
        return (self.values * self.space.volumes) @ values

    def moment(self, k):
        return self.mean(np.exp(1j * k * HOURS * TURN / 24))

    def cdf(self, x):
        """On a line from zero."""
        z, w = np.polynomial.legendre.leggauss(64)
        return self(x * (z + 1) / 2) @ w * x / 2

    def quantile(self, q):
        end = self.space.volumes.sum()
        return optimize.brentq(lambda x: self.cdf(x) - q, 0, end, xtol=1e-14)

    def level(self, mass):
        order = np.argsort(-self.values)
        shares = (self.values * self.space.volumes)[order]
        return np.interp(mass, np.cumsum(shares) - shares / 2, self.values[order])

    def peak(self):
        """The greatest height on the circle, polished from that on the grid."""
        near = HOURS[self.values.argmax()]
        found = optimize.minimize_scalar(
            lambda step: -self(near + step),
            bounds=(-1e-3, 1e-3),
            options={"xatol": 1e-9},
        )
        return -found.fun

    def central(self, k):
        """A moment about the mean direction; NaN if there is none."""
        first = self.moment(1)
        turn = first.conj() / abs(first) if abs(first) > 1e-6 else np.nan
        return self.moment(k) * turn**k

    def resultant(self):
        return np.linalg.norm(self.mean(self.space.nodes))


class Method(NamedTuple):
    """``call`` takes two distributions, and ``truth`` the `Truth` of each.

    Attributes:
        error: Allowed beyond rounding, where either side is a sum on a grid.
        smooth: Whether both sides are steady enough to compare their derivatives.
    """

    call: Callable
    truth: Callable
    error: float = 0
    smooth: bool = True


def divergence(f, g):
    return f.mean(np.log(f.values / g.values))


def masking_nan(f, x):
    """``f(x)``, which adds no NaN of its own to a gradient."""
    value = f(jnp.where(jnp.isnan(x), 0, x))
    return jnp.where(jnp.isnan(f(x)), jnp.nan, value)


def shared_methods(space):
    x, error = space.point, 3e-4 if space is CIRCLE else 1e-3

    def draws(d, _):
        return masking_nan(space.probe, d.sample(jax.random.key(0), 4096)).mean(0)

    def log_of_draws(d, _):
        return d.sample_and_log_prob(jax.random.key(1), 4096)[1].mean(0)

    return {
        "prob": Method(lambda d, _: d.prob(x), lambda f, _: f(x), 2e-5),
        "log_prob": Method(lambda d, _: d.log_prob(x), lambda f, _: np.log(f(x))),
        "sample": Method(draws, lambda f, _: f.mean(space.probe(space.nodes)), 0.06),
        "sample_and_log_prob": Method(
            log_of_draws, lambda f, _: f.mean(np.log(f.values)), 0.06, smooth=False
        ),
        "entropy": Method(
            lambda d, _: d.entropy(), lambda f, _: -f.mean(np.log(f.values)), error
        ),
        "kl_divergence": Method(lambda d, e: d.kl_divergence(e), divergence, error),
        "kl_divergence, reversed": Method(
            lambda d, e: e.kl_divergence(d), lambda f, g: divergence(g, f), error
        ),
        "overlap": Method(
            lambda d, e: d.overlap(e),
            lambda f, g: np.minimum(f.values, g.values) @ space.volumes,
            error,
        ),
    }


def level_method(unit):
    """Times the volume, so that its size is about one."""
    return Method(
        lambda d, _: d.contour_level(0.6) * unit,
        lambda f, _: f.level(0.6) * unit,
        3e-3,
        smooth=False,
    )


def peak_method(unit, event):
    """The height of the first mode. The uniform density has none."""

    def call(d, _):
        first = d.modes()[..., 0] if not event else d.modes(count=1)[..., 0, :]
        return d._prob(first) * unit  # Unchecked, since it may be NaN.

    def truth(f, _):
        return f.values.max() * unit if np.ptp(f.values) * unit > 1e-4 else np.nan

    return Method(call, truth, 3e-3, smooth=False)


def line_methods(x):
    return {
        "cdf": Method(lambda d, _: d.cdf(x), lambda f, _: f.cdf(x)),
        "quantile": Method(lambda d, _: d.quantile(0.3), lambda f, _: f.quantile(0.3)),
    }


def densest_mass(d, _):
    start, end = d.densest_arcs(0.6)
    return jnp.nansum(d.arc_prob(*(jnp.moveaxis(a, -1, 0) for a in (start, end))), 0)


def roughness(f, _):
    return sum(k**4 * abs(f.moment(k)) ** 2 for k in range(1, 9)) / np.pi


def at_seven(change, truth=lambda f, _: f(7.0), error=0):
    """For a method that gives a distribution on the circle: its density, times 24."""
    return Method(
        lambda d, e: change(d, e).prob(7.0) * 24, lambda f, g: truth(f, g) * 24, error
    )


CIRCLE_METHODS = line_methods(7.0) | {
    "arc_prob": Method(
        lambda d, _: d.arc_prob(20, 3), lambda f, _: 1 - f.cdf(20) + f.cdf(3)
    ),
    "moment": Method(lambda d, _: d.moment(2).imag, lambda f, _: f.moment(2).imag),
    "to_fourier": Method(
        lambda d, _: d.to_fourier()[0][..., 1], lambda f, _: f.moment(2).real
    ),
    "from_fourier": at_seven(lambda d, _: d.from_fourier(*d.to_fourier(), 24)),
    "c_paper": Method(
        lambda d, _: masking_nan(lambda c: (c * c.conj()).real, d.c_paper).sum(-1),
        lambda f, _: 1 / TURN,
    ),
    "mean_direction": Method(
        lambda d, _: d.mean_direction(),
        lambda f, _: np.angle(f.moment(1) + 0 * f.central(1)) % TURN * 24 / TURN,
    ),
    "resultant_length": Method(
        lambda d, _: d.resultant_length(), lambda f, _: abs(f.moment(1))
    ),
    "skewness": Method(
        lambda d, _: d.skewness(),
        lambda f, _: f.central(2).imag / (1 - abs(f.moment(1))) ** 1.5,
    ),
    "kurtosis": Method(
        lambda d, _: d.kurtosis(),
        lambda f, _: (f.central(2).real - (r := abs(f.moment(1))) ** 4) / (1 - r) ** 2,
    ),
    "roughness": Method(lambda d, _: d.roughness(), roughness),
    "modes": peak_method(24, ()),
    "activity_level": Method(
        lambda d, _: d.activity_level(), lambda f, _: 1 / (24 * f.peak())
    ),
    "contour_level": level_method(24),
    "densest_arcs": Method(
        densest_mass, lambda f, _: 0.6 if np.ptp(f.values) > 1e-6 else 1
    ),
    "canonical": at_seven(lambda d, _: d.canonical()),
    "rotate": at_seven(lambda d, _: d.rotate(2.0), lambda f, _: f(5.0)),
    "convolve": at_seven(lambda d, e: d.convolve(e), lambda f, g: f.mean(g(7 - HOURS))),
    "multiply": at_seven(
        lambda d, e: d.multiply(e)[0], lambda f, g: f(7.0) * g(7.0) / f.mean(g.values)
    ),
    "multiply, its mass": Method(
        lambda d, e: d.multiply(e)[1], lambda f, g: np.log(f.mean(g.values))
    ),
}


def along(f, first=None, second=None, end=1):
    """The density of a pair, with one of its angles at the given value."""
    free = midpoints(SIDE, 360 if first is None else end)
    return f(pairs(free, [second]) if first is None else pairs([first], free))


TORUS_METHODS = {
    "moment": Method(
        lambda d, _: d.moment((1, -2)).real,
        lambda f, _: f.mean(np.cos(TURN * ON_TORUS @ [1 / 360, -2])),
    ),
    "marginal": Method(
        lambda d, _: d.marginal(1).prob(0.7),
        lambda f, _: along(f, second=0.7).mean() * 360,
    ),
    "conditional": Method(
        lambda d, _: d.conditional(0, 100.0).prob(0.7),
        lambda f, _: f([100, 0.7]) / along(f, 100).mean(),
    ),
    "modes": peak_method(360, (2,)),
    "contour_level": level_method(360),
}
SINES = np.sin(np.radians(midpoints(SIDE, 180)))
SPHERE_METHODS = {
    "marginal": Method(
        lambda d, _: d.marginal(0).prob(100.0) * 360,
        lambda f, _: (along(f, 100, end=180) * SINES).mean() * TURN * np.pi,
        1e-4,
    ),
    "marginal, of colatitude": Method(
        lambda d, _: d.marginal(1).prob(30.0) * 180,
        lambda f, _: along(f, second=30).mean() * np.pi**2,
    ),
    "contour_level": level_method(2 * TURN),
}
QUARTER_TURN = np.array([[0.0, 0, 1], [0, 1, 0], [-1, 0, 0]])
DIRECTIONS_METHODS = {
    "mean_direction": Method(
        lambda d, _: d.mean_direction()[..., 1],
        lambda f, _: (
            f.mean(DIRECTIONS.nodes[:, 1]) / r
            if (r := f.resultant()) > 1e-6
            else np.nan
        ),
    ),
    "resultant_length": Method(
        lambda d, _: d.resultant_length(), lambda f, _: f.resultant()
    ),
    "rotate": Method(
        lambda d, _: d.rotate(QUARTER_TURN).prob(DIRECTIONS.point),
        lambda f, _: f(QUARTER_TURN.T @ DIRECTIONS.point),
    ),
    "modes": peak_method(2 * TURN, (3,)),
    "contour_level": level_method(2 * TURN),
}


def mixture_methods(x):
    def first_weight(f, _):
        return np.linalg.norm(f.c[0]) ** 2

    def first_component(d, _):
        points = np.broadcast_to(x, (*d.batch_shape, 1, 2))
        return d.components.prob(points)[..., 0]

    return {
        "weights": Method(lambda d, _: d.weights[..., 0], first_weight),
        "components": Method(first_component, lambda f, _: Truth(f.space, f.c[0])(x)),
    }


class Kind(NamedTuple):
    """A way from real parameters ``(..., size)`` to distributions.

    Attributes:
        cls: The public class that this row stands for.
        make: That way.
        visited: By name, parameters that training visits. ``"random"`` is generic.
    """

    cls: type
    space: Space
    make: Callable
    visited: dict[str, np.ndarray]
    methods: dict[str, Method]


def distribution(cls, build, shape, space, methods):
    """Its parameters are ``c`` itself, put in the leaf as an optimizer would put it."""
    size = space.basis(space.zero).size
    c = random_c(0, np.prod(shape) // size, size)
    c /= np.linalg.norm(c)
    b, uniform = space.basis(space.zero), np.eye(1, c.size).reshape(c.shape)
    visited = {
        "random": c,
        "uniform": uniform,
        "nearly uniform": uniform + 0.03 * c,
        "sharp": space.basis(space.point).conj() / np.linalg.norm(b) + 0.2 * c,
        "touching zero": c - np.outer(c @ b, b.conj()) / np.vdot(b, b),
        "a last coefficient of zero": c * (np.arange(size) < size - 1),
        "off the sphere": 3.7 * c[:, ::-1],
    }

    def make(x):
        c = jax.lax.complex(x[..., ::2], x[..., 1::2]).reshape(*x.shape[:-1], *shape)
        return jax.tree.map(lambda _: c, build(np.ones(shape)))

    flat = {k: np.array(v, complex).ravel().view(float) for k, v in visited.items()}
    return Kind(cls, space, make, flat, shared_methods(space) | methods)


def head(cls, make, size, space):
    x = np.random.default_rng(0).normal(size=(5, size))
    # Far larger outputs are all clipped alike, and rounding picks among tied peaks.
    scales = {"random": 0.5, "zeros": 0, "small": 0.03, "sharp": 2, "very large": 20}
    visited = {k: s * row for (k, s), row in zip(scales.items(), x, strict=True)}
    return Kind(cls, space, make, visited, shared_methods(space))


def layer(instance, space):
    return head(type(instance), instance, instance.size, space)


def of_class(cls, period, *rest):
    return distribution(cls, lambda c: cls(c, period), *rest)


KINDS = {
    "NNTS": of_class(nnts.NNTS, 24, (9,), CIRCLE, CIRCLE_METHODS),
    "TorusNNTS": of_class(nnts.TorusNNTS, PERIODS, (3, 4), TORUS, TORUS_METHODS),
    "TorusMixture": of_class(
        nnts.TorusMixture,
        PERIODS,
        (2, 3, 4),
        TORUS,
        TORUS_METHODS | mixture_methods(TORUS.point),
    ),
    "SphereNNTS": of_class(nnts.SphereNNTS, 360, (2, 3), SPHERE, SPHERE_METHODS),
    "SphereMixture": of_class(
        nnts.SphereMixture,
        360,
        (2, 2, 3),
        SPHERE,
        SPHERE_METHODS | mixture_methods(SPHERE.point),
    ),
    "Colatitude": of_class(
        nnts.Colatitude, 360, (2, 3), COLATITUDE, line_methods(50.0)
    ),
    "Directions": distribution(
        nnts.Directions, nnts.Directions, (2, 9), DIRECTIONS, DIRECTIONS_METHODS
    ),
    "from_real": head(nnts.NNTS, lambda x: nnts.NNTS.from_real(x, 24), 16, CIRCLE),
    "Head": layer(nnts.Head(8, 24), CIRCLE),
    "Head-torus": layer(nnts.Head((2, 3), PERIODS), TORUS),
    "DirectionsHead": layer(nnts.DirectionsHead(2), DIRECTIONS),
    "DirectionsHead-axial": layer(nnts.DirectionsHead(2, axial=True), DIRECTIONS),
}


def to_compile(name):
    """The kind with the methods to check in whole programs, which compile for long.

    Heads and single squares run the code of other rows, so a few methods serve there.
    """
    kind = KINDS[name]
    if name in ("NNTS", "TorusMixture", "SphereMixture", "Colatitude", "Directions"):
        return kind
    few = {key: kind.methods[key] for key in ("log_prob", "sample", "entropy")}
    return kind._replace(methods=few)


def quickly(f):
    """`jax.jit`, with the options by which the package compiles small work soon."""
    return program(f, (), level=0)


def parameters(kind, dtype):
    """Those that are visited, ``(rows, size)``, and those of one other distribution."""
    rows = np.array(list(kind.visited.values()), dtype)
    other = np.random.default_rng(1).normal(size=rows.shape[1]) * rows[0].std()
    return rows, other.astype(dtype)


def evaluated(kind, x, other):
    """Every method, each with the shape of the batch."""
    dist, other = kind.make(jnp.asarray(x)), kind.make(jnp.asarray(other))
    return {name: method.call(dist, other) for name, method in kind.methods.items()}


def true_values(kind, x, other):
    """By method, one for each row of ``x``."""
    with jax.enable_x64(True):
        cs, d = (np.asarray(kind.make(jnp.asarray(a, float)).c) for a in (x, other))
        truths, g = [Truth(kind.space, c) for c in cs], Truth(kind.space, d)
        methods = kind.methods.items()
        return {k: np.array([m.truth(f, g) for f in truths], float) for k, m in methods}


def true_slopes(kind, x, other):
    """A direction, and by method the slope along it for each row of ``x``."""
    direction = np.random.default_rng(2).normal(size=x.shape[1])
    direction /= np.linalg.norm(direction)
    up, down = (true_values(kind, x + h * direction, other) for h in (1e-5, -1e-5))
    smooth = [key for key, method in kind.methods.items() if method.smooth]
    return direction, {key: (up[key] - down[key]) / 2e-5 for key in smooth}


def assert_right(kind, found, expected, dtype):
    assert found.keys() == kind.methods.keys()
    for key, method in kind.methods.items():
        error = max(method.error, 1e-4 if dtype == np.float32 else 1e-8)
        assert found[key].dtype == dtype, key
        assert_allclose(np.ravel(found[key]), expected[key], error, error, err_msg=key)


def regular_rows(kind):
    """Those at which each method has a derivative, and a grid is enough to check it."""
    awkward = "uniform", "zeros", "sharp", "very large", "touching zero"
    return [row for row, name in enumerate(kind.visited) if name not in awkward]
