"""The peak memory of each call in a new process, for a batch and for ten times that.

python benchmarks/memory.py [PART OF A NAME]
"""

import resource
import subprocess
import sys
import warnings

import jax
import numpy as np

import jaxnnts as nnts

N = 730  # Angles in each data set.
DAY, EDGES = np.arange(N) // 30, nnts.month_edges()


def pairs(x: np.ndarray) -> np.ndarray:
    return x.reshape(len(x), -1, 2)


def vectors(x: np.ndarray) -> np.ndarray:
    return nnts.unit_vectors(longitude=x[:, ::2], latitude=x[:, 1::2] / 2)


def counts(x: np.ndarray) -> np.ndarray:
    return (20 + 3 * x[:, :12]).astype(int)


def circle(x: np.ndarray) -> nnts.NNTS:
    return nnts.NNTS(x[:, :17] + 1j * x[:, 17:34])


def torus(x: np.ndarray) -> nnts.TorusNNTS:
    return nnts.TorusNNTS(x[:, :25].reshape(-1, 5, 5), (1, 1))


def sphere(x: np.ndarray) -> nnts.Directions:
    return nnts.Directions(x[:, None, :25])


def summaries(dist: nnts.NNTS | nnts.TorusNNTS | nnts.Directions) -> list[jax.Array]:
    found = [dist.modes(), dist.contour_level(0.5), dist.entropy()]
    return [*found, dist.overlap(dist[0]), dist.sample(jax.random.key(0), 10)]


# The usual number of data sets, and the call on so many.
CALLS = {
    "`fit`": (3000, lambda x: nnts.fit(x, 4)),
    "`fit`, with an exposure": (
        3000,
        lambda x: nnts.fit(x, 4, exposure=nnts.Exposure(x[0] * 9)),
    ),
    "`fit_intervals`": (1000, lambda x: nnts.fit_intervals(x, x + 0.1, 4)),
    "`fit_grouped`": (3000, lambda x: nnts.fit_grouped(counts(x), EDGES, 3)),
    "`fit_symmetric`": (300, lambda x: nnts.fit_symmetric(x, 3)),
    "`fit_torus`": (100, lambda x: nnts.fit_torus(pairs(x), (2, 2))),
    "`fit_sphere`": (100, lambda x: nnts.fit_sphere(abs(pairs(x)), (2, 2))),
    "`fit_directions`": (100, lambda x: nnts.fit_directions(vectors(x), 2)),
    "`fit_smooth`": (300, nnts.fit_smooth),
    "`regress`": (100, lambda x: nnts.regress(x, np.c_[np.ones(N), DAY], 2)),
    "`loglik`": (3000, lambda x: nnts.loglik([1, 0.5, 0.2], x)),
    "`core.maximize`": (
        1000,
        lambda x: nnts.core.maximize(nnts.core.Features(pairs(x))),
    ),
    "`select`": (1000, nnts.select),
    "`select`, by cross-validation": (100, lambda x: nnts.select(x, 4, "cv")),
    "`select_grouped`": (3000, lambda x: nnts.select_grouped(counts(x), EDGES)),
    "`standard_errors`": (
        1000,
        lambda x: nnts.standard_errors(nnts.fit(x, 2), x, clusters=DAY),
    ),
    "`bootstrap`, and its band": (
        30,
        lambda x: nnts.bootstrap(nnts.fit(x, 2), x).band(np.arange(100)),
    ),
    "`uniformity_test`": (1000, nnts.uniformity_test),
    "`uniformity_test_grouped`": (
        100,
        lambda x: nnts.uniformity_test_grouped(counts(x), EDGES),
    ),
    "`homogeneity_test`": (30, lambda x: nnts.homogeneity_test(x, x[:, ::-1])),
    "`homogeneity_test`, with clusters": (
        30,
        lambda x: nnts.homogeneity_test(x, x[:, ::-1], clusters=(DAY, DAY + 99)),
    ),
    "`symmetry_test`": (30, lambda x: nnts.symmetry_test(x, axis=1.0)),
    "`goodness_of_fit`": (30, lambda x: nnts.goodness_of_fit(nnts.fit(x, 2), x)),
    "`independence_test`": (
        10,
        lambda x: nnts.independence_test(pairs(x), (1, 1), rank="auto"),
    ),
    "methods of `NNTS`, order 16": (3000, lambda x: summaries(circle(x))),
    "methods of `TorusNNTS`, order (4, 4)": (30, lambda x: summaries(torus(x))),
    "methods of `Directions`, order 4": (30, lambda x: summaries(sphere(x))),
}


def measure(name: str, count: int) -> None:
    """Print the peak in GB, less the angles that the call starts from."""
    warnings.simplefilter("ignore", nnts.FitWarning)
    x = np.random.default_rng(0).vonmises(1, 1, (count, N))
    jax.block_until_ready(CALLS[name][1](x))
    peak = 1e3 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f" {(peak - x.nbytes) / 1e9:.2f} |", end="", flush=True)


if __name__ == "__main__":
    if sys.argv[2:]:
        measure(sys.argv[1], int(sys.argv[2]))
    else:
        for name, (usual, _) in CALLS.items():
            if "".join(sys.argv[1:]) in name:
                print(f"| {name} | {usual:,} |", end="", flush=True)
                for count in (usual, 10 * usual):
                    subprocess.run([sys.executable, __file__, name, str(count)])
                print()
