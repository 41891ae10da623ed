import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES, random_c, unidentified
from scipy import optimize, stats

import jaxnnts as nnts

AXIS = np.arange(16) * TURN / 16
KEY = jax.random.key(0)


def sphere_quadrature():
    x, w = np.polynomial.legendre.leggauss(60)
    colatitude, around = (x + 1) * np.pi / 2, np.arange(64) * TURN / 64
    points = np.stack(np.meshgrid(around, colatitude, indexing="ij"), -1)
    return points, np.tile(w * np.sin(colatitude) * np.pi / 2 * TURN / 64, (64, 1))


@pytest.mark.parametrize(
    ("family", "name"),
    [
        ("torus", "proteins"),
        ("torus", "nests"),
        ("torus", "wind3"),
        ("sphere", "remanence"),
        ("sphere", "cosmic_rays"),
    ],
)
@unidentified
@pytest.mark.slow
def test_best_known_values_with_default_arguments(family, name):
    data = oracles.shared_data(name)
    for case in oracles.reference()[family]:
        if case["data"] == name:
            fit = getattr(nnts, f"fit_{family}")(data, case["order"])
            assert fit.converged and fit.loglik > case["best_known"] - 1e-5
            assert_allclose(fit.dist.log_prob(data).sum(), fit.loglik)
            searched = np.isfinite(fit.start_logliks).sum()
            if fit.status == nnts.Status.CONVERGED:
                assert fit.gap < 1e-5 and searched < 64
            else:
                assert "BEST_FOUND" in repr(fit) and searched == 64


class TestTorus:
    c = random_c(0, 3, 2, 4)
    grid = np.stack(np.meshgrid(AXIS, AXIS, AXIS, indexing="ij"), -1)
    f = abs(np.fft.ifftn(c, (16,) * 3, (0, 1, 2))) ** 2
    f /= f.mean() * TURN**3

    def test_density_and_moments(self):
        dist = nnts.TorusNNTS(self.c, period=(360, 24, TURN))
        scale = np.array([360 / TURN, 24 / TURN, 1])
        assert_allclose(dist.prob(self.grid * scale) * scale.prod(), self.f)
        for k in [(1, 0, -2), (-2, 1, 3), (0, 2, 0), (-5, 0, 0)]:
            expected = (np.exp(1j * self.grid @ k) * self.f).sum() / self.f.sum()
            assert_allclose(dist.moment(k), expected, atol=1e-14)

    def test_marginals_and_conditionals(self):
        dist, step = nnts.TorusNNTS(self.c), AXIS[1]
        plane = self.grid[:, :, 0, :2]
        assert_allclose(dist.marginal(2).prob(AXIS), self.f.sum((0, 1)) * step**2)
        pair, expected = dist.marginal((2, 0)), self.f.sum(1).T * step
        assert_allclose(pair.prob(plane), expected)
        assert_allclose(
            pair.components.prob(plane[..., None, :]) @ pair.weights, expected
        )
        for given, section, x in [
            (dist.conditional(1, AXIS[3]), self.f[:, 3], plane),
            (dist.conditional((2, 0), AXIS[[5, 1]]), self.f[1, :, 5], AXIS),
            (pair.conditional(0, AXIS[2]), expected[2], AXIS),
        ]:
            assert_allclose(
                given.prob(x), section / section.mean() / TURN**section.ndim
            )

    def test_samples_have_the_moments(self):
        dist = nnts.TorusNNTS(self.c)
        x = np.asarray(dist.sample(KEY, 20_000))
        for k in [(1, 0, 0), (0, 1, 1), (1, -1, 2), (2, 0, -1)]:
            assert abs(np.exp(1j * x @ k).mean() - dist.moment(k)) < 0.025

    def test_selection_finds_the_order_and_methods_agree(self):
        x = np.asarray(nnts.TorusNNTS([[1, 0], [0.5, 0], [0, 1j]]).sample(KEY, 300))
        selection = nnts.select(x, (3, 2), n_starts=8)
        assert selection.order == (2, 1) and selection.bic.shape == (4, 3)
        for method in ("newton", "scoring"):
            w = np.array([[1], [2]]) * np.ones(300)
            fit = nnts.fit_torus(x, (2, 1), weights=w, method=method, n_starts=4)
            assert_allclose(fit.loglik, selection.best.loglik * np.array([1.0, 2.0]))
            assert_allclose(fit.c[1], selection.best.c, atol=1e-6)


class TestSphere:
    c = random_c(1, 3, 4)

    @pytest.mark.parametrize("shape", [(3, 4), (2, 25)])
    def test_integrates_to_one(self, shape):
        points, w = sphere_quadrature()
        assert_allclose(
            (nnts.SphereNNTS(random_c(0, *shape)).prob(points) * w).sum(), 1
        )

    def test_marginals_and_samples(self):
        dist, (points, w) = nnts.SphereNNTS(self.c), sphere_quadrature()
        f = np.asarray(dist.prob(points))
        assert_allclose(
            dist.marginal(0).prob(points[:, 0, 0]), (f * w).sum(1) * 64 / TURN
        )
        colatitude, theta = dist.marginal(1), points[0, :, 1]
        assert_allclose(colatitude.prob(theta), f.mean(0) * TURN * np.sin(theta))
        assert_allclose(colatitude.cdf([-1, np.pi, 9]), [0, 1, 1])
        x = np.radians(nnts.SphereNNTS(self.c, 360).sample(KEY, 10_000))
        assert (
            stats.kstest(x[:, 1], lambda t: np.asarray(colatitude.cdf(t))).pvalue > 0.01
        )
        joint = (np.exp(1j * points.sum(-1)) * f * w).sum()
        assert abs(np.exp(1j * x.sum(-1)).mean() - joint) < 0.03

    @pytest.mark.slow
    def test_selection_gives_the_canonical_fit_in_any_unit(self):
        x = np.asarray(nnts.SphereNNTS([[1, 1j], [0, 1]]).sample(KEY, 300))
        best = nnts.select(
            np.degrees(x), (2, 2), family="sphere", period=360, n_starts=8
        ).best
        fit = nnts.fit_sphere(x, (1, 1), init=random_c(0, 6, 2, 2), n_starts=4)
        assert_allclose(fit.loglik, best.loglik)
        assert_allclose(fit.c, np.tile(best.c, (6, 1, 1)), atol=1e-7)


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
