"""What would hold up an accelerator, counted on the CPU.

It waits for the host once for each trip of a loop whose length depends on the data, and
it takes the blocks of a long data set one after another.
"""

import contextlib
import re
from collections.abc import Callable, Iterator
from unittest import mock

import jax
import numpy as np
from jax import lax
from jax.extend.mlir import ir

import jaxnnts as nnts
from jaxnnts._batch.device import ACCELERATOR, planned_for
from jaxnnts._cli.demo import von_mises_mixtures
from jaxnnts.core import _problem

# The functions of spherical.py that run over the degree, as a program names them.
RECURRENCES = re.compile(r"(_legendre|table)(_\d+)?")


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
        planned_for(ACCELERATOR),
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
            planned_for(ACCELERATOR),
            mock.patch.object(
                _problem, "sum_in_blocks", wraps=_problem.sum_in_blocks
            ) as passes,
        ):
            jax.export.export(jax.jit(f), platforms=["cuda"])(shape)
        sizes = (call.args[2:] for call in passes.call_args_list)
        steps[name] = max(-(-weights.size // block) for weights, block in sizes)
    return steps


def lowered_for_cuda(f: Callable[..., object], *shapes: tuple[int, ...]) -> ir.Module:
    """``f`` of float32 arrays, with the accelerator's plan."""
    arrays = (jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes)
    jax.clear_caches()  # A method may have been traced for the CPU, and may be again.
    with planned_for(ACCELERATOR):
        traced = jax.jit(f).trace(*arrays)
        module = traced.lower(lowering_platforms=("cuda",)).compiler_ir()
    jax.clear_caches()
    return module


def steps_in_a_row(module: ir.Module) -> int:
    """The most trips of any loop of fixed length, times those of the loops inside it.

    A loop whose length depends on the data is a search, and each of its trips is a pass
    of its own. A recurrence over the degree counts as one step.
    """
    functions = {f.name.value: f.operation for f in module.body.operations}

    def steps(op: ir.Operation) -> int:
        if op.name == "func.call":
            name = op.attributes["callee"].value
            return 1 if RECURRENCES.fullmatch(name) else steps(functions[name])
        inside = (o.operation for r in op.regions for b in r for o in b.operations)
        return _trips(op) * max(map(steps, inside), default=1)

    return steps(functions["main"])


def _trips(op: ir.Operation) -> int:
    """Of a loop that tests only whether a counter is below a constant; else one."""
    if op.name != "stablehlo.while":
        return 1
    test = list(op.regions[0].blocks[0].operations)[-1].operands[0].owner
    if isinstance(test, ir.Block) or test.name != "stablehlo.compare":
        return 1
    end = test.operands[1].owner
    if isinstance(end, ir.Block) or end.name != "stablehlo.constant":
        return 1
    count = re.fullmatch(r"dense<(\d+)> : tensor<i\d+>", str(end.attributes["value"]))
    return int(count[1]) if count else 1


def _smooth(family: str, order: int) -> Callable[[jax.Array], jax.Array]:
    return lambda x: nnts.fit_smooth(x, family=family, order=order, penalty=1e-4).loglik


MILLION = 10**6
# For each name, a function and the shapes of its arguments.
ON_GRIDS = {
    "a smooth fit of 10⁶ directions, order 1024": (
        _smooth("directions", 1024),
        (MILLION, 3),
    ),
    "a smooth fit of 10⁴ directions, order 1024": (
        _smooth("directions", 1024),
        (10**4, 3),
    ),
    "a smooth fit of 10⁷ pairs of angles, order 256": (
        _smooth("torus", 256),
        (10**7, 2),
    ),
    "the gradient of a smooth fit of 10⁶ triples of angles, order 64": (
        jax.grad(_smooth("torus", 64)),
        (MILLION, 3),
    ),
    "a smooth fit of 10⁷ angles, order 512": (_smooth("circle", 512), (10**7,)),
    "the density at 10⁶ directions, order 31": (
        lambda c, v: nnts.Directions(c).prob(v),
        (1, 32**2),
        (MILLION, 3),
    ),
    "the density at 10⁷ directions, order 256": (
        lambda c, v: nnts.Directions(c).prob(v),
        (1, 257**2),
        (10**7, 3),
    ),
    "the density at 10⁷ pairs of angles, order 256": (
        lambda c, x: nnts.TorusNNTS(c).prob(x),
        (257, 257),
        (10**7, 2),
    ),
    "contour levels of 100 densities of directions, order 8, 20 squares": (
        lambda c: nnts.Directions(c).contour_level(0.5),
        (100, 20, 81),
    ),
    "100 rotations of a density of directions, order 64": (
        lambda c, r: nnts.Directions(c).rotate(r).c,
        (1, 65**2),
        (100, 3, 3),
    ),
}


def steps_on_grids() -> dict[str, int]:
    """The `steps_in_a_row` of work that goes through a grid."""
    return {k: steps_in_a_row(lowered_for_cuda(*work)) for k, work in ON_GRIDS.items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with counted() as trips:
        jax.block_until_ready(nnts.fit(von_mises_mixtures(10_000, 200), 4))
    print(
        f"| waits for the host on an accelerator, 10,000 × 200, M = 4 | {len(trips)} |"
    )
    for name, count in (steps_in_a_pass() | steps_on_grids()).items():
        print(f"| steps in a row in one pass on an accelerator, {name} | {count} |")
