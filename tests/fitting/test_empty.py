"""Data sets with no weight, as in the M step of EM."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, random_c

import jaxnnts as nnts

WEIGHTS = np.array([np.linspace(1, 2, 76), np.zeros(76)])
INIT = random_c(0, 2, 3)


def m_step(weights, init=INIT, theta=TURTLES):
    return nnts.fit(theta, 2, weights=weights, init=init, nan_policy="keep_init")


def test_a_data_set_with_no_weight_keeps_its_init():
    fits = m_step(WEIGHTS)
    assert fits.status.tolist() == [nnts.Status.CONVERGED, nnts.Status.NO_DATA]
    assert_allclose(fits.c[1], INIT[1] / np.linalg.norm(INIT[1]))
    assert_allclose(fits.loglik, [nnts.fit(TURTLES, 2, weights=WEIGHTS[0]).loglik, 0])


def test_other_faults_still_fail_under_keep_init():
    with pytest.warns(nnts.FitWarning, match=r"1 of 2 fits, the first at index \[0\]"):
        assert np.isnan(m_step(-WEIGHTS).c[0]).all()
    with pytest.raises(TypeError, match="needs an init"):
        m_step(WEIGHTS, None)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["propagate", "keep_init"])
def test_it_puts_no_nan_into_the_gradient_of_shared_angles(policy):
    @jax.jit
    @jax.grad
    def slope(theta, weights):
        fits = nnts.fit(theta, 2, weights=weights, init=INIT[0], nan_policy=policy)
        terms = fits.dist.log_prob(1.0) + fits.dist.entropy()
        return jnp.where(fits.converged, terms, 0).sum()

    alone = slope(TURTLES, WEIGHTS[[0, 0]]) / 2
    assert_allclose(slope(TURTLES, WEIGHTS), alone, equal_nan=False)


def test_nor_into_the_gradient_of_a_shared_c_in_loglik():
    @jax.jit
    @jax.grad
    def slope(c, theta, weights):
        return nnts.loglik(c, theta, weights)[0]

    theta, weights = np.array([TURTLES] * 4), WEIGHTS[[0, 1, 0, 0]]
    clean = slope(INIT[0], theta, WEIGHTS[[0] * 4])
    theta[2, 5] = weights[3, 5] = np.nan
    assert_allclose(slope(INIT[0], theta, weights), clean, equal_nan=False)
