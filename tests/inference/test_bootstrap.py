import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import GRID

import jaxnnts as nnts

MONTHS, WOMEN = nnts.month_edges(), nnts.datasets.suicides()["female"]
KEY = jax.random.key(0)
SYMMETRIC, SKEWED = [1, 0.4, 0.2], [1, 0.5, 0.45j]


def draw(c, *shape):
    return np.array(nnts.NNTS(c).sample(KEY, shape))


@pytest.mark.slow
def test_bootstrap_agrees_with_standard_errors_and_follows_its_key():
    theta = draw(SYMMETRIC, 500)
    fit = nnts.fit(theta, 2)
    boot = nnts.bootstrap(fit, theta, key=KEY)
    low, high = boot.interval(nnts.NNTS.mean_direction, circular=True)  # Astride zero.
    error = nnts.standard_errors(fit, theta, nnts.NNTS.mean_direction).standard_error
    assert_allclose(high - low, 2 * 1.96 * error, rtol=0.15)

    x = GRID[::64]
    pointwise, whole = boot.band(x), boot.band(x, simultaneous=True)
    curves = np.asarray(boot.resamples.dist.prob(x[:, None])).T
    inside = (curves >= pointwise.low) & (curves <= pointwise.high)
    assert_allclose(inside.mean(0), 0.95, atol=0.005)
    assert (
        0.95 <= ((curves >= whole.low) & (curves <= whole.high)).all(1).mean() < 0.985
    )

    assert (nnts.bootstrap(fit, theta, key=KEY).resamples.c == boot.resamples.c).all()
    assert (
        nnts.bootstrap(fit, theta, key=jax.random.key(1)).resamples.loglik
        != boot.resamples.loglik
    ).any()


@pytest.mark.slow
def test_bootstrap_of_a_batch_of_tables():
    counts = np.stack([WOMEN, 100 * WOMEN])
    boot = nnts.bootstrap(nnts.fit_grouped(counts, MONTHS, 2), counts, n_resamples=399)
    low, high = boot.interval(nnts.NNTS.resultant_length)
    assert_allclose(high - low, 2 * 1.96 / np.sqrt(2 * counts.sum(1)), rtol=0.15)


@pytest.mark.slow
def test_an_interval_of_two_fits_resamples_both_even_under_one_key():
    theta = draw(SYMMETRIC, 500)
    first, second = (nnts.bootstrap(nnts.fit(x, 2), x) for x in (theta, theta + 1))

    def difference(a, b):
        return a.resultant_length() - b.resultant_length()

    low, high = first.interval(difference, others=[second])
    error = nnts.standard_errors(first.fit, theta, nnts.NNTS.resultant_length)
    assert_allclose(high - low, 2 * 1.96 * 2**0.5 * error.standard_error, rtol=0.12)
    with pytest.raises(ValueError, match=r"others\[0\].*n_resamples"):
        first.interval(
            difference, others=[nnts.Bootstrap(first.fit, first.resamples[:9])]
        )
    with pytest.raises(TypeError, match="others must be a list"):
        first.interval(difference, others=[second.fit])


@pytest.mark.slow
def test_the_interval_of_an_overlap_warns_off_the_circle():
    samples = np.random.default_rng(0).vonmises(0, 1, (2, 100, 2))
    a, b = (
        nnts.bootstrap(nnts.fit_torus(x, (1, 1), rank=1), x, n_resamples=40)
        for x in samples
    )
    with pytest.warns(nnts.InferenceWarning, match="noise lowers an overlap"):
        low, high = a.interval(nnts.TorusNNTS.overlap, others=[b])
    assert 0 < low < high <= 1


@pytest.mark.slow
def test_one_narrow_data_set_changes_the_intervals_of_no_other():
    theta = np.random.default_rng(0).vonmises(1, [[2], [3000]], (2, 80))
    boot = nnts.bootstrap(fits := nnts.fit_smooth(theta), theta, n_resamples=19)
    assert fits.order[1] > 8 * fits.order[0]
    found = boot.interval(nnts.NNTS.activity_level)
    for k in range(2):
        alone = boot[k].interval(lambda dist: dist.activity_level())
        assert_allclose(np.array(found)[:, k], alone, rtol=1e-6)


@pytest.mark.slow
def test_the_band_of_a_smooth_rate_holds_it_in_a_batch_and_in_each_part():
    rng, x = np.random.default_rng(0), np.linspace(0, 6, 13)
    looked = rng.vonmises(0, 0.5, 4000)
    events = {k: rng.choice(looked, k) for k in (400, 800)}  # At a constant rate.
    fits = nnts.fit_smooth(events, exposure=nnts.Exposure(looked))
    boot = nnts.bootstrap(fits, events, n_resamples=99)
    low, high = whole = boot.band(x, rate=True)
    truth = np.array([[0.1], [0.2]])
    assert ((low < truth) & (truth < high)).mean() > 0.9
    assert np.median(high / low) < 2
    assert_allclose(boot[800].band(x, rate=True), np.array(whole)[:, 1], rtol=1e-6)
    assert_allclose(nnts.concat([boot[:1], boot[1:]]).band(x, rate=True), whole, 1e-6)
