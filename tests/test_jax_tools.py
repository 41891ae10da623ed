"""JAX's own tools, on our functions and results."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import PAPER, TURN, TURTLES, too_low

import jaxnnts as nnts

PAIRS = np.stack([TURTLES, np.arange(76) % 7 / 3], 1)
EXPORTS = {
    "distributions": lambda x: (
        nnts.NNTS(x[:3], 24),
        nnts.TorusNNTS(x[:8].reshape(2, 2, 2)).marginal((0, 1)),
        nnts.SphereNNTS(x[:4].reshape(2, 2)),
    ),
    "selection": lambda x: nnts.select(x, 2, history=True, max_iter=20),
    "regression": lambda x: nnts.regress(x, PAIRS + 1, 1, penalty=1),
    "minimize": lambda x: nnts.optim.minimize(lambda c: c[0].imag, x[:3]),
}


@too_low
@pytest.mark.parametrize(
    "name",
    [
        pytest.param(k, marks=[pytest.mark.slow] * (k != "distributions"))
        for k in EXPORTS
    ],
)
def test_results_survive_serialisation(name):
    f = jax.jit(EXPORTS[name])
    stored = jax.export.export(f)(TURTLES).serialize()
    found, expected = jax.export.deserialize(stored).call(TURTLES), f(TURTLES)
    assert jax.tree.structure(found) == jax.tree.structure(expected)
    jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-6), found, expected)


def test_without_jit():
    with jax.disable_jit():
        assert_allclose(nnts.NNTS([1]).prob(1.0), 1 / TURN)
        assert_allclose(nnts.TorusNNTS([[1, 0]]).prob([1, 2]), TURN**-2)
        fits = nnts.fit(np.stack([TURTLES] * 2), 2)
    assert_allclose(fits.loglik, PAPER["turtles"][2], atol=0.005)


@pytest.mark.slow
def test_an_ordinary_search_holds_no_nan_until_its_starts_are_read():
    with jax.debug_nans(True):
        fit = nnts.fit_torus(PAIRS, (1, 1), rank=1)
    assert fit.converged and np.isnan(fit.start_logliks[-1])


def test_numpy_data_pass_the_transfer_guard():
    with jax.transfer_guard("disallow"):
        fit = nnts.fit(TURTLES, 2)
        found = fit.dist.log_prob(TURTLES), nnts.select(TURTLES, 4).best.loglik
    assert_allclose([found[0].sum(), found[1]], fit.loglik)


@pytest.mark.parametrize("kind", ["threefry2x32", "rbg"])
def test_raw_keys_draw_as_typed_ones_do(kind):
    raw, typed = jax.random.PRNGKey(3, impl=kind), jax.random.key(3, impl=kind)
    dist = nnts.NNTS([1, 1])
    assert (dist.sample(raw, 5) == dist.sample(typed, 5)).all()
