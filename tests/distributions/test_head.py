import heads
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN

import jaxnnts as nnts


@pytest.mark.parametrize("order", [0, 5, (3, 4)])
def test_zeros_are_uniform_and_the_peaks_can_part_from_there(order):
    head = nnts.Head(order, 24, peaks=3)
    x = np.random.default_rng(0).uniform(0, 24, (7, *np.shape(order)))
    assert_allclose(head(np.zeros((2, 1, head.size))).prob(x), 24.0 ** -np.size(order))
    if order:
        slope = jax.jit(jax.grad(lambda y: head(y).log_prob(x).sum()))(
            np.zeros(head.size)
        )
        assert len(np.unique(abs(slope[abs(slope) > 1e-9]).round(9))) > head.size / 2


@pytest.mark.parametrize("order", [8, (3, 2)])
@pytest.mark.slow
def test_no_finite_outputs_give_nan(order, float32):
    head, rng = nnts.Head(order), np.random.default_rng(0)
    y = rng.normal(size=(600, head.size)) * 10.0 ** rng.uniform(-38, 37, (600, 1))
    y = (y * (rng.random(y.shape) < rng.random((600, 1)))).astype(np.float32)
    x = rng.integers(0, 12, (600, *np.shape(order))) * TURN / 12
    both = jax.jit(jax.value_and_grad(lambda y, head: head(y).log_prob(x).sum()))
    assert all(np.isfinite(part).all() for part in both(y, head))


def test_a_wrong_width_is_named():
    with pytest.raises(
        ValueError, match=rf"\(\.\.\., {nnts.Head(4).size}\), not \(8,\)"
    ):
        nnts.Head(4)(GRID[:8])


@pytest.mark.slow
def test_a_network_learns_two_sharp_branches(float32):
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (2, heads.POINTS, 2))
    data = [(x, heads.branches(200, rng, x)) for x in inputs]
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        assert heads.train(heads.head(64), jax.random.key(0), *data) > 0.63
