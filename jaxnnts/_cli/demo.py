"""``jaxnnts demo``: the paper's results, and a large batch."""

import time

import jax
import numpy as np

import jaxnnts as nnts
from jaxnnts._cli.console import show
from jaxnnts._cli.simulated import von_mises_mixtures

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
