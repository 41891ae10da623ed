"""Distributions inside a training loop, in cases beyond the contract's table."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import training
from numpy.testing import assert_allclose
from oracles import GRID, TURN, density, finite_difference, random_c, sphere_rule
from scipy import special, stats

import jaxnnts as nnts
from jaxnnts._series import roots

slow = pytest.mark.slow


def bumps(seed, rows, order):
    """Two narrow peaks, with wide arcs between them that are lost in float32."""
    rng, k = np.random.default_rng(seed), np.arange(order + 1) - order / 2
    widths, places = rng.uniform(0.5, order / 4, (2, rows, 1)), rng.random((2, rows, 1))
    return np.exp(-((k / widths) ** 2) / 2 + 1j * TURN * k * places).sum(0)


@slow
def test_entropy_and_divergence_in_float32_against_roots(float32):
    pairs = zip(training.awkward(2).items(), training.awkward(3).values(), strict=True)
    for (name, f), g in pairs:
        assert np.max(training.errors(f, g)) < 1e-3, name


def test_a_divergence_that_is_lost_in_rounding_is_nan():
    def from_uniform(power):  # To the density that goes as (1 + cos θ)^power.
        c = special.comb(power, np.arange(9))
        return nnts.NNTS([1.0]).kl_divergence(nnts.NNTS(c))

    assert_allclose(from_uniform(2), np.log(special.comb(4, 2)), 1e-6)
    assert np.isnan(from_uniform(8))


@slow
def test_no_root_is_left_inside_at_the_start_of_training(float32):
    c = training.HEAD(training.outputs(0, 0.03))
    for before, after in zip(*map(np.asarray, (c.c, c.canonical().c)), strict=True):
        assert abs(np.roots(after[::-1].astype(complex))).min() > 1
        assert_allclose(density(after, GRID[::64]), density(before, GRID[::64]), 1e-5)


@slow
def test_a_search_for_roots_that_fails_gives_nan(monkeypatch):
    monkeypatch.setattr(roots, "_MAX_SWEEPS", 1)
    c = jnp.asarray(random_c(0, 12))
    assert np.isnan(roots.minimum_phase(c)).all()


@slow
def test_sharp_densities_are_convolved_in_float32(float32):
    f, g = nnts.NNTS(bumps(0, 16, 96)), nnts.NNTS(bumps(1, 16, 96))
    k, angles = np.arange(97)[:, None], np.zeros(16, np.float32)
    found, slopes = jax.jvp(
        lambda a: f.rotate(a).convolve(g).moment(k), (angles,), (angles + 1,)
    )
    expected = np.asarray(f.moment(k)) * np.asarray(g.moment(k))
    assert_allclose(found, expected, atol=1e-4)
    assert_allclose(slopes, 1j * k * expected, atol=2e-3)


def test_a_product_has_both_orders_and_broadcasts():
    c, d = random_c(0, 2, 1, 3), random_c(1, 3, 5)
    product, log_mass = nnts.NNTS(c).multiply(nnts.NNTS(d))
    assert (product.order, product.batch_shape) == (6, (2, 3))
    found = np.exp(log_mass[1, 2]) * product[1, 2].prob(GRID)
    assert_allclose(found, density(c[1, 0], GRID) * density(d[2], GRID), atol=1e-13)


@pytest.mark.parametrize("space", ["circle", pytest.param("torus", marks=slow)])
def test_the_gradient_of_draws_does_not_depend_on_where_the_peak_lies(space):
    c = special.iv(np.arange(-8, 9), 4)  # The root of a von Mises density, κ = 8.

    @jax.jit
    @jax.grad
    def slope(mean, about):
        turned = jnp.exp(-1j * np.arange(17) * mean.astype(complex)) * c.astype(complex)
        dist = nnts.NNTS(turned) if space == "circle" else nnts.TorusNNTS(turned[None])
        x = dist.sample(jax.random.key(0), 4096).reshape(4096, -1)[:, -1]
        return jnp.sin(x - about).mean()

    found = [slope(mean, mean) for mean in np.array([0.0, 0.5, 3.0])]
    assert_allclose(found, special.iv(1, 8) / special.iv(0, 8), atol=0.005)


def test_draws_are_the_quantiles_of_the_keys_uniform_numbers():
    dist, key = nnts.NNTS(random_c(0, 5), 24), jax.random.key(0)
    assert_allclose(dist.sample(key, 9), dist.quantile(jax.random.uniform(key, 9)))


@slow
def test_the_log_density_of_draws_has_the_gradient_of_the_entropy():
    def dist(x):
        return nnts.NNTS.from_real(x)

    def estimate(x):
        return -dist(x).sample_and_log_prob(jax.random.key(0), 50_000)[1].mean()

    x = np.array([0.4, -0.1, 0.2, 0.1])
    assert_allclose(
        jax.grad(estimate)(x), jax.grad(lambda x: dist(x).entropy())(x), atol=0.02
    )


def test_a_distribution_can_be_the_parameter(float32):
    x, tx = np.random.default_rng(0).vonmises(1, 2, 500), optax.adam(1e-2)

    def step(state, _):
        gradient = jax.grad(lambda d: -d.log_prob(x).mean())(state[0])
        updates, inner = tx.update(jax.tree.map(jnp.conj, gradient), state[1])
        return (optax.apply_updates(state[0], updates), inner), None

    dist = nnts.NNTS([1, 0.1, 0.1])
    with jax.numpy_dtype_promotion("standard"):  # For optax.
        (dist, _), _ = jax.lax.scan(step, (dist, tx.init(dist)), length=300)
    assert_allclose(dist.log_prob(x), np.log(density(dist.c, x)), atol=1e-3)
    assert_allclose(dist.log_prob(x).mean(), -1.289, atol=1e-3)


@slow
def test_an_axial_distribution_stays_axial_as_a_parameter():
    v = np.array([0.6, 0, 0.8])
    dist = nnts.Directions([[1, 0, 0, 0], [0, 0.3, 0.5, 0.2]], axial=True)
    gradient = jax.grad(lambda d: d.log_prob(v))(dist)
    moved = jax.tree.map(lambda c, g: c + 0.1 * g.conj(), dist, gradient)
    assert moved.prob(v) > dist.prob(v)
    assert_allclose(moved.prob(-v), moved.prob(v))
    assert nnts.Directions(moved.c, axial=True).axial  # It checks the degrees.


@slow
@pytest.mark.parametrize("head", [nnts.Head(8), nnts.Head((2, 2))], ids=str)
def test_second_derivatives_of_the_integrals(head):
    x, v = np.random.default_rng(0).normal(size=(2, head.size))
    x *= 0.3 if isinstance(head.order, tuple) else 2

    @jax.jit
    @jax.grad
    def gradient(x):
        return head(x).entropy() + head(x[::-1]).kl_divergence(head(x))

    expected = finite_difference(gradient, x, v, 1e-6)
    assert_allclose(jax.grad(lambda x: gradient(x) @ v)(x), expected, 1e-4, 1e-4)


@slow
def test_integrals_on_the_torus_where_lines_touch_zero(dtype):
    """Of independent angles they are sums of those on the circle, and so known."""
    a, b = (random_c(seed, 2, 5).real for seed in (0, 1))
    a, b = a + a[:, ::-1], b + b[:, ::-1]  # Real amplitudes, which change sign.
    f, g = (nnts.TorusNNTS(np.outer(*c)) for c in (a, b))
    own = sum(training.mean_log(c, c) for c in a)
    cross = sum(map(training.mean_log, a, b))
    assert_allclose(f.entropy(), 2 * np.log(TURN) - own, atol=1e-3)
    assert_allclose(f.kl_divergence(g), own - cross, atol=1e-3)
    # Along the diagonal, half of the shifts of a square grid would tell nothing new.
    f, g = (nnts.TorusNNTS(np.diag(c[0])) for c in (a, b))
    expected = training.mean_log(a[0], a[0]) - training.mean_log(a[0], b[0])
    assert_allclose(f.kl_divergence(g), expected, atol=1e-3)


@slow
def test_an_integral_that_does_not_settle_is_nan(float32):
    lost = nnts.TorusNNTS(special.comb(8, np.arange(9))[:, None])
    assert np.isnan(nnts.TorusNNTS([[1.0]]).kl_divergence(lost))


@pytest.mark.parametrize(
    ("other", "error", "message"),
    [
        (nnts.NNTS([1]), TypeError, "on the torus, as this TorusNNTS is, not NNTS"),
        (nnts.TorusNNTS([[1]], 360), ValueError, "periods differ"),
        (nnts.TorusNNTS([[[1]]]), ValueError, "periods differ"),
    ],
)
def test_only_distributions_on_one_space_are_compared(other, error, message):
    with pytest.raises(error, match=message):
        nnts.TorusNNTS([[1]]).kl_divergence(other)


@pytest.mark.parametrize("axial", [False, True])
def test_a_head_for_directions_starts_uniform(axial):
    head = nnts.DirectionsHead(5, peaks=3, axial=axial)
    dist = head(np.zeros(head.size))
    assert dist.axial == axial
    assert_allclose(dist.prob(sphere_rule(4)[0]), 1 / (2 * TURN))


@slow
@pytest.mark.parametrize("axial", [False, True])
def test_a_head_for_directions_learns_two_clusters(axial, float32):
    rng, head = np.random.default_rng(0), nnts.DirectionsHead(12, axial=axial)
    parts = [stats.vonmises_fisher(mean, 30) for mean in ([0, 0, 1], [0.6, 0.8, 0])]
    v = np.vstack([part.rvs(500, random_state=rng) for part in parts])
    truth = np.log(sum(part.pdf(v) for part in parts) / (4 if axial else 2)).mean()
    tx = optax.adam(0.03)

    def step(state, _):
        value, slope = jax.value_and_grad(lambda x: -head(x).log_prob(v).mean())(
            state[0]
        )
        updates, inner = tx.update(slope, state[1])
        return (state[0] + updates, inner), -value

    x = jnp.zeros(head.size)
    with jax.numpy_dtype_promotion("standard"):  # For optax.
        (x, _), values = jax.lax.scan(step, (x, tx.init(x)), length=400)
    assert values[-1] > truth - 0.02
    assert nnts.Directions(head(x).c, axial=axial).axial == axial  # It checks parity.
