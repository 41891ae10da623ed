"""Run by test_contract.py for one kind, in a process that has four devices."""

import sys
from pathlib import Path

import jax
import numpy as np
from jax import NamedSharding, P
from numpy.testing import assert_allclose

jax.config.update("jax_num_cpu_devices", 4)
jax.config.update("jax_disable_most_optimizations", True)
sys.path.append(str(Path(__file__).parents[1]))

import kinds  # noqa: E402

kind = kinds.to_compile(sys.argv[1])
rows, other = kinds.parameters(kind, np.float32)
x = rows[kinds.regular_rows(kind)[:2] * 2]
expected = kinds.true_values(kind, x, other)
direction, slopes = kinds.true_slopes(kind, x, other)
del slopes["sample"]  # Too noisy beside the rest.
mesh = jax.make_mesh((2, 2), ("data", "model"))


def place(array, spec):
    return jax.device_put(array, NamedSharding(mesh, spec))


def methods(x):
    return kinds.evaluated(kind, x, other)


def check(found, spec):
    kinds.assert_right(kind, found, expected, np.float32)
    for key, value in found.items():
        assert value.sharding.is_equivalent_to(NamedSharding(mesh, spec), value.ndim), (
            key
        )


def check_with_gradient(f, x, spec):
    def loss(x):
        values = f(x)
        return sum(values[key].sum() for key in slopes), values

    both = kinds.quickly(jax.grad(loss, has_aux=True))
    program = both.lower(place(x, spec)).compile()
    gradient, found = program(place(x, spec))
    check(found, spec)
    along = np.reshape(np.asarray(gradient), (4, -1)) @ direction
    assert_allclose(along, sum(slopes.values()), 5e-3, 5e-3, equal_nan=False)
    assert "all-gather" not in program.as_text()  # No device works on another's rows.


first, later = P("data"), P(None, "data")
check(methods(place(x[None], later)), later)  # Eagerly, and with no mesh set.
with jax.set_mesh(mesh):
    check_with_gradient(methods, x, first)
    check(kinds.quickly(jax.vmap(methods))(place(x, first)), first)
    mapped = jax.shard_map(methods, in_specs=later, out_specs=later)
    check_with_gradient(mapped, x[None], later)

print("same answers")
