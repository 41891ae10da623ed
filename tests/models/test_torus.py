import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, random_c

import jaxnnts as nnts

AXIS = np.arange(16) * TURN / 16
KEY = jax.random.key(0)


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

    @pytest.mark.slow
    def test_selection_finds_the_order_and_methods_agree(self):
        x = np.asarray(nnts.TorusNNTS([[1, 0], [0.5, 0], [0, 1j]]).sample(KEY, 300))
        selection = nnts.select(x, (3, 2), rank=1, n_starts=8)
        assert selection.order == (2, 1) and selection.bic.shape == (4, 3)
        for method in ("newton", "scoring"):
            w = np.array([[1], [2]]) * np.ones(300)
            fit = nnts.fit_torus(
                x, (2, 1), rank=1, weights=w, method=method, n_starts=4
            )
            assert_allclose(fit.loglik, selection.best.loglik * np.array([1.0, 2.0]))
            assert_allclose(fit.c[1], selection.best.c, atol=1e-6)
