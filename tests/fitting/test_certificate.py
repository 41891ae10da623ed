"""What a fit says of itself is true of the ``c`` that it returns."""

import audit
import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES

import jaxnnts as nnts
from jaxnnts._kernel import solve as kernel
from jaxnnts._kernel.search import search
from jaxnnts._models import sample
from jaxnnts.core._solve import plain

PAIRS = np.stack([TURTLES, np.arange(76) % 7 / 3], 1)
QUICK = [(audit.circle, 4, 3000), (audit.grouped, 4, 300)]
SLOW = [
    (audit.intervals, 4),
    (audit.smooth, 16),
    (audit.known_axis, 4),
    (audit.any_axis, 3),
    (audit.torus, 2),
    (audit.squares, 2),
    (audit.sphere, 1),
    (audit.directions, 2),
    (audit.axes, 3),
    (audit.smooth_torus, 6),
]


@pytest.mark.parametrize(
    ("make", "order", "count"),
    QUICK + [pytest.param(*case, 200, marks=pytest.mark.slow) for case in SLOW],
)
def test_awkward_fits_against_numpy(make, order, count):
    for _, verdict in audit.audit(make(np.random.default_rng(0), count, order)):
        assert verdict.false == 0 and verdict.flagged <= count / 100


@pytest.mark.slow
@oracles.unidentified
def test_roots_at_the_rim_of_the_disc_in_float32(float32):
    rng = np.random.default_rng(0)
    x = rng.integers(0, 360, (200_000, 6))
    w = np.round(10 ** rng.uniform(0, 4, x.shape))
    fit = jax.device_get(nnts.fit(x, 4, weights=w, period=360))
    q = abs(np.einsum("bnk,bk->bn", audit.waves(x, 4), fit.c)) ** 2
    assert fit.converged.all()
    assert (abs((w * np.log(q / 360)).sum(1) - fit.loglik) < 2e-5 * fit.n).all()


@pytest.mark.parametrize(
    ("fit", "data"),
    [
        (lambda x: nnts.fit(x, 4, method="newton"), TURTLES),
        (lambda x: nnts.fit(x, 4), TURTLES),
        (lambda x: nnts.fit_symmetric(x, 4, axis=1), TURTLES),
        (lambda x: nnts.fit_torus(x, (1, 1), init=np.ones((2, 2))), PAIRS),
    ],
    ids=["circle", "kernel", "symmetric", "torus"],
)
def test_damage_after_the_search_is_owned_up_to(fit, data, monkeypatch, request):
    def damaging(problem, canonical):
        return plain(problem, lambda z: jnp.roll(z, 1))

    def damaging_search(*arguments):
        state = search(*arguments)
        return state._replace(z=jnp.roll(state.z, 1, 0))

    monkeypatch.setattr(sample, "plain", damaging)
    monkeypatch.setattr(kernel, "search", damaging_search)
    jax.clear_caches()
    request.addfinalizer(jax.clear_caches)
    with pytest.warns(nnts.FitWarning, match="did not converge"):
        spoiled = fit(data)
    assert spoiled.status == nnts.Status.STALLED and spoiled.gap > 1
    assert_allclose(spoiled.loglik, spoiled.dist.log_prob(data).sum())
