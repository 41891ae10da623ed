"""``jaxnnts demo``: the paper's results, and a large simulated batch."""

import time

import jax
import numpy as np

import jaxnnts as nnts
from jaxnnts._cli.console import show

DATA_SETS, ANGLES, ORDER = 10_000, 200, 4


def run() -> int:
    """Print the demo."""
    with jax.enable_x64(True):
        _paper()
        _batch()
    return 0


def _paper() -> None:
    show("Directions of 76 turtles (Stephens, 1969)\n")
    turtles = nnts.select(nnts.datasets.turtles(), max_order=10)
    show(f"{turtles}, AIC order {np.argmin(np.asarray(turtles.aic))}\n")
    for sex, counts in nnts.datasets.suicides().items():
        show(f"Suicides by month in England and Wales, {sex} (Yip et al., 2000)\n")
        show(f"{nnts.select_grouped(counts, nnts.month_edges(), max_order=6)}\n")


def _batch() -> None:
    show(f"{DATA_SETS:,} simulated data sets of {ANGLES} angles, order {ORDER}\n")
    theta = von_mises_mixtures(DATA_SETS, ANGLES)
    seconds = []
    for _ in range(2):  # Only the first call compiles.
        start = time.perf_counter()
        fit = jax.block_until_ready(nnts.fit(theta, ORDER))
        seconds.append(time.perf_counter() - start)
    first, second = seconds
    fit = jax.device_get(fit)
    show(
        f"time         {second:.2f} s, {DATA_SETS / second:,.0f} fits a second\n"
        f"compilation  {max(first - second, 0):.2f} s, once\n"
        f"converged    {fit.converged.sum():,} of {DATA_SETS:,}\n"
        f"largest gap  {fit.gap.max():.1e}, a proven bound on the distance to the "
        "global maximum"
    )


def von_mises_mixtures(count: int, n: int, seed: int = 0) -> np.ndarray:
    """``(count, n)`` radians, each row from its own mixture of two von Mises densities.

    Means are uniform, concentrations uniform on [1, 8], and weights on [0.3, 0.7].
    """
    rng = np.random.default_rng(seed)
    means = rng.uniform(0, 2 * np.pi, (count, 2))
    concentrations = rng.uniform(1, 8, (count, 2))
    weights = rng.uniform(0.3, 0.7, count)
    theta = np.empty((count, n))
    for row, mean, concentration, weight in zip(
        theta, means, concentrations, weights, strict=True
    ):
        component = (rng.random(n) < weight).view(np.int8)
        row[:] = rng.vonmises(mean[component], concentration[component]) % (2 * np.pi)
    return theta
