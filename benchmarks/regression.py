"""`regress` beside von Mises regression and a mixture of three, on held-out wind."""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.optimize import minimize
from timing import warm

import jaxnnts as nnts

# From ASOS, through the Iowa Environmental Mesonet; not distributed with the project.
JFK = Path(__file__).resolve().parents[2] / "shared/data/jfk_wind_2013.csv"
TURN, STARTS = 2 * np.pi, 5


def wind() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Radians, the design matrix and the week of the year."""
    rows = pd.read_csv(JFK).query("wind_dir > 0")
    day = pd.to_datetime(rows[["month", "day"]].assign(year=2013)).dt.day_of_year
    cycles = TURN * np.stack([rows.hour / 24, day / 365], 1)
    speed = np.log(rows.wind_speed / 10)
    x = np.c_[np.ones(len(rows)), np.cos(cycles), np.sin(cycles), speed]
    return np.radians(rows.wind_dir.to_numpy()), x, day.to_numpy() // 7


def von_mises(flat: jax.Array, theta: jax.Array, x: jax.Array) -> jax.Array:
    """The mean log density over uniform, with natural parameters and logits linear."""
    a, b, logits = jnp.split(x @ flat.reshape(x.shape[1], -1), 3, 1)
    kappa = jnp.hypot(a, b)
    each = a * jnp.cos(theta)[:, None] + b * jnp.sin(theta)[:, None] - kappa
    each += jax.nn.log_softmax(logits) - jnp.log(jax.scipy.special.i0e(kappa))
    return jax.nn.logsumexp(each, 1).mean()


_loss = jax.jit(jax.value_and_grad(lambda *a: -von_mises(*a)))


def mixture(components: int, train: tuple, test: tuple, seed: int) -> tuple:
    first = np.random.default_rng(seed).normal(size=train[1].shape[1] * 3 * components)
    found = minimize(_loss, first / 2, train, jac=True, method="L-BFGS-B")
    return -found.fun * len(train[0]), von_mises(found.x, *test)


def ours(rank: int | None, train: tuple, test: tuple, seed: int) -> tuple:
    fit = nnts.regress(*train, order=4, rank=rank, key=jax.random.key(seed))
    return fit.loglik, fit.predict(test[1]).log_prob(test[0]).mean() + np.log(TURN)


def main() -> None:
    if not JFK.exists():
        print(f"Skipped: {JFK.name} is absent.")
        return
    jax.config.update("jax_enable_x64", True)
    theta, x, week = wind()
    splits = [
        [(theta[rows], x[rows]) for rows in (week % 4 != k, week % 4 == k)]
        for k in (0, 2)
    ]
    print("| model | spread | first split | second split |\n|---|--:|--:|--:|")
    for title, run in {
        "von Mises regression": functools.partial(mixture, 1),
        "a mixture of three": functools.partial(mixture, 3),
        "`regress`, rank 1": functools.partial(ours, 1),
        "`regress`, rank 5 (the default)": functools.partial(ours, None),
    }.items():
        runs = np.array([[run(*split, s) for s in range(STARTS)] for split in splits])
        cells = [f"{r[:, 1].min():.3f} to {r[:, 1].max():.3f}" for r in runs]
        spread = np.ptp(runs[..., 0], axis=1).max()
        print(f"| {title} | {spread:.1f} | {' | '.join(cells)} |", flush=True)
    for wide in (True, False):
        with jax.enable_x64(wide):
            taken = warm(lambda: nnts.regress(*splits[0][0]), 3)
        print(f"One fit in float{64 if wide else 32}, once compiled: {taken:.1f} s")


if __name__ == "__main__":
    main()
