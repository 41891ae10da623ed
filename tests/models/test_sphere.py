import jax
import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, random_c
from scipy import stats

import jaxnnts as nnts

KEY = jax.random.key(0)


def sphere_quadrature():
    x, w = np.polynomial.legendre.leggauss(60)
    colatitude, around = (x + 1) * np.pi / 2, np.arange(64) * TURN / 64
    points = np.stack(np.meshgrid(around, colatitude, indexing="ij"), -1)
    return points, np.tile(w * np.sin(colatitude) * np.pi / 2 * TURN / 64, (64, 1))


class TestSphere:
    c = random_c(1, 3, 4)

    @pytest.mark.parametrize("shape", [(3, 4), (2, 25)])
    def test_integrates_to_one(self, shape):
        points, w = sphere_quadrature()
        assert_allclose(
            (nnts.SphereNNTS(random_c(0, *shape)).prob(points) * w).sum(), 1
        )

    @pytest.mark.slow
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
            np.degrees(x), (2, 2), family="sphere", period=360, rank=1, n_starts=8
        ).best
        fit = nnts.fit_sphere(x, (1, 1), init=random_c(0, 6, 2, 2), n_starts=4)
        assert_allclose(fit.loglik, best.loglik)
        assert_allclose(fit.c, np.tile(best.c, (6, 1, 1)), atol=1e-7)


@pytest.mark.slow
def test_a_peak_far_from_the_data_gets_a_warning():
    points = np.random.default_rng(6).normal([140, 55], 5, (600, 2))
    with pytest.warns(nnts.FitWarning, match="peaks at colatitude 0°.*fit_directions"):
        dist = nnts.fit_sphere(points, (4, 4), rank="auto", period=360).dist
    assert dist.prob([140, 0]) > dist.prob([140, 55])


@pytest.mark.parametrize(
    ("name", "warns"),
    [
        ("lat", True),
        ("decimalLatitude", True),
        ("LAT_deg", True),
        ("colatitude", False),
        ("co-lat", False),
        ("plate", False),
    ],
)
def test_a_column_named_as_a_latitude_gets_a_warning(name, warns, recwarn):
    frame = pandas.DataFrame({"lon": [10.0, 20], name: [35.0, 36]})
    for data in (frame, {"a": frame}, frame.groupby([0, 1])):
        recwarn.clear()
        nnts.fit_sphere(data, (0, 0), rank=1, period=360, n_starts=1)
        assert any("named as a latitude" in str(w.message) for w in recwarn) == warns
