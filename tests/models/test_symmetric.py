import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES, random_c, unidentified
from scipy import optimize

import jaxnnts as nnts
from jaxnnts._bases.circle import Fourier
from jaxnnts._models.densities import free_axis
from jaxnnts.optim._sphere import differentiate, restrict


class TestSymmetric:
    def test_turtles(self):
        selection = nnts.select(TURTLES, 4, family="symmetric")
        floors = np.array([-139.67866, -126.32772, -108.01929, -108.01860, -104.02615])
        assert (selection.loglik > floors - 1e-5).all()
        assert selection.fits.n_params.tolist() == [0, 2, 3, 4, 5]
        fit = selection.fits[4]
        assert_allclose(
            fit.dist.prob(fit.axis + GRID), fit.dist.prob(fit.axis - GRID), atol=1e-12
        )
        assert_allclose(fit.dist.log_prob(TURTLES).sum(), fit.loglik)
        assert fit.status == nnts.Status.BEST_FOUND
        assert fit.loglik + fit.gap >= nnts.fit(TURTLES, 4).loglik

    @pytest.mark.slow
    def test_known_axes_against_scipy_and_the_estimate_beats_them_all(self):
        axes = np.arange(0, 180, 2.0)
        theta = np.degrees(np.random.default_rng(3).uniform(0, TURN, 30))
        known = nnts.fit_symmetric(theta, 4, axis=axes, period=360)
        assert known.gap.max() < 1e-6
        assert nnts.fit_symmetric(theta, 4, period=360).loglik >= known.loglik.max()

        def cost(rho):
            return -np.log(
                oracles.density(rho, np.radians(theta - 20)) * TURN / 360
            ).sum()

        best = min(optimize.minimize(cost, rho).fun for rho in random_c(0, 10, 5).real)
        assert_allclose(known.loglik[10], -best)

    @pytest.mark.slow
    def test_a_draft_is_the_fit_of_the_whole_search(self):
        rng = np.random.default_rng(0)
        centres = rng.uniform(0, TURN, (40, 1)) + 2 * rng.integers(0, 2, (40, 60))
        theta = rng.vonmises(centres, rng.choice([0, 1, 8], (40, 1)))
        draft = nnts.fit_symmetric(theta, 3)
        whole = nnts.fit_symmetric(theta, 3, method="newton")
        assert_allclose(draft.c, whole.c, atol=1e-6)
        assert_allclose(draft.axis, whole.axis, atol=1e-6)
        assert_allclose(draft.loglik, whole.loglik)
        assert (draft.status == whole.status).all()

    @pytest.mark.slow
    def test_a_draft_that_is_not_the_best_about_its_axis_is_run_again(
        self, monkeypatch
    ):
        def spoiled(*arguments):
            axis, found = best_axis(*arguments)
            return axis, found._replace(z=found.z.at[1].add(0.01))

        best_axis = free_axis._best_axis
        monkeypatch.setattr(free_axis, "_best_axis", spoiled)
        jax.clear_caches()
        fit = nnts.fit_symmetric(TURTLES, 2)
        jax.clear_caches()
        assert_allclose(fit.loglik, -108.01929, atol=1e-5)

    @unidentified
    def test_a_flat_maximum_is_still_symmetric(self):
        fit = nnts.fit_symmetric([0, np.pi], 1, axis=0, init=[1, 0.5j])
        assert_allclose(fit.c, [1, 0], atol=1e-7)


@pytest.mark.parametrize("order", [0, 3])
@pytest.mark.slow
def test_the_joint_cost_in_axis_and_rho_against_autodiff(order):
    basis, orders = Fourier((3,)), np.array([order], np.int32)
    data = oracles.sample_of(basis, TURTLES[None], np.ones(76) / 76, orders, axis=0.7)
    z = jnp.asarray(random_c(0, 4) / np.linalg.norm(random_c(0, 4)))

    def cost(z):
        t, k = z[0].imag, np.arange(order + 1.0)
        phase = jnp.outer(TURTLES - 0.7 - t, k)
        re, im = (part(phase) @ z.real[: order + 1] for part in (jnp.cos, jnp.sin))
        return (
            -jnp.log(re**2 + im**2).mean()
            + jnp.log(1 - t**2)
            + float(order == 0) * t**2
        )

    found = free_axis.FreeAxis.chart.cost(data, z, True)
    expected = restrict(z, *differentiate(cost, z, True), phase_free=False)
    for a, b in zip(found[:4], expected[:4], strict=True):
        assert_allclose(a, b, atol=1e-10)
