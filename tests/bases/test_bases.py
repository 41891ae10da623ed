import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import random_c, sample_of

from jaxnnts._bases.sphere import Harmonics, SphereBasis
from jaxnnts._bases.waves import Arcs, fourier_basis
from jaxnnts._series import fourier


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
        Harmonics((2,)),
    ],
    ids=str,
)
def test_closed_form_derivatives_match_autodiff(basis):
    rng = np.random.default_rng(0)
    x = rng.uniform(
        0.1, 3, ({Arcs: 2, Harmonics: 3}.get(type(basis), len(basis.order)), 30)
    )
    w, order = rng.uniform(size=30), np.array(basis.order, np.int32)

    @jax.jit
    def both(orders, smoothing):
        problem = sample_of(basis, x, w / w.sum(), orders).problem(
            jnp.linspace(0, 1, basis.size)
        )
        c = jnp.asarray(random_c(1, basis.size))
        return (
            problem.derivatives(c, True, smoothing)[:3],
            problem.derivatives(c, False, smoothing).gradient,
            problem.by_autodiff(c, True, smoothing)[:3],
        )

    for orders, smoothing in [(order, None), (order // 2, 0.3)]:
        second, first, expected = both(orders, smoothing)
        assert_allclose(first, expected[1], rtol=1e-9, atol=1e-10)
        for closed, automatic in zip(second, expected, strict=True):
            assert_allclose(closed, automatic, rtol=1e-9, atol=1e-10)
