"""First calls, memory, gradients, and how cost grows. Prints a table and a plot."""

import argparse
import json
import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

import jaxnnts as nnts
from jaxnnts._simulated import von_mises_mixtures

# From CircNNTSR, and not distributed with the project.
WIND = Path(__file__).resolve().parents[2] / "shared" / "data" / "wind3.csv"


def seconds(f: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(f())
    return time.perf_counter() - start


def warm(f: Callable[[], object], repeats: int = 5) -> float:
    seconds(f)
    return float(np.median([seconds(f) for _ in range(repeats)]))


def first_call(name: str) -> dict:
    call, order = {"fit": (nnts.fit, 4), "select": (nnts.select, 10)}[name]
    return {"seconds": seconds(lambda: call(nnts.datasets.turtles(), order))}


def first_torus(order: str) -> dict:
    angles = np.loadtxt(WIND, delimiter=",", skiprows=1)
    return {"seconds": seconds(lambda: nnts.fit_torus(angles, [int(order)] * 3))}


def large(count: str, n: str, order: str) -> dict:
    theta = von_mises_mixtures(int(count), int(n)).squeeze()
    taken = warm(lambda: nnts.fit(theta, int(order)), 3)
    converged = bool(nnts.fit(theta, int(order)).converged.all())
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9
    return {"seconds": taken, "peak": peak, "converged": converged}


def in_new_process(f: Callable[..., dict], *arguments: object) -> dict:
    command = [sys.executable, __file__, "--child", f.__name__, *map(str, arguments)]
    return json.loads(
        subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout
    )


def table() -> None:
    print("\n| work | measured |\n|---|---|")
    fit, select = np.median(
        [
            [in_new_process(first_call, name)["seconds"] for name in ("fit", "select")]
            for _ in range(3)
        ],
        axis=0,
    )
    print(
        f"| first `select(turtles, 10)` in a process | {select:.1f} s, "
        f"{select / fit:.1f} × the first `fit` ({fit:.1f} s) |"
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
    parser.add_argument("--child", nargs="+", help=argparse.SUPPRESS)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", nnts.FitWarning)
    if args.child:
        child = {f.__name__: f for f in (first_call, first_torus, large)}[args.child[0]]
        print(json.dumps(child(*args.child[1:])))
        return
    table()
    if args.plot:
        plot(args.plot)


if __name__ == "__main__":
    main()
