"""How often an accelerator would wait for the host, counted on the CPU.

It waits once for each trip of a loop whose length depends on the data.
"""

import contextlib
from collections.abc import Iterator
from unittest import mock

import jax
from jax import lax

import jaxnnts as nnts
from jaxnnts._devices import ACCELERATOR, Device
from jaxnnts._simulated import von_mises_mixtures


@contextlib.contextmanager
def counted() -> Iterator[list[int]]:
    """Take the accelerator's route, and note each trip of a `lax.while_loop`."""
    trips: list[int] = []
    plain = lax.while_loop

    def while_loop(unfinished, advance, state):
        def noted(state):
            # With no argument to map, it runs once a trip however many lanes there are.
            jax.debug.callback(lambda: trips.append(1))
            return advance(state)

        return plain(unfinished, noted, state)

    jax.clear_caches()
    with (
        mock.patch.object(Device, "current", lambda: ACCELERATOR),
        mock.patch.object(lax, "while_loop", while_loop),
    ):
        yield trips
        jax.effects_barrier()
    jax.clear_caches()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with counted() as trips:
        jax.block_until_ready(nnts.fit(von_mises_mixtures(10_000, 200), 4))
    print(
        f"| waits for the host on an accelerator, 10,000 × 200, M = 4 | {len(trips)} |"
    )
