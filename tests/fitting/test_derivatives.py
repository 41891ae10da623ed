"""Differentiating through fits, in both precisions, against finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURTLES, finite_difference, random_c, unidentified

import jaxnnts as nnts

RNG = np.random.default_rng(0)
MONTHS, WOMEN = nnts.month_edges(), nnts.datasets.suicides()["female"] / 100


def outputs(fit):
    dist, c = fit.dist, fit.c.ravel()
    parts = [fit.loglik[None], c.real, c.imag]
    if isinstance(dist, nnts.NNTS):
        parts += [dist.cdf(jnp.array([1, 4])), dist.log_prob(1)[None]]
    return jnp.concatenate(parts)


def assert_close(found, expected, dtype):
    tolerance = 1e-5 if dtype is np.float64 else 5e-3
    assert found.dtype == dtype
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def expected_slope(f, x, direction):
    with jax.enable_x64(True), jax.check_tracer_leaks(False):
        return finite_difference(f, x, direction)


def check(f, x, dtype):
    """The reverse-mode Jacobian, along a random direction."""
    direction = RNG.normal(size=x.shape)
    jacobian = np.asarray(jax.jit(jax.jacrev(f))(x.astype(dtype)))
    found = np.tensordot(jacobian, direction.astype(dtype), x.ndim)
    assert_close(found, expected_slope(f, x, direction), dtype)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the weights do not look like counts")
def test_every_order_in_angles_and_weights(dtype):
    def f(x):  # The density touches zero from order 3.
        fits = nnts.select(x[0], 10, weights=x[1], period=2 * np.pi).fits
        return jnp.concatenate(
            [fits.loglik, fits.c.real.ravel(), fits.c.imag.ravel(), fits.dist.cdf(2)]
        )

    check(f, np.stack([TURTLES, np.ones(76)]), dtype)


@pytest.mark.slow
def test_order_zero(dtype):
    slopes = jax.grad(
        lambda w: outputs(nnts.fit(TURTLES.astype(dtype), 0, weights=w)).sum()
    )
    assert_close(slopes(np.ones(76, dtype)), np.full(76, -np.log(2 * np.pi)), dtype)


@pytest.mark.slow
def test_counts_and_edges(dtype):
    def f(x):
        edges = jnp.append(x[1], x[1, 0] + 2 * np.pi)
        return outputs(nnts.fit_grouped(x[0], edges, 2))

    check(f, np.stack([WOMEN, MONTHS[:-1]]), dtype)


@pytest.mark.slow
def test_several_starts_and_padding_in_forward_mode_under_scan_and_vmap(dtype):
    theta = np.stack([TURTLES, TURTLES[::-1] + 1]).reshape(1, 2, 76)
    theta[..., -3:], weights = np.nan, np.arange(76) < 73
    direction = RNG.normal(size=theta.shape)

    def one(x):
        return outputs(nnts.fit(x, 4, weights=weights, n_starts=3, method="newton"))

    def nested(x):
        return jax.lax.scan(lambda _, rows: (None, jax.vmap(one)(rows)), None, x)[1]

    _, found = jax.jit(lambda *a: jax.jvp(nested, a[:1], a[1:]))(
        theta.astype(dtype), direction.astype(dtype)
    )
    expected = [
        expected_slope(lambda x: outputs(nnts.fit(x[:73], 4, period=2 * np.pi)), x, d)
        for x, d in zip(theta[0], direction[0], strict=True)
    ]
    assert_close(found[0], expected, dtype)


@pytest.mark.slow
def test_hessian(dtype):
    shifts = RNG.normal(size=(2, 76))

    def f(t):
        moved = TURTLES.astype(t.dtype) + t[0] * shifts[0].astype(t.dtype) + t[1]
        # Second differences magnify what the default tolerance leaves by 1/h².
        options = {"tol": 1e-14} if isinstance(t, np.ndarray) else {}
        fit = nnts.fit(moved, 3, period=2 * np.pi, **options)
        return fit.loglik / 76 + fit.c[1].real + fit.dist.cdf(1)

    with jax.enable_x64(True), jax.check_tracer_leaks(False):
        h, axes = 1e-4, np.eye(2)
        expected = [
            [
                finite_difference(
                    lambda t, v=v: finite_difference(f, t, v, h), np.zeros(2), u, h
                )
                for v in axes
            ]
            for u in axes
        ]
    found = jax.jit(jax.hessian(f))(np.zeros(2, dtype))
    # An error of 1e-6 in c moves it by about half a percent.
    tolerance = 1e-5 if dtype is np.float64 else 3e-2
    assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def test_float32_is_nearly_exact_at_a_flat_maximum():
    exact = np.asarray(nnts.fit(TURTLES, 3).c)
    shuffled = RNG.permuted(np.tile(TURTLES, (15, 1)), axis=1).astype(np.float32)
    assert np.median(abs(np.asarray(nnts.fit(shuffled, 3).c) - exact).max(1)) < 2.5e-6


@unidentified
@pytest.mark.slow
def test_a_derivative_that_does_not_exist_is_nan_and_spares_the_rest(dtype):
    good = RNG.vonmises(0, 1, 12)
    flat = np.tile([0, np.pi], 6)  # Any rotation by ±90° of a bump fits these equally.
    theta = np.stack([good, flat, np.append(good[:-1], np.nan)]).astype(dtype)

    @jax.jit
    def slopes(theta, cotangent):
        values, pull = jax.vjp(lambda x: nnts.fit(x, 1).c[:, 1].real, theta)
        return values, pull(cotangent)[0]

    values, grads = slopes(theta, np.ones(3, dtype))
    assert np.isfinite(values[:2]).all()
    assert np.isnan(grads[1]).all() and np.isnan(grads[2, :-1]).all()
    direction = RNG.normal(size=12)
    expected = expected_slope(lambda x: nnts.fit(x, 1).c[1].real, good, direction)
    assert_close(np.asarray(grads[0]) @ direction.astype(dtype), expected, dtype)
    _, masked = slopes(theta, np.array([1, 0, 0], dtype))
    assert (masked[0] == grads[0]).all() and (masked[1:] == 0).all()


def test_bad_values_under_an_eager_gradient_are_nan_and_no_error():
    value, _ = jax.value_and_grad(nnts.loglik, 1)(np.ones(2), np.array([1, np.nan]))
    assert np.isnan(value)


@pytest.mark.slow
def test_no_convergence_gives_nan():
    grad = jax.jit(jax.grad(lambda x: nnts.fit(x, 4, max_iter=1).loglik))(TURTLES)
    assert np.isnan(grad).all()


@pytest.mark.slow
def test_a_long_data_set_is_differentiated_in_blocks():
    theta = np.random.default_rng(0).vonmises(1, 1, 600_000)
    grad = jax.grad(lambda shift: nnts.fit(theta + shift, 1).dist.mean_direction())(0.0)
    assert_allclose(grad, 1)


@pytest.mark.parametrize("tilt", [0, 1], ids=["phase-free", "phase-bound"])
@pytest.mark.slow
def test_minimize_in_what_the_cost_closes_over(tilt, dtype):
    def f(x):
        b = jax.lax.complex(*x)

        def cost(c):
            image = b @ c
            return (image.real**2 + image.imag**2).sum() + tilt * (b[0] @ c).real

        result = nnts.optim.minimize(cost, jnp.ones(3, b.dtype))
        return jnp.concatenate([result.c.real, result.c.imag, result.value[None]])

    check(f, np.stack([random_c(0, 3, 3).real, random_c(0, 3, 3).imag]), dtype)


@pytest.mark.slow
def test_the_distribution_as_a_layer(dtype):
    def f(x):
        dist, other = nnts.NNTS.from_real(x[0]), nnts.NNTS.from_real(x[1])
        return jnp.stack(
            [
                dist.log_prob(1),
                dist.quantile(0.3),
                dist.modes()[0],
                dist.entropy(),
                dist.kl_divergence(other),
                dist.convolve(other).cdf(2),
                dist.overlap(other),
                dist.roughness(),
            ]
        )

    check(f, np.random.default_rng(1).normal(size=(2, 4)), dtype)


@pytest.mark.slow
def test_samples_have_pathwise_gradients(dtype):
    def mean_cosine(x):
        return jnp.cos(nnts.NNTS.from_real(x).sample(jax.random.key(0), 20_000)).mean()

    x = np.array([0.3, 0.0], dtype)  # E cos θ = a/(1 + a²)
    assert_allclose(jax.grad(mean_cosine)(x), [0.91 / 1.09**2, 0], atol=0.02)


@pytest.mark.slow
def test_an_all_zero_output_is_safe(dtype):
    def loss(x):
        dist = nnts.NNTS.from_real(x)
        return dist.log_prob(0) + dist.entropy() + dist.roughness()

    assert_close(jax.jit(jax.grad(loss))(np.zeros(4, dtype)), [2, 2, 0, 0], dtype)


@pytest.mark.slow
def test_entropy_and_divergence_of_a_fit_that_touches_zero():
    def f(theta):
        dist = nnts.fit(theta, 4, period=2 * np.pi).dist
        return jnp.stack([dist.entropy(), nnts.NNTS([2, 1]).kl_divergence(dist)])

    check(f, TURTLES, np.float64)
