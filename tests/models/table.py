"""Every model, with data for it and its likelihood in plain NumPy.

A row of data is two angles in radians, a width, a covariate and a weight. Each model
uses what it needs of them.
"""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import scipy.linalg
from oracles import TURN, kernel_spectrum, real_harmonics

import jaxnnts as nnts

ANGLE, SECOND, WIDTH, COVARIATE, WEIGHT = range(5)
STEP, AXIS, PENALTY = 0.3, 1.0, 0.05
EDGES = np.array([0, 0.5, 0.9, 1.5, 2, 2.8, 3.3, 4, 4.6, 5.5, TURN])
NIGHTS = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3])  # The exposure of each cell.


def rows(seed, n=90):
    rng = np.random.default_rng(seed)
    covariate = rng.uniform(-1, 1, n)
    angle = np.where(
        rng.random(n) < 0.6, rng.vonmises(1 + covariate, 2), rng.uniform(0, TURN, n)
    )
    second = np.arccos(rng.uniform(-1, 1, n) * 0.7 + 0.25 * np.cos(angle))
    width, weight = rng.choice([0, 0.4, 1.5], n), rng.integers(1, 4, n)
    return np.stack([angle % TURN, second, width, covariate, weight], -1)


def waves(theta, order):
    return np.exp(1j * np.asarray(theta)[..., None] * np.arange(order + 1))


def outer(a, b):
    return (a[..., None] * b[..., None, :]).reshape(*a.shape[:-1], -1)


def gauss(low, high, count=30):
    """Nodes, and weights that sum to one."""
    nodes, shares = np.polynomial.legendre.leggauss(count)
    low, high = np.asarray(low)[..., None], np.asarray(high)[..., None]
    return low + (high - low) * (nodes + 1) / 2, shares / 2


def meridian(colatitude, order):
    """The waves, made orthonormal under sin θ dθ / 2."""
    nodes, shares = gauss(0, np.pi)
    e = waves(nodes, order)
    gram = e.conj().T @ (e * (shares * np.sin(nodes) * np.pi / 2)[:, None])
    return waves(colatitude, order) @ np.linalg.inv(np.linalg.cholesky(gram).conj().T)


def vectors(rows):
    xp = np if isinstance(rows, np.ndarray) else jnp
    around, down = rows[..., ANGLE], rows[..., SECOND]
    flat = [xp.sin(down) * f(around) for f in (xp.cos, xp.sin)]
    return xp.stack([*flat, xp.cos(down)], -1)


def harmonics(rows, order, axial=False):
    degree = np.sqrt(np.arange((order[0] + 1) ** 2)).astype(int)
    used = (degree % 2 == order[0] % 2) | (not axial)
    return real_harmonics(vectors(rows), *order) * used


@dataclasses.dataclass
class Space:
    order: tuple
    points: object  # From rows, as the space takes them.
    basis: object  # From rows and the order: orthonormal under the uniform density.
    volume: float
    weight: object = np.ones_like  # Of the second angle, in an integral.
    reach: float = TURN  # Of the second angle.
    periods: int = 0  # How many factors of the period the volume has.


SPACES = {
    "circle": Space(
        (2,),
        lambda r: r[..., ANGLE],
        lambda r, m: waves(r[..., 0], *m),
        TURN,
        periods=1,
    ),
    "torus": Space(
        (2, 1),
        lambda r: r[..., :2],
        lambda r, m: outer(waves(r[..., 0], m[0]), waves(r[..., 1], m[1])),
        TURN**2,
        periods=2,
    ),
    "sphere": Space(
        (1, 1),
        lambda r: r[..., :2],
        lambda r, m: outer(waves(r[..., 0], m[0]), meridian(r[..., 1], m[1])),
        2 * TURN,
        np.sin,
        np.pi,
    ),
    "directions": Space((2,), vectors, harmonics, 2 * TURN, np.sin, np.pi),
    "axes": Space(
        (3,), vectors, functools.partial(harmonics, axial=True), 2 * TURN, np.sin, np.pi
    ),
}
ORDERS = {
    ("circle", "tapered"): (8,),
    ("torus", "tapered"): (8, 6),
    ("directions", "tapered"): (6,),
    ("axes", "tapered"): (6,),
}

# At those orders. A sum of squares has those of any sum of twice the order, less one.
PARAMETERS = {
    "free": {"circle": 4, "torus": 10, "sphere": 6},
    "squares": {"torus": 14, "sphere": 8, "directions": 24, "axes": 27},
    "symmetric": {"circle": 2},
    "free axis": {"circle": 3},
}


def cell(angle):
    return (angle[..., None] >= EDGES[1:-1]).sum(-1)


# The ends of the arc that each observation stands for.
OBSERVATIONS = {
    "points": lambda r: (r[..., ANGLE], r[..., ANGLE]),
    "rounded": lambda r: (r[..., ANGLE] - STEP / 2, r[..., ANGLE] + STEP / 2),
    "intervals": lambda r: (r[..., ANGLE], r[..., ANGLE] + r[..., WIDTH]),
    "counts": lambda r: (EDGES[cell(r[..., ANGLE])], EDGES[cell(r[..., ANGLE]) + 1]),
}


@dataclasses.dataclass(frozen=True)
class Case:
    space: str
    density: str
    observation: str
    exposed: bool = False

    def __str__(self):
        return ", ".join(dataclasses.astuple(self)[:3] + ("exposed",) * self.exposed)

    def looks(self, rows):
        """Rows that stand for the exposure, whose weights are its amounts."""
        if self.observation == "counts":
            return np.c_[EDGES[:-1], np.ones((len(NIGHTS), 3)), NIGHTS]
        xp = np if isinstance(rows, np.ndarray) else jnp
        angle, second, width, z, weight = xp.moveaxis(rows, -1, 0)
        amount = xp.where(weight == 0, 0, weight * (1.5 + z))
        second = second * SPACES[self.space].reach / np.pi
        return xp.stack([angle + 2.5 * z, second, width, z, amount], -1)

    def exposure(self, rows, period):
        """As a caller would give it."""
        if self.observation == "counts":
            return NIGHTS
        looks = self.looks(rows)
        points = SPACES[self.space].points(looks) * (period / TURN)
        return nnts.Exposure(points, looks[..., WEIGHT])

    def gram(self, rows):
        looks = self.looks(rows)
        e, shares = self.functions(looks)[0], looks[:, WEIGHT] / looks[:, WEIGHT].sum()
        if not self.exposed:
            return np.eye(e.shape[-1])
        return np.einsum("n,nqk,nql->kl", shares, e.conj(), e)

    @property
    def order(self):
        return ORDERS.get((self.space, self.density), SPACES[self.space].order)

    def arguments(self, rows, period=TURN):
        """The data and the weights, as a caller would give them."""
        xp = np if isinstance(rows, np.ndarray) else jnp
        unit, weights = period / TURN, rows[..., WEIGHT]
        data = SPACES[self.space].points(rows) * unit
        if self.observation == "intervals":
            data = tuple(end * unit for end in OBSERVATIONS["intervals"](rows))
        if self.observation == "counts":
            angle = xp.where(weights == 0, 0, rows[..., ANGLE])
            edges = xp.broadcast_to(
                EDGES.astype(rows.dtype), (*angle.shape, len(EDGES))
            )
            passed = (angle[..., None] >= edges).astype(rows.dtype)
            counts = (-xp.diff(passed) * (weights + 0 * angle)[..., None]).sum(-2)
            data, weights = counts, None
        if self.density == "regression":
            data = data, self.covariates(rows)
        return data, weights

    def covariates(self, rows):
        z, xp = rows[..., COVARIATE], np if isinstance(rows, np.ndarray) else jnp
        return xp.stack([xp.ones_like(z), z], -1)

    def fit(self, rows, period=TURN, **options):
        """By the public function for this case."""
        data, options["weights"] = self.arguments(rows, period)
        order = self.order if len(self.order) > 1 else self.order[0]
        unit, in_space = period / TURN, self.space in ("directions", "axes")
        options |= {"axial": self.space == "axes"} if in_space else {"period": period}
        if self.observation == "rounded":
            options["resolution"] = STEP * unit
        if self.exposed:
            options["exposure"] = self.exposure(rows, period)

        if self.density == "tapered":
            family = "directions" if in_space else self.space
            family = "intervals" if self.observation == "intervals" else family
            return nnts.fit_smooth(
                data, family=family, penalty=PENALTY, order=order, **options
            )
        if self.density == "regression":
            return nnts.regress(*data, order, rank=3, **options)
        if self.density in ("symmetric", "free axis"):
            axis = AXIS * unit if self.density == "symmetric" else None
            return nnts.fit_symmetric(data, order, axis=axis, **options)
        if self.observation == "intervals":
            return nnts.fit_intervals(*data, order, **options)
        if self.observation == "counts":
            return nnts.fit_grouped(data, EDGES * unit, order, **options)
        if self.space == "circle":
            return nnts.fit(data, order, **options)
        if in_space:
            return nnts.fit_directions(data, order, **options)
        function = nnts.fit_torus if self.space == "torus" else nnts.fit_sphere
        rank = "auto" if self.density == "squares" else 1
        return function(data, order, rank=rank, **options)

    def distribution(self, fit, rows):
        """In a regression, that of the first row."""
        if self.density == "regression":
            return fit.predict(self.covariates(rows)[..., 0, :])
        return fit.dist

    def functions(self, rows):
        """``(n, nodes, N)``: the basis across each arc, so that ``A = Σ e eᴴ``."""
        low, high = OBSERVATIONS[self.observation](rows)
        nodes, shares = gauss(low, high)
        spread = np.stack(np.broadcast_arrays(nodes, rows[:, SECOND, None]), -1)
        e = SPACES[self.space].basis(spread, self.order)
        measure = np.where(
            high > low, (high - low) / TURN, 1 / SPACES[self.space].volume
        )
        return e * np.sqrt(shares)[:, None], measure

    def likelihoods(self, fit, rows):
        """Of each row, per radian."""
        (e, measure), c = self.functions(rows), np.asarray(fit.c, complex)
        if self.density == "regression":
            white = self.covariates(rows) @ np.asarray(fit.transform).T
            c = np.einsum("rpk,np->nrk", c, white)
        else:
            c = c.reshape(1, -1, e.shape[-1])
        mass = np.einsum("nrk,kl,nrl->n", c.conj(), self.gram(rows), c).real
        c = c / np.sqrt(mass)[:, None, None]
        return (abs(e @ c.swapaxes(1, 2)) ** 2).sum((1, 2)) * measure

    def gap(self, fit, rows):
        """The bound of docs/mathematics.md."""
        (e, measure), w = self.functions(rows), rows[:, WEIGHT]
        shares = w / w.sum() / self.likelihoods(fit, rows) * measure
        r = np.einsum("n,nqk,nql->kl", shares, e.conj(), e)
        k, gram = np.arange(len(r)), self.gram(rows)
        if self.density == "symmetric":
            turn = np.exp(-2j * AXIS * k)
            r, gram = (
                (a + turn[:, None] * a.conj() * turn.conj()) / 2 for a in (r, gram)
            )
        if self.density == "tapered":
            on_sphere = self.space in ("directions", "axes")
            spectrum = kernel_spectrum(self.order, PENALTY, on_sphere)
            cost = gram + np.linalg.norm(gram, 2) * np.diag(1 / spectrum - 1)
            c = np.asarray(fit.c).ravel()
            size = (c.conj() @ cost @ c).real
            if self.observation == "points":
                modulus = abs(e[:, 0] @ c) / np.sqrt(size)
                kernel = abs(e[:, 0] @ np.linalg.solve(cost, e[:, 0].conj().T))
                factors = kernel @ (w / w.sum() / modulus) / modulus
                return w.sum() * np.log(factors.max())
            gram = cost * (c.conj() @ gram @ c).real / size
        used = np.ix_(*[gram.diagonal().real > 0] * 2)
        return w.sum() * np.log(scipy.linalg.eigvalsh(r[used], gram[used])[-1])


# Every combination that a public function fits.
CASES = [
    Case("circle", "free", "points"),
    Case("circle", "free", "rounded"),
    Case("circle", "free", "intervals"),
    Case("circle", "free", "counts"),
    Case("circle", "symmetric", "points"),
    Case("circle", "symmetric", "rounded"),
    Case("circle", "free axis", "points"),
    Case("circle", "free axis", "rounded"),
    Case("circle", "tapered", "points"),
    Case("circle", "tapered", "rounded"),
    Case("circle", "tapered", "intervals"),
    Case("circle", "regression", "points"),
    Case("circle", "regression", "rounded"),
    Case("torus", "free", "points"),
    Case("torus", "squares", "points"),
    Case("torus", "tapered", "points"),
    Case("sphere", "free", "points"),
    Case("sphere", "squares", "points"),
    Case("directions", "squares", "points"),
    Case("directions", "tapered", "points"),
    Case("axes", "squares", "points"),
    Case("axes", "tapered", "points"),
    # And under an exposure, each density that takes one, and each way of giving it.
    Case("circle", "free", "points", exposed=True),
    Case("circle", "free", "counts", exposed=True),
    Case("circle", "symmetric", "points", exposed=True),
    Case("circle", "tapered", "points", exposed=True),
    Case("torus", "squares", "points", exposed=True),
    Case("directions", "squares", "points", exposed=True),
]
