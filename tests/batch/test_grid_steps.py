"""Work on grids takes few steps on an accelerator, and gives the same answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import waits
from jax import lax
from numpy.testing import assert_allclose
from oracles import random_directions, real_harmonics
from scipy.spatial.transform import Rotation

import jaxnnts as nnts


def test_the_count_multiplies_nested_loops_but_not_a_search(float32):
    def f(x):
        def nested(x):
            return lax.map(lambda row: lax.map(jnp.sin, row), x)

        return lax.while_loop(lambda x: x.sum() > 1, nested, x)

    assert waits.steps_in_a_row(waits.lowered_for_cuda(f, (7, 11))) == 77


@pytest.mark.slow
@pytest.mark.parametrize("name", waits.ON_GRIDS)
def test_a_pass_takes_few_steps_at_full_precision(name, float32):
    module = waits.lowered_for_cuda(*waits.ON_GRIDS[name])
    assert waits.steps_in_a_row(module) <= 32
    products = [line for line in str(module).splitlines() if "dot_general" in line]
    assert all("HIGHEST" in line for line in products)


@pytest.mark.slow
def test_an_accelerators_blocks_give_the_same_density(take_accelerator):
    """The budget is so small that every map has several steps, and a remainder."""
    take_accelerator(budget=500_000)
    c, v = (
        np.random.default_rng(0).normal(size=(5, 2, 33**2)),
        random_directions(0, 999),
    )
    dist = nnts.Directions(c)
    squares = ((c @ real_harmonics(v, 32).T) ** 2).sum(1).T / (c**2).sum((1, 2))[None]
    turns = Rotation.from_rotvec([0.3, -1.1, 0.7])
    found = dist.prob(v[:, None]), dist.rotate(turns).prob(turns.apply(v)[:, None])
    jax.clear_caches()
    assert_allclose(found, [squares / (4 * np.pi)] * 2, atol=1e-9)
