"""The size of tests and the coverage of intervals, with 30 unequal clusters."""

import argparse
import warnings

import jax
import numpy as np
import pandas as pd
from calibration import ALPHA, SKEWED, SYMMETRIC, UNIFORM, row
from regression import JFK

import jaxnnts as nnts

TURN, RESAMPLES = 2 * np.pi, 39
SIZES = np.round(np.geomspace(1, 20, 30)).astype(int)
LABELS = np.repeat(np.arange(SIZES.size), SIZES)
Rng = np.random.Generator


def alike(rng: Rng, trials: int) -> np.ndarray:
    """Uniform numbers that lie near one another, round the circle, within a cluster."""
    centres = rng.random((trials, SIZES.size))[:, LABELS]
    return (centres + rng.normal(0, 0.08, centres.shape)) % 1


def draw(rng: Rng, c: list, trials: int) -> np.ndarray:
    return np.asarray(nnts.NNTS(c).quantile(alike(rng, trials)))


def size(title: str, test, *data, clusters=LABELS, **keywords) -> None:
    found = test(*data, clusters=clusters, n_resamples=RESAMPLES, **keywords)
    row(title, found.pvalue <= ALPHA, ALPHA)


def on_the_circle(rng: Rng, trials: int) -> None:
    size("uniformity", nnts.uniformity_test, draw(rng, UNIFORM, trials))
    theta, other = draw(rng, SKEWED, trials), draw(rng, SKEWED, trials)
    test = nnts.homogeneity_test
    size("homogeneity", test, theta, other, clusters=(LABELS, LABELS + 100))
    odd = LABELS % 2 == 1
    halves = theta[:, odd], theta[:, ~odd]
    size("homogeneity, 15 each", test, *halves, clusters=(LABELS[odd], LABELS[~odd]))
    even = draw(rng, SYMMETRIC, trials)
    size("symmetry, known axis", nnts.symmetry_test, even, axis=0)
    size("symmetry, any axis", nnts.symmetry_test, even[: trials // 2])
    size("goodness of fit", nnts.goodness_of_fit, fit := nnts.fit(theta, 2), theta)

    length, truth = nnts.NNTS.resultant_length, nnts.NNTS(SKEWED).resultant_length()
    boot = nnts.bootstrap(fit, theta, clusters=LABELS, n_resamples=199)
    low, high = boot.interval(length)
    row("interval for R", (low <= truth) & (truth <= high), 1 - ALPHA)
    errors = nnts.standard_errors(fit, theta, length, clusters=LABELS)
    covered = abs(errors.estimate - truth) <= 1.96 * errors.standard_error
    row(
        "R ± 1.96 standard errors, where valid",
        np.asarray(covered)[errors.valid],
        1 - ALPHA,
    )


def on_the_torus(rng: Rng, trials: int) -> None:
    pairs = np.stack([draw(rng, SKEWED[:2], trials // 2) for _ in range(2)], -1)
    size("independence", nnts.independence_test, pairs, (1, 1), n_starts=2)
    size("independence, `auto`", nnts.independence_test, pairs, (1, 1), rank="auto")


def in_a_regression(rng: Rng, trials: int) -> None:
    pvalues = []
    for u in alike(rng, trials // 4):
        first, second = rng.uniform(-1, 1, (2, SIZES.size))[:, LABELS]
        x = np.stack([np.ones(u.size), first, second], 1)
        theta = np.asarray(nnts.NNTS(x[:, :2] @ [[1, 0.3], [0, 0.3j]]).quantile(u))
        fit = nnts.regress(theta, x, order=1)
        test = nnts.term_test(fit, (theta, x), 2, clusters=LABELS, n_resamples=19)
        pvalues.append(test.pvalue)
    row("a term", np.array(pvalues) <= ALPHA, ALPHA)


def at_jfk(rng: Rng, trials: int) -> None:
    if not JFK.exists():
        print(f"Skipped: {JFK.name} is absent.")
        return
    wind = pd.read_csv(JFK).query("wind_dir > 0")
    day = wind.groupby(["month", "day"]).ngroup().to_numpy()
    theta, first = (
        wind.wind_dir.to_numpy(),
        rng.random((trials // 2, day.max() + 1)) < 0.5,
    )
    halves = {"weights": (first[:, day], ~first[:, day]), "period": 360}
    test = nnts.homogeneity_test
    size(
        "homogeneity of JFK's days in two halves",
        test,
        theta,
        theta,
        clusters=(day, day),
        **halves,
    )


def main() -> None:
    parts = [on_the_circle, on_the_torus, in_a_regression, at_jfk]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help=", ".join(f.__name__ for f in parts))
    parser.add_argument("--trials", type=int, default=1000)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.FitWarning)
    print("| with clusters | rate | nominal ± 2 s.e. |\n|---|--:|--:|")
    for part in parts:
        if part.__name__ in args.only or not args.only:
            part(np.random.default_rng(0), args.trials)


if __name__ == "__main__":
    main()
