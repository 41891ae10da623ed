"""A statistic of many resampled distributions, in jobs of one shape for every core."""

import functools
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array

from jaxnnts._base.arrays import resized
from jaxnnts._batch.host import run_all
from jaxnnts._distributions.base import Distribution

Statistic = Callable[..., Array]

_JOB = 2**18  # Rows times the square of their order.


def in_jobs(
    statistic: Statistic,
    dists: Sequence[Distribution],
    size: int,
    home: jax.Device | None,
) -> np.ndarray:
    """Of ``size`` rows at a time, along the first axis of distributions in NumPy."""
    count = len(dists[0].c)

    def job(first: int) -> np.ndarray:
        rows = np.arange(first, first + size) % count
        some = jax.tree.map(lambda c: c[rows], dists)
        return np.asarray(statistic(*jax.device_put(some, home)))

    jobs: dict[Callable[[], np.ndarray], int] = {
        functools.partial(job, k): size for k in range(0, count, size)
    }
    return np.concatenate(run_all(jobs))[:count]


def at_own_orders(
    statistic: Statistic,
    dists: Sequence[Distribution],
    lowest: int,
    home: jax.Device | None,
) -> np.ndarray:
    """One number for each row of densities on the circle, without their padding.

    The work grows as the square of the order, and one narrow data set sets the order
    of a whole batch. Orders are raised to the ``lowest`` times a power of two.
    """
    batch = np.broadcast_shapes(*(dist.batch_shape for dist in dists))
    flat = jax.tree.map(
        lambda c: np.broadcast_to(c, batch + c.shape[-1:]).reshape(-1, c.shape[-1]),
        dists,
    )
    own = np.max([d.c.shape[1] - 1 - (d.c[:, ::-1] != 0).argmax(1) for d in flat], 0)
    orders = lowest * 2 ** np.ceil(np.log2(own.clip(lowest) / lowest)).astype(int)
    found = np.empty(len(own), dists[0].c.real.dtype)
    for order in np.unique(orders).tolist():
        rows = orders == order
        some = jax.tree.map(lambda c: resized(c[rows], order + 1), flat)  # noqa: B023
        size = int(np.clip(_JOB // (order + 1) ** 2, 16, 1000))
        found[rows] = in_jobs(statistic, some, size, home)
    return found.reshape(batch)
