import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_c, sample_of

from jaxnnts._likelihood.bases import Arcs
from jaxnnts._likelihood.sphere import SphereBasis
from jaxnnts._likelihood.torus import fourier_basis
from jaxnnts._series import fourier
from jaxnnts.optim._sphere import differentiate


def test_harmonics_are_right_to_rounding():
    theta = np.random.default_rng(0).uniform(-7, 7, 1000)
    phase = np.outer(np.arange(4), theta)
    table = fourier.harmonics(jnp.asarray(theta), 3)
    assert_allclose(table, np.vstack([np.cos(phase), np.sin(phase)]), atol=1e-14)


@pytest.mark.parametrize(
    "basis",
    [
        *(fourier_basis(m) for m in [(0,), (3,), (4,), (2, 0, 3)]),
        Arcs((3,)),
        SphereBasis((2, 3)),
    ],
    ids=str,
)
def test_closed_form_derivatives_match_autodiff(basis):
    rng = np.random.default_rng(0)
    x = rng.uniform(0.1, 3, (2 if isinstance(basis, Arcs) else len(basis.order), 30))
    w, order = rng.uniform(size=30), np.array(basis.order, np.int32)

    @jax.jit
    def both(orders, smoothing):
        sample = sample_of(basis, x, w, orders)
        c, total = jnp.asarray(random_c(1, basis.size)), sample.summation()
        return (
            total(lambda b: b.curvature(c, smoothing)[:3]),
            total(lambda b: b.slope(c, smoothing).gradient),
            total(lambda b: differentiate(lambda c: b.cost(c, smoothing), c, True)),
        )

    for orders, smoothing in [(order, None), (order // 2, 0.3)]:
        second, first, expected = both(orders, smoothing)
        assert_allclose(first, expected[1], rtol=1e-9, atol=1e-10)
        for closed, automatic in zip(second, expected, strict=True):
            assert_allclose(closed, automatic, rtol=1e-9, atol=1e-10)
