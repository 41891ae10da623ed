"""What would hold up an accelerator, counted on the CPU.

It waits for the host once for each trip of a loop whose length depends on the data, and
it takes the blocks of a long data set one after another.
"""

import contextlib
from collections.abc import Iterator
from unittest import mock

import jax
import numpy as np
from jax import lax

import jaxnnts as nnts
from jaxnnts._devices import ACCELERATOR, Device
from jaxnnts._simulated import von_mises_mixtures
from jaxnnts.core import _rows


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


def steps_in_a_pass() -> dict[str, int]:
    """The most blocks in any pass over long data, in a program lowered for CUDA."""
    long, rows = (jax.ShapeDtypeStruct(s, np.float32) for s in [(10**7,), (10**6, 7)])
    work = {
        "10⁷ angles, M = 10": (lambda x: nnts.fit(x, 10).c, long),
        "a regression of 10⁶ rows and 6 columns": (
            lambda x: nnts.regress(x[:, 0], x[:, 1:]).c,
            rows,
        ),
    }
    steps = {}
    for name, (f, shape) in work.items():
        with (
            mock.patch.object(Device, "current", lambda: ACCELERATOR),
            mock.patch.object(
                _rows, "sum_in_blocks", wraps=_rows.sum_in_blocks
            ) as passes,
        ):
            jax.export.export(jax.jit(f), platforms=["cuda"])(shape)
        sizes = (call.args[2:] for call in passes.call_args_list)
        steps[name] = max(-(-weights.size // block) for weights, block in sizes)
    return steps


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with counted() as trips:
        jax.block_until_ready(nnts.fit(von_mises_mixtures(10_000, 200), 4))
    print(
        f"| waits for the host on an accelerator, 10,000 × 200, M = 4 | {len(trips)} |"
    )
    for name, count in steps_in_a_pass().items():
        print(f"| steps in a row in one pass on an accelerator, {name} | {count} |")
