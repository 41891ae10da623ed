import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import random_c, sample_of

import jaxnnts as nnts
from jaxnnts._base.arrays import to_real
from jaxnnts._bases.covariates import Covariates
from jaxnnts._bases.products import OnGrid
from jaxnnts._bases.waves import fourier_basis
from jaxnnts._models.densities import conditional
from jaxnnts.core._problem import Problem


@pytest.mark.parametrize(("order", "rank"), [((5,), 1), ((3, 2), 2)])
def test_products_on_the_grid_are_those_of_autodiff(order, rank):
    rng, basis = np.random.default_rng(0), fourier_basis(order)
    x, w = rng.uniform(0, 6, (len(order), 30)), rng.dirichlet(np.ones(30))
    lower = np.array(order, np.int32) - 1

    @jax.jit
    def both(c, v):
        problem = sample_of(basis, x, w, lower, rank).problem()
        on_grid = OnGrid(**(vars(problem) | {"basis": basis}))
        ways = (
            on_grid.linearize(c, jnp.array(0.1)),
            Problem.linearize(problem, c, jnp.array(0.1)),
        )
        return [(gradient, times(to_real(v))) for gradient, times in ways]

    for found, expected in zip(*both(*random_c(0, 2, rank * basis.size)), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def test_products_through_the_moments_are_those_of_autodiff():
    rng, basis = np.random.default_rng(0), Covariates((2,), fourier_basis((2,)), 3)
    x, w = rng.uniform(-3, 3, (4, 40)), rng.dirichlet(np.ones(40))

    @jax.jit
    def both(c, v):
        sample = sample_of(
            basis, x, w, np.array([2], np.int32), 2, penalty=c[0].real ** 2
        )
        usual = vars(sample.problem(abs(c[: basis.size])))
        problem = conditional._Regression(**usual, columns=3)
        ways = problem.linearize(c), Problem.linearize(problem, c)
        return [(gradient, times(to_real(v))) for gradient, times in ways]

    for found, expected in zip(*both(*random_c(0, 2, 2 * basis.size)), strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.slow
def test_long_data_of_a_high_order_go_through_a_grid(dtype):
    rng = np.random.default_rng(0)
    theta = np.where(
        rng.random(9000) < 0.5, rng.normal(1, 0.05, 9000), rng.uniform(0, 7, 9000)
    )
    theta = theta.astype(dtype)
    assert theta.size * 3 * 257 > fourier_basis((256,)).largest_table
    for fit in nnts.fit(theta, 256), nnts.fit_smooth(theta, penalty=1e-3, order=256):
        c, tolerance = (
            np.asarray(fit.c, complex),
            1e-11 if dtype is np.float64 else 1e-5,
        )
        expected = np.log(oracles.density(c, theta.astype(float))).sum()
        assert fit.status == nnts.Status.CONVERGED
        assert abs(fit.loglik - expected) < tolerance * theta.size
        if fit.penalty is None and dtype is np.float64:
            assert oracles.gap(c, theta) < fit.gap + 1e-8 < 1e-3
