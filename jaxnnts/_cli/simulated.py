"""The simulated data that the demo and the benchmarks fit."""

import numpy as np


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
