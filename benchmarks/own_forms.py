"""Time `core.maximize` on plain angles, beside `fit` and L-BFGS-B, in float64."""

import jax
import numpy as np
import peers
from threadpoolctl import threadpool_limits
from timing import seconds

import jaxnnts as nnts
from jaxnnts import core
from jaxnnts._cli.demo import von_mises_mixtures

ROUNDS, SAMPLE, ORDER = 5, 200, 4


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    theta = von_mises_mixtures(10_000, 200)
    table = np.exp(1j * theta[..., None] * np.arange(ORDER + 1))
    costs = [peers.Angles(row, ORDER) for row in theta[:SAMPLE]]

    def by_scipy() -> list[np.ndarray]:
        with threadpool_limits(1, "blas"):
            return [peers.PEERS[peers.BASELINE](cost)[0] for cost in costs]

    calls = {
        "`fit`": lambda: nnts.fit(theta, ORDER).gap,
        "`core.maximize`, `Features`": lambda: core.maximize(core.Features(table)).gap,
        "`core.maximize`, `Moments`": lambda: core.maximize(core.Moments(table)).gap,
    }
    gaps = {name: float(call().max()) for name, call in calls.items()}
    gaps[peers.BASELINE] = max(map(peers.gap, costs, by_scipy()))
    # The calls alternate, to share the machine's moods.
    rounds = [
        [seconds(call) / len(theta) for call in calls.values()]
        + [seconds(by_scipy) / SAMPLE]
        for _ in range(ROUNDS)
    ]
    times = np.median(rounds, 0)
    print("| method | µs a fit | × `fit`'s time | largest gap |\n|---|--:|--:|--:|")
    for (name, gap), time in zip(gaps.items(), times, strict=True):
        print(f"| {name} | {time * 1e6:.0f} | {time / times[0]:.1f} | {gap:.0e} |")


if __name__ == "__main__":
    main()
