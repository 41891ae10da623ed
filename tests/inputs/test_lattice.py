import warnings

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from oracles import TURN, unidentified
from scipy import stats

import jaxnnts as nnts
from jaxnnts._inputs import lattice
from jaxnnts._models.catalogue import Request

SMOOTH = np.random.default_rng(0).vonmises(1, 2, 200)


def rounded(theta, points):
    return 0.3 + np.round((theta - 0.3) / TURN * points) / points * TURN


def test_the_coarsest_lattice_at_any_offset():
    sizes = [8, 16, 24, 36, 360]
    rows = [np.sort(rounded(SMOOTH, k)).astype(np.float32) for k in sizes]
    rows += [SMOOTH, SMOOTH * 1e-7, np.append(rounded(SMOOTH[1:], 8), 1.234567)]
    found = lattice.find(np.array(rows) / TURN, np.array(True))
    assert found.size.tolist() == [*sizes, 0, 0, 0]
    assert_allclose(
        found.nearest(SMOOTH / TURN)[1] * TURN, rounded(SMOOTH, 16), 0, 1e-6
    )


@pytest.mark.slow
def test_no_comb_is_chosen_on_eight_compass_points():
    with pytest.warns(nnts.FitWarning, match="lattice of 8 points.*resolution="):
        selection = nnts.select(rounded(SMOOTH, 8))
    assert np.argmin(selection.bic) > 7 and selection.order == np.argmin(
        selection.bic[:4]
    )
    assert "lattice" in str(selection)
    with pytest.warns(nnts.FitWarning, match=r"data set \[1\], of 1 such"):
        both = nnts.select([SMOOTH, rounded(SMOOTH, 8)])
    assert both.order.tolist() == [np.argmin(both.bic[0]), selection.order]


@pytest.mark.slow
@unidentified
def test_tests_keep_their_size_on_whole_hours():
    def draw(c, points):
        return rounded(
            np.asarray(nnts.NNTS(c).sample(jax.random.key(0), (60, 100))), points
        )

    theta = draw([1, 0.5, 0.3j], 24)
    adequate = nnts.goodness_of_fit(nnts.fit(theta, 2), theta, n_resamples=39)
    uniform = nnts.uniformity_test(draw([1], 6), 3)
    for pvalue in (adequate.pvalue - 1 / 80, uniform.pvalue):
        assert stats.kstest(pvalue, "uniform").pvalue > 0.01


@pytest.mark.parametrize("points", [8, 16, 36])
def test_every_bar_holds_as_many_points_of_the_lattice(points):
    theta = np.tile(0.3 + np.arange(points) * TURN / points, 400 // points)
    ax = nnts.plot.density(nnts.NNTS([1]), theta, ax=Figure().add_subplot())
    assert len(ax.patches) >= 8
    assert_allclose([bar.get_height() for bar in ax.patches], 1 / TURN)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("step", [10, 1, 0.25])
def test_rounded_longitudes_and_latitudes(step, dtype):
    exact = np.random.default_rng(0).uniform([-180, -90], [180, 90], (200, 2)).T
    rounded = (exact / step).round() * step
    east, north = np.stack([rounded, [rounded[0] + 0.1, rounded[1]], exact], 1)
    v = nnts.unit_vectors(longitude=east, latitude=north, period=360).astype(dtype)
    v[:, 0] = 0, 0, 1
    model, data = Request("directions", 2, None).read(v, None)
    assert model.lattice_sizes(data).ravel().tolist() == [360 / step] * 2 + [0]


@pytest.mark.slow
def test_rounded_places_are_smoothed_as_exact_ones_are():
    east, north = np.random.default_rng(0).normal([40, 0], 12, (6000, 2)).T
    exact = nnts.unit_vectors(longitude=east, latitude=north, period=360)
    v = nnts.unit_vectors(
        longitude=east.round(-1), latitude=north.round(-1), period=360
    )
    with warnings.catch_warnings(action="ignore", category=nnts.RoundingWarning):
        dist = nnts.fit_smooth(v[:2000], family="directions").dist
    truth = -np.log(TURN * np.e * np.radians(12) ** 2) - np.log(
        np.cos(np.radians(north))
    )
    assert dist.log_prob(exact[2000:]).mean() > truth.mean() - 0.05
    assert np.isfinite(dist.modes(0.05)[:, 0]).sum() == 1


@pytest.mark.slow
def test_a_lattice_holds_down_no_other_data_set_of_its_batch():
    spikes = np.random.default_rng(0).vonmises(1, 200, 200)
    options = {"max_order": 10, "resolution": TURN / 8}
    with warnings.catch_warnings(action="ignore", category=nnts.FitWarning):
        alone = nnts.select(spikes, **options)
        both = nnts.select([spikes, rounded(SMOOTH, 8)], **options)
    assert both.order[0] == alone.order > 4 > both.order[1]
