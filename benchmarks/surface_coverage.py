"""The size of tests of directions, and the coverage of bands off the circle."""

import warnings
from collections.abc import Callable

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


def bands(
    family: str, draw: Callable, density: Callable, peak: list, trials: int = 100
) -> None:
    points = np.vstack([peak, draw(30)])
    truth, held = density(points), []
    for k in range(trials):
        fit = nnts.fit_smooth(data := draw(N), family=family)
        boot = nnts.bootstrap(fit, data, n_resamples=99, key=jax.random.key(k))
        low, high = boot.band(points)
        held.append((low <= truth) & (truth <= high))
    report(f"smooth, {family}: the band at the peak", np.array(held)[:, 0], 0.95)
    report(f"smooth, {family}: at 30 typical points", np.array(held)[:, 1:], 0.95)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.FitWarning)
    print(
        "| test under its null, or interval | rate | nominal ± 2 s.e. |\n|---|--:|--:|"
    )
    tests()
    bands("directions", lambda n: FISHER.rvs(n, RNG), FISHER.pdf, FISHER.mu)
    bands(
        "torus",
        lambda n: RNG.vonmises(0, 2, (n, 2)),
        lambda x: stats.vonmises(2).pdf(x).prod(1),
        [0, 0],
    )


if __name__ == "__main__":
    main()
