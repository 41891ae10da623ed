"""The coverage of the intervals of smooth fits and of overlaps, at a nominal 0.95.

Each row also gives the width over that of the plain percentile interval.
"""

import argparse
import warnings

import jax
import numpy as np

import jaxnnts as nnts

TURN, N = 2 * np.pi, 100
GRID = np.arange(2400) * TURN / 2400
# Means, concentrations and weights of von Mises densities.
Shape = list[tuple[float, float, float]]
SHAPES: dict[str, Shape] = {
    "dawn and dusk": [(TURN / 4, 12, 0.35), (3 * TURN / 4, 12, 0.35), (0, 0, 0.3)],
    "von Mises, κ = 2": [(0, 2, 1)],
    "a peak on a broad base": [(0, 40, 0.3), (2, 1, 0.7)],
    "three peaks": [(0, 8, 0.3), (1.8, 20, 0.3), (4, 5, 0.4)],
    "skewed": [(0, 10, 0.5), (0.6, 4, 0.3), (1.4, 2, 0.2)],
    "nearly flat": [(0, 0.3, 1)],
    "a slight peak, κ = 40": [(0, 40, 0.15), (0, 0, 0.85)],
}


def density(shape: Shape, turn: float = 0) -> np.ndarray:
    parts = (w * np.exp(k * np.cos(GRID - m - turn)) / np.i0(k) for m, k, w in shape)
    return sum(parts) / TURN


def draw(rng: np.random.Generator, shape: Shape, trials: int) -> np.ndarray:
    means, kappas, weights = np.transpose(shape)
    k = rng.choice(len(shape), (trials, N), p=weights)
    return rng.vonmises(means[k], kappas[k])


def row(title: str, truth, found: nnts.Interval, plain: nnts.Interval, whole=False):
    covered = (found.low <= truth) & (truth <= found.high)
    ratio = np.mean(found.high - found.low) / np.mean(plain.high - plain.low)
    rate = np.mean(covered.all(-1) if whole else covered)
    print(f"| {title} | {rate:.2f} | {ratio:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=200)
    parser.add_argument("--shapes", type=int, default=len(SHAPES))
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.FitWarning)
    rng, overlap = np.random.default_rng(0), nnts.NNTS.overlap

    def resampled(fit, theta: np.ndarray) -> tuple[nnts.Bootstrap, nnts.Bootstrap]:
        boot = nnts.bootstrap(fit(theta), theta, n_resamples=399)
        return boot, nnts.Bootstrap(boot.fit, boot.resamples)

    def overlaps(title: str, fit, shape: Shape, turn: float) -> None:
        a, b = (resampled(fit, draw(rng, shape, args.trials) + t) for t in (0, turn))
        truth = np.minimum(density(shape), density(shape, turn)).mean() * TURN
        # Under another sign it is not known for an overlap, and is not widened.
        low, high = a[1].interval(lambda f, g: -overlap(f, g), others=[b[1]])
        found = a[0].interval(overlap, others=[b[0]])
        row(f"{title}: overlap {truth:.2f}", truth, found, nnts.Interval(-high, -low))

    print("| shape and interval | coverage | width |\n|---|--:|--:|")
    for name, shape in list(SHAPES.items())[: args.shapes]:
        f, x = density(shape), np.append(GRID[::50], GRID[density(shape).argmax()])
        both = resampled(nnts.fit_smooth, draw(rng, shape, args.trials))
        bands = [np.array(boot.band(x)) for boot in both]
        row(f"{name}: peak", f.max(), *(nnts.Interval(*b[..., -1]) for b in bands))
        row(
            f"{name}: pointwise", f[::50], *(nnts.Interval(*b[..., :-1]) for b in bands)
        )
        bands = [boot.band(x[:-1], simultaneous=True) for boot in both]
        row(f"{name}: simultaneous", f[::50], *bands, whole=True)
        levels = (boot.interval(nnts.NNTS.activity_level) for boot in both)
        row(f"{name}: activity", 1 / (TURN * f.max()), *levels)
        for turn in (0.1, 1):
            overlaps(name, nnts.fit_smooth, shape, turn)
    for turn in (0.1, 1):
        shape = SHAPES["von Mises, κ = 2"]
        overlaps("`fit` at order 3", lambda theta: nnts.fit(theta, 3), shape, turn)


if __name__ == "__main__":
    main()
