"""Time our three methods beside the peers, in float64. Prints Markdown tables.

Each data set is a mixture of two von Mises densities. The baseline is L-BFGS-B on
``log‖x‖² − mean log|Ec|²``, from the moment start, and building ``E`` is timed. The
peers' gaps are computed apart from the library. They fit only a sample of a batch.
"""

import argparse
import dataclasses
import functools
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np
import peers
import scipy
from threadpoolctl import threadpool_limits
from timing import in_new_process
from timing import seconds as seconds_of

import jaxnnts as nnts
from jaxnnts._cli.demo import von_mises_mixtures

ROUNDS = 5
THREADS = 1, None  # Of BLAS: one, or as many as it likes.


@dataclasses.dataclass
class Work:
    title: str
    data: np.ndarray  # One data set, or a batch of them.
    fit: Callable[..., nnts.Fit]
    cost: Callable[[np.ndarray], peers.Cost]  # Of one data set; building it is timed.
    sample: int  # Fits by the baseline in a round; the other peers do a tenth.
    calls: int = 1  # Our calls in a round, for work too short to time singly.
    skip: tuple[str, ...] = ()


def workloads() -> dict[str, Work]:
    theta, edges = von_mises_mixtures(10_000, 200), nnts.month_edges()
    return {
        "batch": Work(
            "10,000 data sets × 200 angles, M = 4",
            theta,
            functools.partial(nnts.fit, order=4),
            functools.partial(peers.Angles, order=4),
            sample=200,
        ),
        "long": Work(
            "One data set of 10⁶ angles, M = 10",
            von_mises_mixtures(1, 10**6)[0],
            functools.partial(nnts.fit, order=10),
            functools.partial(peers.Angles, order=10),
            sample=1,
            skip=("SciPy Nelder-Mead",),  # It would take minutes.
        ),
        "turtles": Work(
            "One warm turtle fit, M = 4",
            nnts.datasets.turtles(),
            functools.partial(nnts.fit, order=4),
            functools.partial(peers.Angles, order=4),
            sample=100,
            calls=500,
        ),
        "grouped": Work(
            "10,000 tables of 12 monthly counts, M = 3",
            np.array([np.histogram(row, edges)[0] for row in theta]),
            functools.partial(nnts.fit_grouped, edges=edges, order=3),
            functools.partial(peers.Counts, matrices=peers.arc_matrices(edges, 3)),
            sample=200,
        ),
    }


def run_ours(work: Work, method: str, calls: int) -> tuple[float, nnts.Fit]:
    """Seconds a fit. Scoring is slow enough to be given a sample of a batch."""
    data = work.data[:500] if method == "scoring" and work.data.ndim > 1 else work.data
    start = time.perf_counter()
    for _ in range(calls):
        fit = work.fit(data, method=method)
        fit.c.block_until_ready()
    return (time.perf_counter() - start) / (calls * fit.gap.size), fit


def run_peer(work: Work, name: str, sample: int, threads: int | None) -> tuple:
    rows = np.atleast_2d(work.data)
    rows = [rows[i % len(rows)] for i in range(sample)]
    with threadpool_limits(threads, "blas"):
        start = time.perf_counter()
        found = [peers.PEERS[name](work.cost(row)) for row in rows]
        seconds = (time.perf_counter() - start) / sample
        pairs = zip(rows, found, strict=True)
        gap = max(peers.gap(work.cost(row), c) for row, (c, _) in pairs)
    return seconds, [steps for _, steps in found], gap


def time_first_call(name: str) -> dict:
    work = workloads()[name]
    with warnings.catch_warnings(action="ignore", category=nnts.FitWarning):
        return {"seconds": seconds_of(lambda: work.fit(work.data))}


def report(
    work: Work, first_call: float, methods: list[str], others: list[str]
) -> None:
    baseline = functools.partial(run_peer, work, peers.BASELINE, work.sample)
    rows = {}
    for method in methods:
        jax.clear_caches()
        first, fit = run_ours(work, method, 1)
        if method == "auto":
            # The two that the targets compare alternate, to share the machine's moods.
            # BLAS threads can slow a small problem many times over, and by an amount
            # that varies. So the baseline runs both ways, and its best round counts.
            rounds = [
                (run_ours(work, method, work.calls)[0], *map(baseline, THREADS))
                for _ in range(ROUNDS)
            ]
            seconds = np.median([ours for ours, *_ in rounds])
            times = np.array([[run[0] for run in runs] for _, *runs in rounds])
            reference, threads = times.min(), THREADS[times.min(0).argmin()]
        else:
            seconds = run_ours(work, method, work.calls)[0]
        failed = int((~fit.converged).sum())
        label = f"jaxnnts `{method}`"
        label += f" ({failed} of {fit.gap.size} not converged)" if failed else ""
        compiling = f"{(first - seconds) * fit.gap.size:.1f}"
        rows[label] = seconds, fit.iterations, fit.gap.max(), compiling
    rows[peers.BASELINE] = reference, *rounds[0][1][1:], ""
    for name in others:
        if name not in (peers.BASELINE, *work.skip):
            rows[name] = *run_peer(work, name, -(-work.sample // 10), threads), ""

    print(f"\n### {work.title}\n")
    print(f"First call in a new process: {first_call:.1f} s.")
    for setting, each in zip(("one thread", "all threads"), times.T * 1e6, strict=True):
        print(
            f"The baseline with {setting}: {each.min():,.0f} to {each.max():,.0f} µs."
        )
    print(
        "\n| method | µs a fit | × baseline | iterations | largest gap | compile, s |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    for label, (seconds, iterations, gap, compiling) in rows.items():
        ratio = reference / seconds
        print(
            f"| {label} | {seconds * 1e6:,.0f} | {ratio:.{2 if ratio < 1 else 1}f} "
            f"| {np.median(iterations):.0f} | {gap:.0e} | {compiling} |",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="batch, long, turtles or grouped")
    parser.add_argument("--quick", action="store_true", help="auto and baseline only")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", nnts.FitWarning)  # The tables count these.
    device = jax.devices()[0].device_kind  # A GPU, where JAX finds one.
    print(f"JAX {jax.__version__} on {device}, SciPy {scipy.__version__}")
    methods = ["auto"] if args.quick else ["auto", "newton", "scoring"]
    for name, work in workloads().items():
        if name in args.only or not args.only:
            first_call = in_new_process(time_first_call, name)["seconds"]
            report(work, first_call, methods, [] if args.quick else list(peers.PEERS))


if __name__ == "__main__":
    main()
