import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES, random_c, unidentified
from scipy import optimize

import jaxnnts as nnts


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

    @unidentified
    def test_a_flat_maximum_is_still_symmetric(self):
        fit = nnts.fit_symmetric([0, np.pi], 1, axis=0, init=[1, 0.5j])
        assert_allclose(fit.c, [1, 0], atol=1e-7)
