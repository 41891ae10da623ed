"""The size of tests of directions, and the coverage of intervals off the circle."""

import itertools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np
from scipy import stats

import jaxnnts as nnts

TURN, N = 2 * np.pi, 100
RNG = np.random.default_rng(0)
FISHER = stats.vonmises_fisher([0, 0.6, 0.8], 3)


def report(name: str, hits: np.ndarray, nominal: float) -> None:
    error = 2 * np.sqrt(nominal * (1 - nominal) / len(hits))
    print(f"| {name} | {np.mean(hits):.3f} | {nominal} ± {error:.3f} |", flush=True)


def tests(trials: int = 400) -> None:
    options = {"family": "directions", "order": 1, "n_resamples": 39}
    uniform = stats.uniform_direction(3).rvs((trials, N), random_state=RNG)
    a, b = FISHER.rvs((2, trials, N // 2), RNG)
    # Thirty clusters, of one to six rows that lie close together.
    labels = np.repeat(np.arange(30), RNG.integers(1, 7, 30))

    def clustered(centres: np.ndarray) -> np.ndarray:
        v = centres[:, labels] + RNG.normal(0, 0.15, (trials, labels.size, 3))
        return v / np.linalg.norm(v, axis=-1, keepdims=True)

    def each(test: Callable, *data: np.ndarray, **more: object) -> np.ndarray:
        """In parts, so that the trials do not all share one set of draws."""
        parts = enumerate(zip(*(np.split(x, 20) for x in data), strict=True))
        found = (test(*x, key=jax.random.key(k), **options, **more) for k, x in parts)
        return np.concatenate([result.pvalue for result in found]) <= 0.05

    report("uniformity", each(nnts.uniformity_test, uniform), 0.05)
    report("homogeneity", each(nnts.homogeneity_test, a, b), 0.05)
    report("homogeneity of axes", each(nnts.homogeneity_test, a, -b, axial=True), 0.05)
    found = each(nnts.uniformity_test, clustered(uniform), clusters=labels)
    report("uniformity, 30 clusters", found, 0.05)
    found = each(
        nnts.homogeneity_test,
        clustered(a),
        clustered(b),
        clusters=(labels, labels + 30),
    )
    report("homogeneity, 30 clusters each", found, 0.05)


def plain_fits(trials: int = 300) -> None:
    truth = nnts.Directions([[1, 0, 0.4, 0], [0, 0.5, 0, 0.2]])
    length, rejected, held = nnts.Directions.resultant_length, [], []
    for k in range(trials // 20):
        keys = jax.random.split(jax.random.key(k), 3)
        data = np.asarray(truth.sample(keys[0], (20, N)))
        fits = nnts.fit_directions(data, 1)
        test = nnts.goodness_of_fit(fits, data, n_resamples=39, key=keys[1])
        boot = nnts.bootstrap(fits, data, n_resamples=199, key=keys[2])
        low, high = boot.interval(length)
        rejected.extend(test.pvalue <= 0.05)
        held.extend((low <= length(truth)) & (length(truth) <= high))
    report("goodness of fit", np.array(rejected), 0.05)
    report("interval for R", np.array(held), 0.95)


def cones(trials: int = 200) -> None:
    """Of a Fisher density; as axes, about a level one, whose resamples change ends."""
    rng, truth = np.random.default_rng(1), np.array([0, 1, 0])
    for axial, n in itertools.product((False, True), (N, 25)):
        held = []
        for k in range(trials // 50):
            data = stats.vonmises_fisher(truth, 5).rvs((50, n), rng)
            fits = nnts.fit_directions(data, 1, axial=axial)
            boot = nnts.bootstrap(fits, data, n_resamples=99, key=jax.random.key(k))
            cosine = np.asarray(fits.dist.mean_direction()) @ truth
            held.extend((abs(cosine) if axial else cosine) >= np.cos(boot.cone()))
        report(f"cone{' of axes' * axial}, n = {n}", np.array(held), 0.95)


class VonMisesPair:
    """Two independent angles, with the members of SciPy's ``vonmises_fisher``."""

    def __init__(self, mu: Sequence[float], kappa: Sequence[float]) -> None:
        self.mu, self.each = mu, stats.vonmises(kappa, mu)

    def rvs(self, size: int, rng: np.random.Generator) -> np.ndarray:
        return self.each.rvs((size, 2), rng)

    def pdf(self, x: np.ndarray) -> np.ndarray:
        return self.each.pdf(x).prod(1)


def clusters(*kappas: float) -> list:
    return list(map(stats.vonmises_fisher, np.eye(3), kappas))


# Equal mixtures, whose last part has the highest peak.
SHAPES = [
    ("directions", "one cluster, κ = 3", clusters(3)),
    ("directions", "three clusters, κ = 10, 20, 40", clusters(10, 20, 40)),
    ("directions", "a peak on a broad base, κ = 1, 100", clusters(1, 100)),
    ("torus", "one cluster, κ = 2", [VonMisesPair([0, 0], [2, 2])]),
    (
        "torus",
        "two clusters, κ from 3 to 20",
        [VonMisesPair([2, -2], [3, 10]), VonMisesPair([0, 0], [20, 8])],
    ),
]


def bands(family: str, name: str, parts: list, trials: int = 100) -> None:
    def draw(size: int) -> np.ndarray:
        each = np.stack([part.rvs(size, RNG) for part in parts])
        return each[RNG.integers(0, len(parts), size), np.arange(size)]

    points = np.vstack([parts[-1].mu, draw(30)])
    truth, held = np.mean([part.pdf(points) for part in parts], 0), []
    for k in range(trials):
        fit = nnts.fit_smooth(data := draw(N), family=family)
        boot = nnts.bootstrap(fit, data, n_resamples=99, key=jax.random.key(k))
        both = (boot.band(points, simultaneous=joint) for joint in (False, True))
        held.append([(low <= truth) & (truth <= high) for low, high in both])
    each, joint = np.swapaxes(held, 0, 1)
    rates = each[:, 0].mean(), each[:, 1:].mean(), joint.all(1).mean()
    cells = " | ".join(f"{rate:.2f}" for rate in rates)
    print(f"| {family} | {name} | {cells} |", flush=True)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.FitWarning)
    print(
        "| test under its null, or interval | rate | nominal ± 2 s.e. |\n|---|--:|--:|"
    )
    tests()
    plain_fits()
    cones()
    print(
        "\n| space | shape | peak | pointwise | simultaneous |\n|---|---|--:|--:|--:|"
    )
    for shape in SHAPES:
        bands(*shape)
        jax.clear_caches()  # Linux limits the programs that a process may hold.


if __name__ == "__main__":
    main()
