"""`fit_smooth` beside a kernel estimate and `select`, on held-out angles."""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import jax
import numpy as np
from scipy import special

import jaxnnts as nnts
from jaxnnts._cli.demo import von_mises_mixtures

TURN, N, SAMPLES, TEST = 2 * np.pi, 100, 40, 2000
# Iannarilli, Gerber, Erb and Fieberg (2024); not distributed with the project.
CAMERAS = Path(__file__).resolve().parents[2] / "shared/data/minnesota_cameras.csv"
KAPPAS = np.geomspace(0.1, 1e5, 60)


def simulated(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    shape = SAMPLES, N + TEST

    def mixture(means: list, kappas: list, weights: list) -> np.ndarray:
        k = rng.choice(len(means), shape, p=weights)
        return rng.vonmises(np.array(means)[k], np.array(kappas)[k])

    yield "von Mises, κ = 2", rng.vonmises(0, 2, shape)
    yield "mixtures of two", von_mises_mixtures(*shape)
    yield "a peak on a broad base", mixture([0, 2], [60, 1], [0.3, 0.7])
    yield "three peaks", mixture([0, 1.8, 4], [8, 20, 5], [0.3, 0.3, 0.4])
    yield "skewed", rng.gamma(1.5, 0.6, shape)
    yield "nocturnal, 12 empty hours", np.pi * rng.beta(0.9, 1.2, shape)
    yield "standard deviation 2°", rng.normal(2, np.radians(2), shape)


def cameras(rng: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    if CAMERAS.exists():
        rows = np.genfromtxt(CAMERAS, delimiter=",", names=True, dtype=None)
        for species in np.unique(rows["species"]):
            theta = rows["hour"][rows["species"] == species] * TURN / 24
            yield (
                f"cameras, {species}",
                rng.permuted(np.tile(theta, (5 * SAMPLES, 1)), axis=1),
            )


def kernel(train: np.ndarray, test: np.ndarray) -> float:
    """A von Mises kernel, whose κ maximises the leave-one-out likelihood."""

    def score(cosines: np.ndarray, kappa: float) -> float:
        sums = special.logsumexp(kappa * (cosines - 1), axis=1)
        return sums.mean() - np.log(len(train) * special.i0e(kappa))

    within = np.cos(train[:, None] - train)
    np.fill_diagonal(within, -np.inf)
    best = max(KAPPAS, key=lambda kappa: score(within, kappa))
    return score(np.cos(test[:, None] - train), best)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    warnings.filterwarnings("ignore", "the selection ends")
    rng, rows = np.random.default_rng(0), []
    print("| data | order by BIC | kernel | `fit_smooth` |\n|---|--:|--:|--:|")
    for name, theta in [*simulated(rng), *cameras(rng)]:
        train, test = theta[:, :N], theta[:, N:]
        smooth = nnts.fit_smooth(train, period=TURN)
        ours = [
            float(fit.dist.log_prob(test.T).mean() + np.log(TURN))
            for fit in (nnts.select(train, period=TURN).best, smooth)
        ]
        rows.append([ours[0], np.mean(list(map(kernel, train, test))), ours[1]])
        print(f"| {name} | {' | '.join(f'{v:.3f}' for v in rows[-1])} |", flush=True)
        if "2°" in name:
            mass = smooth.dist.arc_prob(2 - np.radians(4), 2 + np.radians(4))
    print(f"| mean | {' | '.join(f'{v:.3f}' for v in np.mean(rows, 0))} |")
    print(
        f"\nMass of the 2° fits within ±4°: {mass.mean():.3f}, least {mass.min():.3f}"
    )

    theta, seconds = von_mises_mixtures(1000, N), []
    for _ in range(4):
        start = time.perf_counter()
        fits = nnts.fit_smooth(theta)
        seconds.append(time.perf_counter() - start)
    print(f"1,000 samples of {N}: {np.median(seconds[1:]):.1f} s once compiled; {fits}")


if __name__ == "__main__":
    main()
