"""First calls, memory, gradients, and how cost grows. Prints a table and a plot."""

import argparse
import functools
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from timing import in_new_process, peak_gigabytes, seconds, warm

import jaxnnts as nnts
from jaxnnts._cli.demo import von_mises_mixtures

# From CircNNTSR, and not distributed with the project.
WIND = Path(__file__).resolve().parents[2] / "shared" / "data" / "wind3.csv"
EXAMPLE = Path(__file__).resolve().parents[1] / "docs" / "examples" / "wind.csv"


def first_call(name: str) -> dict:
    call, order = {"fit": (nnts.fit, 4), "select": (nnts.select, 10)}[name]
    return {"seconds": seconds(lambda: call(nnts.datasets.turtles(), order))}


def analysis() -> dict:
    """An ordinary analysis of the turtles, from the first fit to the last test."""

    def calls() -> None:
        theta = nnts.datasets.turtles()
        fit = nnts.fit(theta, 2)
        str(nnts.select(theta, 10))
        dist = fit.dist
        dist.modes(), dist.mean_direction(), dist.cdf(1.0)
        dist.sample(jax.random.key(0), 100)
        nnts.standard_errors(fit, theta, nnts.NNTS.mean_direction)
        nnts.bootstrap(fit, theta).band(np.linspace(0, 6, 50))
        nnts.uniformity_test(theta, 2)
        nnts.goodness_of_fit(fit, theta)
        nnts.symmetry_test(theta, 2)

    return {"seconds": seconds(calls), "again": seconds(calls)}


def command_line() -> list[float]:
    """The README's command, with an empty cache and then with a full one."""
    flags = "--column wd --units degrees --missing 999 --plot wind.png"
    command = [sys.executable, "-m", "jaxnnts", "fit", EXAMPLE, *flags.split()]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {
            "JAX_COMPILATION_CACHE_DIR": folder,
            "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
        }
        run = functools.partial(
            subprocess.check_output,
            command,
            cwd=folder,
            env=environment,
            stderr=subprocess.DEVNULL,
        )
        return [seconds(run), seconds(run)]


def first_torus(order: str) -> dict:
    angles = np.loadtxt(WIND, delimiter=",", skiprows=1)
    return {
        "seconds": seconds(lambda: nnts.fit_torus(angles, [int(order)] * 3, rank=1))
    }


def large(count: str, n: str, order: str) -> dict:
    theta = von_mises_mixtures(int(count), int(n)).squeeze()
    taken = warm(lambda: nnts.fit(theta, int(order)), 3)
    converged = bool(nnts.fit(theta, int(order)).converged.all())
    return {"seconds": taken, "peak": peak_gigabytes(), "converged": converged}


def table() -> None:
    print("\n| work | measured |\n|---|---|")
    fit, select = np.median(
        [
            [in_new_process(first_call, name)["seconds"] for name in ("fit", "select")]
            for _ in range(3)
        ],
        axis=0,
    )
    print(f"| first `fit(turtles, 4)` in a process | {fit:.1f} s |")
    print(f"| first `select(turtles, 10)` in a process | {select:.1f} s |")
    first, again = np.median(
        [[*in_new_process(analysis).values()] for _ in range(3)], 0
    )
    print(
        f"| an analysis of twelve calls | {first:.1f} s; {again:.1f} s a second time |"
    )
    first, again = np.median([command_line() for _ in range(3)], 0)
    print(
        f"| the README's `jaxnnts fit` | {first:.1f} s; {again:.1f} s on later runs |"
    )
    if WIND.exists():
        taken = [f"{in_new_process(first_torus, m)['seconds']:.1f}" for m in (1, 2, 3)]
        title = (
            "first `fit_torus` of 1,682 wind triples, orders 1, 2 and 3 on each axis"
        )
        print(f"| {title} | {', '.join(taken)} s, compilation included |")
    for title, whole, tenth in [
        ("10⁷ angles, M = 10", (1, 10**7, 10), (1, 10**6, 10)),
        ("100,000 × 200, M = 4", (10**5, 200, 4), (10**4, 200, 4)),
    ]:
        big, small = in_new_process(large, *whole), in_new_process(large, *tenth)
        print(
            f"| {title} | {big['seconds']:.2f} s, "
            f"{big['seconds'] / small['seconds']:.1f} × "
            f"a tenth of the work; peak memory {big['peak']:.2f} GB"
            f"{'' if big['converged'] else '; NOT CONVERGED'} |"
        )

    def loss(theta: jax.Array) -> jax.Array:
        fit = nnts.fit(theta, 4)
        return (fit.loglik + fit.dist.log_prob(1.0)).sum()

    theta = jax.device_put(von_mises_mixtures(2000, 200))
    value, both = jax.jit(loss), jax.jit(jax.value_and_grad(loss))
    pairs = [
        (warm(lambda: value(theta), 1), warm(lambda: both(theta), 1)) for _ in range(7)
    ]
    alone, with_gradient = np.median(pairs, axis=0) / len(theta)
    print(
        f"| value and gradient under `jit`, 2,000 × 200, M = 4 | "
        f"{with_gradient * 1e6:.0f} µs "
        f"a fit, {with_gradient / alone:.1f} × the fit alone ({alone * 1e6:.0f} µs) |",
    )

    theta = jax.device_put(von_mises_mixtures(10_000, 200))
    fit = functools.partial(nnts.fit, order=4)
    ways = jax.jit(fit), jax.jit(jax.vmap(fit))
    pairs = [[warm(functools.partial(f, theta), 1) for f in ways] for _ in range(5)]
    axes, mapped = np.median(pairs, axis=0) / len(theta) * 1e6
    print(
        f"| under `jit`, 10,000 × 200, M = 4 | {axes:.0f} µs a fit on leading axes, "
        f"{mapped:.0f} µs under `vmap` |",
        flush=True,
    )


def plot(path: str) -> None:
    import matplotlib.pyplot as plt

    sweeps = {
        "angles n (one data set, M = 4)": {n: (1, n, 4) for n in 10 ** np.arange(2, 8)},
        "order M (one data set, n = 10,000)": {
            m: (1, 10**4, m) for m in (1, 4, 16, 64, 256)
        },
        "data sets (n = 200, M = 4)": {b: (b, 200, 4) for b in 10 ** np.arange(6)},
    }
    figure, axes = plt.subplots(
        1, 3, figsize=(10, 3), sharey=True, layout="constrained"
    )
    for ax, (label, cases) in zip(axes, sweeps.items(), strict=True):
        costs = []
        for count, n, order in cases.values():
            theta = von_mises_mixtures(count, n).squeeze()
            costs.append(
                warm(lambda theta=theta, order=order: nnts.fit(theta, order), 3)
            )
        ax.loglog(list(cases), costs, "o-")
        ax.set_xlabel(label)
        ax.grid(alpha=0.3)
    axes[0].set_ylabel("seconds a call, compiled")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", default="docs/img/cost.png", help="empty for none")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", nnts.FitWarning)
    table()
    if args.plot:
        plot(args.plot)


if __name__ == "__main__":
    main()
