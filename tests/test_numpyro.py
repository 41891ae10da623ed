import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from numpyro import infer
from oracles import GRID, TURN, density
from scipy.integrate import quad

import jaxnnts as nnts

C = np.array([1, 0.3j, -0.5])


def model(theta):
    c = nnts.numpyro.prior("c", 2, decay=0.5)
    with numpyro.plate("data", len(theta)):
        numpyro.sample("theta", nnts.numpyro.NNTS(c, validate_args=True), obs=theta)


def test_either_convention(dtype):
    dist = nnts.numpyro.NNTS(C, validate_args=True)
    assert isinstance(dist, numpyro.distributions.Distribution)
    values = jax.jit(lambda d: d.log_prob(np.array([-1, TURN - 1])))(dist)
    assert_allclose(values, np.log(density(C, [-1, -1])), rtol=1e-5)
    draws = dist.expand((3,)).sample(jax.random.key(0), (100,))
    assert draws.shape == (100, 3) and dist.support(draws).all() and draws.min() < -2
    mass = quad(lambda t: density(C, t), -np.pi, 1)[0]
    assert_allclose([dist.cdf(1.0), dist.icdf(mass)], [mass, 1], rtol=1e-4)


@pytest.mark.parametrize("engine", ["nuts", "svi"])
@pytest.mark.slow
def test_the_posterior_recovers_the_density(engine, dtype):
    theta, key = nnts.NNTS(C).sample(jax.random.key(0), 1000), jax.random.key(1)
    with jax.numpy_dtype_promotion("standard"):  # NumPyro's own code needs it.
        if engine == "nuts":
            kernel = infer.NUTS(model, max_tree_depth=6)
            mcmc = infer.MCMC(
                kernel, num_warmup=150, num_samples=150, progress_bar=False
            )
            with jax.check_tracer_leaks(False):  # MCMC keeps its state on itself.
                mcmc.run(key, theta)
            c = mcmc.get_samples()["c_unit"]
        else:
            guide = infer.autoguide.AutoNormal(model)
            svi = infer.SVI(model, guide, numpyro.optim.Adam(0.02), infer.Trace_ELBO())
            params = svi.run(key, 1000, theta, progress_bar=False).params
            keys = jax.random.split(key, 150)
            c = jax.vmap(lambda k: guide.sample_posterior(k, params, theta))(keys)[
                "c_unit"
            ]
    mean = np.mean([density(row, GRID) for row in np.asarray(c)], 0)
    assert abs(mean - density(C, GRID)).mean() * TURN < 0.12
