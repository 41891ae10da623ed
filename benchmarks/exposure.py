"""Fits under uneven exposure: their speed, size, coverage and accuracy."""

import argparse
import warnings

import jax
import numpy as np
from calibration import ALPHA, row
from timing import seconds

import jaxnnts as nnts

TURN, FRAMES = 2 * np.pi, 100_000
GRID = (np.arange(128) + 0.5) * TURN / 128
Rng = np.random.Generator

HEADINGS = {
    "uneven": lambda rng: rng.vonmises(0, 1, FRAMES) % TURN,
    "30% blind": lambda rng: rng.uniform(0, 0.7 * TURN, FRAMES),
}
RATES = {
    "broad": lambda x: np.exp(np.cos(x - 2)),
    "narrow": lambda x: 0.1 + np.exp(8 * (np.cos(x - 2) - 1)),
    "two peaks": lambda x: 0.1 + np.exp(2 * (np.cos(2 * x - 2) - 1)),
}


def spikes(rng: Rng, headings: np.ndarray, rate, shape: tuple[int, ...]) -> np.ndarray:
    shares = rate(headings)
    return rng.choice(headings, shape, p=shares / shares.sum())


def speed(rng: Rng) -> None:
    print("| exposure | order | without, ms | with, ms | ratio |")
    print("|---|--:|--:|--:|--:|")
    for name, draw in HEADINGS.items():
        headings = draw(rng)
        turns = rng.uniform(0, TURN, 1000)
        x = np.stack(
            [
                spikes(rng, headings, lambda y, t=t: np.exp(np.cos(y - t)), (500,))
                for t in turns
            ]
        )
        for order in (2, 4):
            both = [
                lambda x=x, m=order: nnts.fit(x, m),
                lambda x=x, m=order, y=headings: nnts.fit(
                    x, m, exposure=nnts.Exposure(y)
                ),
            ]
            times = [[seconds(f) for f in both] for _ in range(31)][1:]
            plain, exposed = 1e3 * np.median(times, 0)
            ratio = exposed / plain
            print(f"| {name} | {order} | {plain:.0f} | {exposed:.0f} | {ratio:.2f} |")


def size(rng: Rng, trials: int) -> None:
    for name, draw in HEADINGS.items():
        headings = draw(rng)
        x, seen = rng.choice(headings, (trials, 200)), nnts.Exposure(headings)
        for calibration in ("resample", "chi2"):
            found = nnts.uniformity_test(
                x, exposure=seen, calibration=calibration, n_resamples=9999
            )
            row(f"uniformity, {name}, {calibration}", found.pvalue <= ALPHA, ALPHA)
    nights = rng.integers(0, 9, 12)
    counts = rng.multinomial(200, nights / nights.sum(), trials)
    edges = np.linspace(0, TURN, 13)
    found = nnts.uniformity_test_grouped(counts, edges, exposure=nights, n_resamples=39)
    row("uniformity of counts", found.pvalue <= ALPHA, ALPHA)


def kernel_ratio(x: np.ndarray, headings: np.ndarray) -> np.ndarray:
    """A ratio of two von Mises kernel estimates, by leave-one-out likelihood."""
    amounts = np.histogram(headings, 1024, (0, TURN))[0]
    places, best = (np.arange(1024) + 0.5) * TURN / 1024, (-np.inf, GRID)
    cosines = [np.cos(at[:, None] - x) - 1 for at in (x, places)]
    for kappa in 2.0 ** np.arange(0, 9, 0.5):
        own, events = (np.exp(kappa * c).sum(1) for c in cosines)
        kernel = np.fft.rfft(np.exp(kappa * (np.cos(places - places[0]) - 1)))
        looks = np.fft.irfft(np.fft.rfft(amounts) * kernel).clip(1e-6)
        rate = events / looks
        held = (own - 1).clip(1e-300) / np.interp(x, places, looks, period=TURN)
        score = np.log(held).mean() - np.log(rate @ amounts)
        if score > best[0]:
            best = score, np.interp(GRID, places, rate, period=TURN)
    return best[1]


def divergence(truth: np.ndarray, rate: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """Kullback and Leibler's, between the densities of the events."""
    p, q = (r[..., amounts > 0] * amounts[amounts > 0] for r in (truth, rate))
    p, q = (a / a.sum(-1, keepdims=True) for a in (p, q))
    return (p * np.log(p / q)).sum(-1)


def smooth(rng: Rng, trials: int, n: int = 300) -> None:
    print("| exposure | rate | coverage | least coverage | KL | KL of kernels |")
    print("|---|---|--:|--:|--:|--:|")
    for looked, draw in HEADINGS.items():
        headings = draw(rng)
        amounts = np.histogram(headings, GRID.size, (0, TURN))[0]
        for name, rate in RATES.items():
            sets = [spikes(rng, headings, rate, (k,)) for k in rng.poisson(n, trials)]
            truth = rate(GRID) * n / rate(headings).sum()
            fit = nnts.fit_smooth(sets, exposure=nnts.Exposure(headings))
            low, high = nnts.bootstrap(fit, sets, n_resamples=99).band(GRID, rate=True)
            covered = ((low <= truth) & (truth <= high)).mean(0)[amounts > 0]
            ours = np.asarray(fit.rate(GRID[:, None])).T
            theirs = np.stack([kernel_ratio(x, headings) for x in sets])
            errors = (divergence(truth, r, amounts).mean() for r in (ours, theirs))
            cells = [f"{covered.mean():.3f}", f"{covered.min():.2f}"]
            cells += [f"{error:.4f}" for error in errors]
            print(f"| {looked} | {name} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["speed", "size", "smooth"])
    parser.add_argument("--trials", type=int, default=60, help="of the smooth fits")
    args, rng = parser.parse_args(), np.random.default_rng(0)
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.ExtrapolationWarning)
    if args.part == "speed":
        speed(rng)
    elif args.part == "size":
        size(rng, 4000)
    else:
        smooth(rng, args.trials)


if __name__ == "__main__":
    main()
