import warnings

import jax
import numpy as np
import numpyro
import pytest
from kinds import KINDS, parameters, true_values
from numpy.testing import assert_allclose
from numpyro import infer
from numpyro.contrib.control_flow import scan
from oracles import GRID, TURN, density, random_c
from scipy.integrate import quad

import jaxnnts as nnts

C = np.array([1, 0.3j, -0.5])


def model(theta):
    c = nnts.numpyro.prior("c", 2, decay=0.5)
    with numpyro.plate("data", len(theta)):
        numpyro.sample("theta", nnts.numpyro.NNTS(c, validate_args=True), obs=theta)


@pytest.mark.slow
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


@pytest.fixture
def standard():
    """The promotion rules that NumPyro's own code needs."""
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


@pytest.mark.parametrize("steps", [3, 4])
def test_a_plate_under_scan(steps, standard):
    c, theta = random_c(0, steps, 3), GRID[: 300 * steps : 100].reshape(steps, 3)

    def series():
        def step(_, pair):
            with numpyro.plate("data", 3):
                numpyro.sample("theta", nnts.numpyro.NNTS(pair[0]), obs=pair[1])
            return None, None

        scan(step, None, (c, theta))

    found, _ = infer.util.log_density(numpyro.handlers.seed(series, 0), (), {}, {})
    assert_allclose(found, np.log(list(map(density, c, theta))).sum())


@pytest.mark.parametrize(("period", "validate"), [(24, True), (TURN, False)])
def test_mixtures_take_either_convention(period, validate, standard):
    c, x = random_c(0, 2, 3), np.array([-1, 2, 5])
    shares = numpyro.distributions.Categorical(np.array([0.3, 0.7]))
    expected = (0.3 * density(c[0], x) + 0.7 * density(c[1], x)) * TURN / period
    whole = nnts.numpyro.NNTS(c, period)
    for parts in (whole, [nnts.numpyro.NNTS(row, period) for row in c]):
        mixture = numpyro.distributions.Mixture(shares, parts, validate_args=validate)
        found = jax.jit(lambda d: d.log_prob(x * period / TURN))(mixture)
        assert_allclose(found, np.log(expected))
    with warnings.catch_warnings(record=True, action="always") as caught:
        ends = numpyro.distributions.biject_to(whole.support)(np.array([-50.0, 50]))
    assert period == TURN or "CircularReparam" in str(caught[0].message)
    assert_allclose(ends, [-period / 2, period / 2])


def latent(dist):
    @numpyro.handlers.reparam(config={"x": nnts.numpyro.CircularReparam()})
    def model():
        numpyro.sample("x", dist)

    return model


@pytest.mark.parametrize("period", [TURN, 24])
def test_a_latent_angle_has_a_proper_target_with_its_own_law(period, standard):
    model, line = latent(nnts.numpyro.NNTS(C, period)), np.arange(-7, 7, 0.05) + 0.01
    points = np.stack(np.meshgrid(line, line), -1).reshape(-1, 2)

    def at(point):
        value, trace = infer.util.log_density(model, (), {}, {"x_plane": point})
        return value, trace["x"]["value"]

    logs, angles = jax.jit(jax.vmap(at))(points)
    mass = np.exp(logs) * 0.05**2
    assert_allclose(mass.sum(), 1, 1e-4)
    assert_allclose(
        mass @ np.exp(1j * TURN / period * angles), nnts.NNTS(C).moment(1), 1e-4
    )


@pytest.mark.slow
def test_a_guide_and_nuts_find_a_latent_hour(standard):
    import optax

    model, key = latent(nnts.numpyro.NNTS([1, -0.5], 24)), jax.random.key(0)
    guide = infer.autoguide.AutoNormal(model)
    svi = infer.SVI(model, guide, optax.adam(0.01), infer.Trace_ELBO(8))
    params = svi.run(key, 2000, progress_bar=False).params
    mcmc = infer.MCMC(
        infer.NUTS(model), num_warmup=300, num_samples=3000, progress_bar=False
    )
    mcmc.run(key)
    guided = guide.sample_posterior(key, params, sample_shape=(3000,))
    exact, rough = (
        np.exp(1j * TURN / 24 * d["x"]).mean() for d in (mcmc.get_samples(), guided)
    )
    assert abs(exact + 0.4) < 0.06
    assert (
        0.25 < -rough.real < 0.7
    )  # A normal guide is too narrow, but it does not spread.


def test_the_cdf_is_that_of_any_copy_of_an_angle(standard):
    dist = nnts.numpyro.NNTS(C, 24)
    assert_allclose(dist.cdf(np.array([18.0, -30, 42])), dist.cdf(-6.0))
    assert_allclose(dist.cdf(np.array([-12.0, 12])), [0, 1], atol=1e-12)


@pytest.mark.parametrize("strategy", [infer.init_to_mean, infer.init_to_feasible])
@pytest.mark.slow
def test_the_prior_can_start_at_zero(strategy, standard):
    start = infer.util.initialize_model(
        jax.random.key(0), model, init_strategy=strategy, model_args=(GRID[:9],)
    )
    assert np.isfinite(start.param_info.potential_energy)
    assert np.abs(start.param_info.z_grad["c"]).max() > 1


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name != "NNTS"))
        for name in ("NNTS", "TorusMixture", "SphereNNTS", "Colatitude", "Directions")
    ],
)
def test_any_distribution_is_one_of_numpyros(name, standard):
    kind = KINDS[name]
    rows, other = parameters(kind, float)
    expected = true_values(kind, rows, other)
    dist, other = (nnts.numpyro.Distribution(kind.make(x)) for x in (rows, other))
    draws = dist.expand((2, len(rows))).sample(jax.random.key(0), (3,))
    assert draws.shape == (3, 2, len(rows), *kind.space.point.shape)
    assert dist.support(draws).all()

    def observed(dist):
        with numpyro.plate("rows", len(rows)):
            numpyro.sample("x", dist, obs=kind.space.point)

    found = jax.jit(lambda d: infer.util.log_density(observed, (d,), {}, {})[0])(dist)
    assert_allclose(found, expected["log_prob"].sum())
    divergence = numpyro.distributions.kl_divergence(dist, other)
    assert_allclose(divergence, expected["kl_divergence"], atol=1e-3)


def test_a_latent_pair_has_each_period(standard):
    pair = nnts.numpyro.Distribution(nnts.TorusNNTS(random_c(0, 2, 3), (24, 360)))
    points = {"x_plane": np.array([[0.0, -1], [2, 2]])}
    _, trace = infer.util.log_density(latent(pair), (), {}, points)
    assert_allclose(trace["x"]["value"], [-6, 45])
    with pytest.raises(TypeError, match=r"such as fit\.dist, not list"):
        nnts.numpyro.Distribution([1, 1])
