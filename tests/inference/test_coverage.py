"""A short run of `benchmarks/smooth_coverage.py`."""

import numpy as np
import pytest
import smooth_coverage as simulation
from numpy.testing import assert_allclose
from oracles import TURN

import jaxnnts as nnts

SHAPE = simulation.SHAPES["von Mises, κ = 2"]
TRUTH = simulation.density(SHAPE)


def covers(interval, truth):
    return np.mean((interval.low <= truth) & (truth <= interval.high))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*be as narrow")
@pytest.mark.parametrize("fit", [nnts.fit_smooth, lambda theta: nnts.fit(theta, 3)])
def test_intervals_cover(fit):
    rng = np.random.default_rng(0)
    data = (simulation.draw(rng, SHAPE, 60) + turn for turn in (0, 0.1))
    a, b = (nnts.bootstrap(fit(theta), theta, n_resamples=199) for theta in data)
    overlap = a.interval(nnts.NNTS.overlap, others=[b])
    assert (
        covers(overlap, np.minimum(TRUTH, simulation.density(SHAPE, 0.1)).mean() * TURN)
        > 0.9
    )
    assert_allclose(
        a[0].interval(lambda f, g: g.overlap(f), others=[b[0]]), np.array(overlap)[:, 0]
    )
    if fit is nnts.fit_smooth:
        assert covers(a.band(0.0), TRUTH[0]) > 0.85
        assert covers(a.band(simulation.GRID[::100]), TRUTH[::100]) > 0.92
        assert covers(a.interval(nnts.NNTS.activity_level), 1 / TURN / TRUTH[0]) > 0.9


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*be as narrow")
@pytest.mark.parametrize("name", ["a peak on a broad base", "a slight peak, κ = 40"])
def test_the_band_covers_a_narrow_peak(name):
    shape = simulation.SHAPES[name]
    theta = simulation.draw(np.random.default_rng(0), shape, 60)
    boot = nnts.bootstrap(nnts.fit_smooth(theta), theta, n_resamples=199)
    assert covers(boot.band(0.0), simulation.density(shape)[0]) >= 0.85
