"""A thread for each core; XLA alone would leave all but one idle."""

import concurrent.futures
from collections.abc import Callable
from typing import TypeVar

import jax
import numpy as np

from jaxnnts._batch.device import Device

T = TypeVar("T")


def workers() -> int:
    """How many jobs can run at once."""
    return Device.current().workers


def run_all(jobs: dict[Callable[[], T], int], progress: bool = False) -> list[T]:
    """The results of ``jobs``, in order. Each has a size, for the progress bar."""
    if len(jobs) == 1 and not progress:
        return [job() for job in jobs]
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64

    def in_thread(job: Callable[[], T]) -> T:
        with jax.enable_x64(x64):  # The caller's setting may be local to its thread.
            return job()

    # One more than can run, so that a job is always ready.
    pool = concurrent.futures.ThreadPoolExecutor(workers() + 1)
    try:
        futures = {pool.submit(in_thread, job): size for job, size in jobs.items()}
        if progress:
            from tqdm.auto import tqdm

            with tqdm(total=sum(jobs.values()), unit="fit") as bar:
                for future in concurrent.futures.as_completed(futures):
                    bar.update(futures[future])
        else:
            concurrent.futures.wait(futures)
        return [future.result() for future in futures]
    finally:
        pool.shutdown(cancel_futures=True)  # An interrupt need not wait for the rest.
