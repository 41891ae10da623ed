"""Clocks that the benchmarks share."""

import concurrent.futures
import multiprocessing
import resource
import sys
import time
import warnings
from collections.abc import Callable

import jax
import numpy as np


def seconds(f: Callable[[], object]) -> float:
    start = time.perf_counter()
    jax.block_until_ready(f())
    return time.perf_counter() - start


def warm(f: Callable[[], object], repeats: int = 5) -> float:
    seconds(f)
    return float(np.median([seconds(f) for _ in range(repeats)]))


def peak_gigabytes() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def in_new_process(f: Callable[..., dict], *arguments: object) -> dict:
    """``f(*arguments)`` in float64, with nothing compiled and a `FitWarning` fatal."""
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, context, _configure) as pool:
        return pool.submit(f, *arguments).result()


def _configure() -> None:
    from jaxnnts import FitWarning

    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("error", FitWarning)
