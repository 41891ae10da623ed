"""A camera-trap analysis, beside the same one with a von Mises kernel in NumPy.

Each is: a density for each of six groups, with its smoothing cross-validated; modes;
999 resamples; a band; and intervals for the activity level and for an overlap.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special
from timing import in_new_process, seconds

import jaxnnts as nnts

# Iannarilli, Gerber, Erb and Fieberg (2024); not distributed with the project.
CAMERAS = Path(__file__).resolve().parents[2] / "shared/data/minnesota_cameras.csv"
TURN, RESAMPLES, ROUNDS = 2 * np.pi, 999, 3


def ours(times: dict[str, np.ndarray]) -> list:
    fits = nnts.fit_smooth(times, period=24)
    boot = nnts.bootstrap(fits, times, n_resamples=RESAMPLES)
    return [
        fits.dist.modes(),
        boot.band(np.linspace(0, 24, 97), simultaneous=True),
        boot.interval(nnts.NNTS.activity_level),
        boot.interval(nnts.NNTS.overlap, others=[boot]),
    ]


def kernel(times: dict[str, np.ndarray]) -> list:
    """On a grid of 512 points, with percentile intervals and no certificate."""
    grid, rng, results = np.arange(512) * TURN / 512, np.random.default_rng(0), []
    for hours in times.values():
        theta, n = hours * TURN / 24, len(hours)
        within = np.cos(theta[:, None] - theta) - 1
        np.fill_diagonal(within, -np.inf)

        def left_out(kappa: float, within: np.ndarray = within) -> float:
            return np.log(np.exp(kappa * within).sum(1) / special.i0e(kappa)).mean()

        kappa = max(np.geomspace(0.5, 500, 19), key=left_out)
        bumps = np.exp(kappa * (np.cos(theta[:, None] - grid) - 1)) / special.i0e(kappa)
        f = bumps.mean(0)
        refits = rng.multinomial(n, np.full(n, 1 / n), RESAMPLES) @ bumps / n
        results += [
            grid[(f > np.roll(f, 1)) & (f > np.roll(f, -1))],
            np.quantile(abs(refits**0.5 - f**0.5).max(1), 0.95),
            np.quantile(1 / refits.max(1), [0.025, 0.975]),
            np.quantile(
                np.minimum(refits, np.roll(refits, 1, 0)).mean(1), [0.025, 0.975]
            ),
        ]
    return results


def twice(name: str) -> dict[str, float]:
    groups = pd.read_csv(CAMERAS).groupby(["species", "season"])["hour"]
    times = {", ".join(key): hours.to_numpy() for key, hours in groups}
    analysis = functools.partial({"jaxnnts": ours, "kernel": kernel}[name], times)
    return {"first": seconds(analysis), "second": seconds(analysis)}


def main() -> None:
    if not CAMERAS.exists():
        print(f"Skipped: {CAMERAS.name} is absent.")
        return
    names = "jaxnnts", "kernel"
    rounds = [[in_new_process(twice, name) for name in names] for _ in range(ROUNDS)]
    print("| analysis | first time, s | second time, s |\n|---|--:|--:|")
    for name, runs in zip(names, zip(*rounds, strict=True), strict=True):
        first, second = np.median([list(run.values()) for run in runs], 0)
        print(f"| {name} | {first:.2f} | {second:.2f} |")


if __name__ == "__main__":
    main()
