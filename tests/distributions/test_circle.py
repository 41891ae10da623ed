import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, density, random_c
from scipy import stats
from scipy.integrate import quad

import jaxnnts as nnts

C = random_c(0, 5)
F = density(C, GRID)
with jax.enable_x64(True):
    DIST = nnts.NNTS(C)


def integral(f, a=0, b=TURN):
    return quad(f, a, b, limit=500, epsabs=1e-11)[0]


def test_density_and_cdf_in_the_callers_unit():
    dist, x = nnts.NNTS(3j * C, period=24), np.array([-30, 0, 5.5, 24, 100])
    theta = x / 24 * TURN
    assert_allclose(dist.prob(x), density(C, theta) * TURN / 24)
    assert_allclose(dist.log_prob(x), np.log(dist.prob(x)))
    expected = [integral(lambda t: density(C, t), 0, end) for end in theta]
    assert_allclose(dist.cdf(x), expected, atol=1e-10)
    assert dist.cdf(0) == 0 and dist.cdf(24) == 1


def test_arcs():
    starts, ends = np.array([1, 5, 0, 2]), np.array([2, 1, TURN, 2 + 2.0**-40])
    expected = [
        integral(lambda t: density(C, t), a, b) for a, b in [(1, 2), (5, 1 + TURN)]
    ]
    expected += [1, 2.0**-40 * density(C, 2)]
    assert_allclose(DIST.arc_prob(starts, ends), expected, rtol=1e-10)


@pytest.mark.parametrize("c", [C, [1, 1, 0, 0, 0], [1, -4, 6, -4, 1]])
def test_quantile_inverts_the_cdf(c):
    dist, q = nnts.NNTS(c), np.linspace(0, 1, 101)
    x = dist.quantile(q)
    assert_allclose(dist.cdf(x), q, atol=1e-14)
    assert (x[0], x[-1]) == (0, TURN)


def test_samples_follow_the_density():
    x = np.asarray(nnts.NNTS(C, 360).sample(jax.random.key(0), 20_000))
    assert x.min() >= 0 and x.max() < 360
    expected = F.reshape(32, -1).sum(1) / F.sum() * len(x)
    assert stats.chisquare(np.histogram(x, 32, (0, 360))[0], expected).pvalue > 0.01


def test_moments_and_summaries():
    def mean(values):
        return (values * F).sum() / F.sum()

    k = np.arange(-6, 7)
    assert_allclose(
        DIST.moment(k), [mean(np.exp(1j * j * GRID)) for j in k], atol=1e-13
    )
    first = mean(np.exp(1j * GRID))
    mu, r = np.angle(first) % TURN, abs(first)
    assert_allclose([DIST.mean_direction(), DIST.resultant_length()], [mu, r])
    assert_allclose(DIST.skewness(), mean(np.sin(2 * (GRID - mu))) / (1 - r) ** 1.5)
    assert_allclose(
        DIST.kurtosis(), (mean(np.cos(2 * (GRID - mu))) - r**4) / (1 - r) ** 2
    )
    assert np.isnan(nnts.NNTS([1, 0, 1]).mean_direction())


def test_modes_against_a_grid():
    cs = np.concatenate(
        [random_c(1, 30, 5), random_c(2, 30, 5).real, [[1, 2, 0, 0, 0]]]
    )
    for c, modes in zip(cs, np.asarray(nnts.NNTS(cs).modes()), strict=True):
        f = density(c, GRID)
        peaks = np.flatnonzero((f > np.roll(f, 1)) & (f > np.roll(f, -1)))
        found = modes[~np.isnan(modes)]
        assert_allclose(density(c, found), np.sort(f[peaks])[::-1], rtol=1e-4)
    assert np.isnan(nnts.NNTS([0, 1, 0, 0, 0]).modes()).all()
    assert nnts.NNTS([1]).modes().shape == (0,)


def test_rotation_and_broadcasting():
    turned = DIST.rotate(np.array([0.0, 1.0]))
    values = turned.prob(GRID[:, None])
    assert_allclose(values, np.stack([F, density(C, GRID - 1)], 1), atol=1e-13)
    assert_allclose(turned[1].prob(GRID), values[:, 1], atol=1e-13)
    assert turned.sample(jax.random.key(0), (3, 4)).shape == (3, 4, 2)


def test_canonical_keeps_the_density_even_with_repeated_roots():
    awkward = [
        np.poly([0.5] * 4),
        np.poly([0.3j, 0.3j, 1, -2]),
        [1, 0, 0, 0, 0],
        [0, 1, 0.1, 0, 0],
    ]
    cs = np.concatenate([random_c(3, 50, 5), np.array(awkward)[:, ::-1]])
    for c, new in zip(cs, np.asarray(nnts.NNTS(cs).canonical().c), strict=True):
        assert_allclose(density(new, GRID), density(c, GRID), atol=1e-12)
        assert new[0].real > 0 and (abs(np.roots(new[::-1])) > 1 - 1e-9).all()


@pytest.mark.parametrize("c", [C, [1, 1, 1, 1, 1]])
def test_fourier_coefficients_both_ways(c):
    a, b = nnts.NNTS(c).to_fourier()
    phase = np.outer(GRID, np.arange(1, 5))
    series = (1 + 2 * (np.cos(phase) @ a + np.sin(phase) @ b)) / TURN
    assert_allclose(series, density(c, GRID), atol=1e-13)
    assert_allclose(nnts.NNTS.from_fourier(a, b).prob(GRID), series, atol=1e-13)


@pytest.mark.parametrize("d", [random_c(4, 3), [1, 1, 1]])
def test_closed_forms_against_quadrature(d):
    other, g = nnts.NNTS(d), density(d, GRID)
    entropy = integral(lambda t: -density(d, t) * np.log(density(d, t)))
    assert_allclose(other.entropy(), entropy)
    kl = quad(
        lambda t: density(C, t) * np.log(density(C, t) / density(d, t)),
        0,
        TURN,
        points=[TURN / 3, 2 * TURN / 3],
        limit=500,
    )[0]
    assert_allclose(DIST.kl_divergence(other), kl)
    assert_allclose(DIST.overlap(other), np.minimum(F, g).mean() * TURN, atol=1e-6)
    assert_allclose(
        [other.overlap(other), other.kl_divergence(other)], [1, 0], atol=1e-12
    )
    summed = np.fft.ifft(np.fft.fft(F) * np.fft.fft(g)).real * TURN / len(GRID)
    assert_allclose(DIST.convolve(other).prob(GRID), summed, atol=1e-12)
    second = (np.roll(g, 1) - 2 * g + np.roll(g, -1)) / GRID[1] ** 2
    assert_allclose(other.roughness(), (second**2).mean() * TURN, rtol=1e-5)


def test_it_is_a_pytree():
    batch = jax.vmap(lambda c: nnts.NNTS(c, 24))(random_c(0, 3, 5))
    assert repr(batch) == "NNTS(order=4, period=24, batch_shape=(3,))"
    assert_allclose(jax.jit(jax.vmap(lambda d: d.cdf(3.0)))(batch), batch.cdf(3.0))


def test_activity_level():
    cs = np.array([C, [1, 0, 0, 0, 0], [1, 1, 1, 1, 1]])
    expected = [1 / (TURN * F.max()), 1, 1 / 5]
    assert_allclose(nnts.NNTS(cs, 24).activity_level(), expected, rtol=1e-5)


def test_a_batch_of_a_high_order_takes_memory_in_proportion():
    c = jax.ShapeDtypeStruct((1000, 513), complex)
    cdf = jax.jit(lambda c: nnts.NNTS(c).cdf(1.0)).lower(c).compile()
    assert cdf.memory_analysis().temp_size_in_bytes < 20 * c.size * 16
    low = nnts.NNTS([1, 2, 1j])
    padded = nnts.NNTS(np.pad(low.c, (0, 200)))
    assert_allclose(padded.cdf(1.0), low.cdf(1.0))
    assert np.isnan(nnts.NNTS(np.eye(200)[0]).modes()).all()
