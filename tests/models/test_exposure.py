"""Fits under uneven exposure. The contract checks their likelihoods and gaps."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from oracles import TURN

import jaxnnts as nnts

RNG = np.random.default_rng(0)
HEADINGS = RNG.vonmises(0, 0.8, 2000) % TURN
SEEN = nnts.Exposure(HEADINGS, 0.02)
SPIKES = RNG.choice(HEADINGS, 120)
DAY = nnts.Exposure.arcs(0, np.pi)
BY_DAY = RNG.uniform(0, np.pi, 120)
EDGES = np.linspace(0, 360, 13)

pytestmark = pytest.mark.xdist_group("free")
guesses = pytest.mark.filterwarnings("ignore::jaxnnts.ExtrapolationWarning")


def test_the_rate_accounts_for_every_event():
    fit = nnts.fit(SPIKES, 2, exposure=SEEN)
    assert_allclose(0.02 * fit.rate(HEADINGS).sum(), SPIKES.size)
    ratio = fit.rate(HEADINGS) / fit.dist.prob(HEADINGS)
    assert_allclose(ratio, ratio[0])


@pytest.mark.parametrize(
    ("even", "amount"),
    [
        (nnts.Exposure(np.arange(64) * TURN / 64), 64),
        (nnts.Exposure.arcs([5, 1], [1, 5]), TURN),
        (nnts.Exposure.arcs(-1, 3 * TURN - 1), 3 * TURN),
    ],
)
def test_even_exposure_changes_nothing(even, amount):
    plain, fit = nnts.fit(SPIKES, 2), nnts.fit(SPIKES, 2, exposure=even)
    assert_allclose(fit.loglik, plain.loglik)
    assert_allclose(fit.c, plain.c, atol=1e-8)
    assert_allclose(fit.rate(1.0) * amount, plain.rate(1.0) * TURN)


@pytest.mark.slow
def test_loglik_is_that_of_the_fit_and_is_level_there():
    fit = nnts.fit(SPIKES, 2, exposure=SEEN)
    both = np.stack([fit.c, 3 * fit.c])
    assert_allclose(nnts.loglik(both, SPIKES, exposure=SEEN), fit.loglik)
    slope = jax.grad(lambda c: nnts.loglik(c, SPIKES, exposure=SEEN))(fit.c)
    assert abs(slope).max() < 1e-6
    nights = [[1, 3], [1, 1]]
    value = nnts.loglik_grouped([1, 1], [1, 0], [-1, 1, 3], period=4, exposure=nights)
    half = 0.5 + 1 / np.pi
    assert_allclose(value, np.log([half / (half + 3 * (1 - half)) * 2, half]))


def test_an_exposure_in_degrees_warns():
    with pytest.warns(nnts.UnitWarning, match="exposure reaches.*degrees"):
        nnts.fit(SPIKES, 2, exposure=nnts.Exposure(np.degrees(HEADINGS)))


def test_arcs_against_many_points():
    start, end, amounts = np.array([[5, 0.5, 2], [1, 0.7, 2 + 2.5 * TURN], [3, 1, 8]])
    steps = (np.arange(600) + 0.5) / 600
    points = start[:, None] + (end - start + TURN * (end < start))[:, None] * steps
    dense = nnts.Exposure(points.ravel() % TURN, np.repeat(amounts / 600, 600))
    arcs = nnts.Exposure.arcs(start, end, amounts)
    found, expected = (nnts.fit(SPIKES, 2, exposure=e) for e in (arcs, dense))
    assert_allclose(found.rate(HEADINGS), expected.rate(HEADINGS), rtol=1e-3)


@pytest.mark.slow
def test_a_batch_shares_one_exposure_and_keeps_one_copy():
    both = np.stack([SPIKES, SPIKES[::-1] + 0.1])
    fits = nnts.fit(both, 2, exposure=SEEN)
    assert fits.exposure.points.shape == (1, HEADINGS.size)
    assert_array_equal(fits[1].exposure.points, HEADINGS)
    assert_allclose(fits[1].rate(1.0), nnts.fit(both[1], 2, exposure=SEEN).rate(1.0))
    chosen = nnts.select(both, 2, exposure=SEEN)
    assert chosen.order.tolist() == [0, 0]
    assert_allclose(chosen[1].best.rate(1.0), SPIKES.size / 40)
    assert_array_equal(chosen[1].best.exposure.points, HEADINGS)


@pytest.mark.slow
def test_labelled_exposures_are_matched_by_key():
    data = {"a": SPIKES, "b": SPIKES[:70]}
    seen = nnts.Exposure({"b": HEADINGS[:900], "a": HEADINGS})
    alone = nnts.fit(data["b"], 2, exposure=nnts.Exposure(HEADINGS[:900]))
    assert_allclose(nnts.fit(data, 2, exposure=seen)["b"].rate(1.0), alone.rate(1.0))


@pytest.mark.slow
def test_omitted_counts_are_cells_that_were_never_observed():
    counts = np.where(np.arange(12) // 3 == 1, np.nan, 100.0)
    with pytest.warns(nnts.ExtrapolationWarning, match="25% of its mass.*rate"):
        fit = nnts.fit_grouped(counts, EDGES, 2, period=360, nan_policy="omit")
    assert_allclose(fit.dist.arc_prob(90, 180), 0.25)
    assert_allclose(fit.rate(10.0), 100 / 30)
    test = nnts.goodness_of_fit(fit, counts, calibration="chi2")
    assert test.df == 9 - 1 - 4 and test.statistic < 1e-6


def test_an_exposure_is_summed_into_cells():
    counts, degrees = np.histogram(SPIKES, 12, (0, TURN))[0], np.degrees(HEADINGS)
    amounts = np.histogram(degrees, EDGES)[0]
    forms = [
        amounts,
        nnts.Exposure(degrees),
        nnts.Exposure.arcs(EDGES[:-1], EDGES[1:], amounts),
    ]
    fits = [nnts.fit_grouped(counts, EDGES, 2, period=360, exposure=e) for e in forms]
    assert_allclose([fit.rate(45.0) for fit in fits], fits[0].rate(45.0))


@guesses
def test_an_untuned_cell_is_not_significant():
    assert nnts.uniformity_test(SPIKES, calibration="chi2").pvalue < 1e-4
    for calibration in ("chi2", "resample"):
        options = {"calibration": calibration, "n_resamples": 15}
        assert nnts.uniformity_test(SPIKES, exposure=SEEN, **options).pvalue > 0.1
        assert nnts.uniformity_test(BY_DAY, exposure=DAY, **options).pvalue > 0.1


@pytest.mark.slow
@pytest.mark.parametrize("seen", [SEEN, nnts.Exposure.arcs([0, 1], [4, 2])])
def test_the_null_of_uniformity_is_chi_squared(seen):
    x = SPIKES if seen is SEEN else BY_DAY
    null = nnts.uniformity_test(x, 1, exposure=seen).null_distribution
    assert abs(null.mean() - 2) < 0.25 and 0.03 < (null > 5.99).mean() < 0.07


@pytest.mark.slow
def test_standard_errors_and_bands_match_the_spread_of_fits():
    shares = np.exp(0.5 * np.cos(HEADINGS - 2))
    rng, length = np.random.default_rng(1), nnts.NNTS.resultant_length
    sets = [
        rng.choice(HEADINGS, k, p=shares / shares.sum()) for k in rng.poisson(400, 400)
    ]
    fits = nnts.fit(sets, 1, exposure=SEEN)
    errors = nnts.standard_errors(fits[0], sets[0], length, exposure=SEEN)
    assert_allclose(errors.standard_error, length(fits.dist).std(), rtol=0.2)
    low, high = nnts.bootstrap(fits[0], sets[0]).band([1.0], rate=True)
    assert_allclose(high - low, 3.92 * fits.rate(1.0).std(), rtol=0.2)


@pytest.mark.slow
@guesses
def test_a_smooth_rate_and_its_band():
    rng = np.random.default_rng(2)
    x = rng.uniform(0, np.pi, 900)
    x = x[rng.random(x.size) < np.exp(np.cos(x - 1) - 1)]
    fit, grid = nnts.fit_smooth(x, exposure=DAY), np.linspace(0.1, 3, 30)
    truth = 900 / np.pi * np.exp(np.cos(grid - 1) - 1)
    low, high = nnts.bootstrap(fit, x, n_resamples=99).band(grid, rate=True)
    assert fit.status == nnts.Status.CONVERGED
    assert ((low < truth) & (truth < high)).mean() > 0.9
    assert np.median((high - low) / truth) < 0.8


@pytest.mark.slow
def test_the_other_tests_allow_for_exposure():
    options = {"exposure": SEEN, "n_resamples": 15}
    fit = nnts.fit(SPIKES, 1, exposure=SEEN)
    assert nnts.goodness_of_fit(fit, SPIKES, n_resamples=15).pvalue > 0.1
    assert nnts.symmetry_test(SPIKES, axis=1.5, **options).pvalue > 0.1
    assert nnts.symmetry_test(SPIKES, axis=1.5, n_resamples=15).pvalue < 0.1
    assert nnts.homogeneity_test(SPIKES[:60], SPIKES[60:], **options).pvalue > 0.1
    clusters = np.arange(SPIKES.size) // 3
    assert nnts.uniformity_test(SPIKES, clusters=clusters, **options).pvalue > 0.1


@pytest.mark.slow
def test_uniformity_off_the_circle():
    rng = np.random.default_rng(3)
    v = rng.normal([0.7, 0, 0], 1, (1500, 3))
    v /= np.linalg.norm(v, axis=1, keepdims=True)
    pairs = np.stack([HEADINGS, rng.permutation(HEADINGS)], 1)
    for looks, order, family in [(v, 1, "directions"), (pairs, (1, 1), "torus")]:
        options = {"family": family, "rank": "auto", "n_resamples": 15}
        seen, x = nnts.Exposure(looks), rng.choice(looks, 100)
        assert nnts.uniformity_test(x, order, exposure=seen, **options).pvalue > 0.1


@guesses
def test_a_singular_exposure_gives_a_fit_but_no_proof():
    x = BY_DAY / 20
    with pytest.warns(nnts.IdentifiabilityWarning, match="lower the order"):
        fit = nnts.fit(x, 4, exposure=nnts.Exposure.arcs(0, np.pi / 20))
    assert fit.status == nnts.Status.BEST_FOUND and fit.gap == np.inf
    assert_allclose(np.median(fit.rate(x)), x.size / (np.pi / 20), rtol=0.2)


def test_a_coarse_lattice_of_exposure_warns():
    with pytest.warns(nnts.RoundingWarning, match="lattice of 6 points.*arcs"):
        nnts.fit(SPIKES, 4, exposure=nnts.Exposure(np.arange(6) * TURN / 6))


@guesses
@pytest.mark.filterwarnings("ignore::jaxnnts.ConvergenceWarning")
def test_an_unseen_event_spoils_only_its_own_data_set():
    both = np.stack([BY_DAY, np.r_[BY_DAY[1:], 5]])
    fits = nnts.fit(both, 2, exposure=DAY, nan_policy="propagate")
    assert fits.status.tolist() == [nnts.Status.CONVERGED, nnts.Status.BAD_DATA]
    with pytest.raises(ValueError, match=r"data set \[1\].*BAD_DATA.*Leave"):
        nnts.bootstrap(fits, both)


@pytest.mark.slow
def test_traced_events_and_arcs():
    def fit(x, end):
        return nnts.fit(x, 1, exposure=nnts.Exposure.arcs(0.0, end))

    statuses = jax.jit(jax.vmap(fit, (None, 0)))(BY_DAY, np.array([np.pi, 2])).status
    assert statuses.tolist() == [nnts.Status.CONVERGED, nnts.Status.BAD_DATA]


NIGHT = np.r_[BY_DAY, 4.5]
HOURS = nnts.Exposure(np.arange(24), np.arange(24) != 3)
PAIRS = np.stack([SPIKES, BY_DAY], 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit(NIGHT, 2, exposure=DAY), r"theta\[120\].*exposure is zero"),
        (lambda: nnts.fit(NIGHT, 2, exposure=nnts.Exposure(BY_DAY)), r"theta\[120\]"),
        (lambda: nnts.fit([1, 3], 1, period=24, exposure=HOURS), r"theta\[1\]"),
        (
            lambda: nnts.fit_grouped([1, 2], [0, 3, TURN], 0, exposure=[1, 0]),
            r"ts\[1\]",
        ),
        (lambda: nnts.fit(SPIKES, 2, exposure=HEADINGS), "must be an Exposure"),
        (lambda: nnts.Exposure([1, 2], [1, -1]), r"weights\[1\] is -1"),
        (lambda: nnts.fit([1], 0, exposure=nnts.Exposure([1, np.nan])), r"sure\[1\]"),
        (lambda: nnts.fit([1], 0, exposure=nnts.Exposure.arcs(9, 1)), "swap"),
        (lambda: nnts.fit([1], 0, exposure=nnts.Exposure.arcs(1, 1, 2)), "no length"),
        (lambda: nnts.fit_intervals([1], [4], 1, exposure=DAY), "holds a change"),
        (lambda: nnts.fit_torus(PAIRS, (1, 1), exposure=DAY), "for the circle"),
        (lambda: nnts.fit_symmetric(SPIKES, 2, exposure=SEEN), "give axis="),
        (lambda: nnts.fit_smooth(PAIRS, family="torus", exposure=SEEN), "use select"),
        (lambda: nnts.fit_sphere(PAIRS, (1, 1), exposure=SEEN), "fit_directions"),
        (lambda: nnts.regress(SPIKES, PAIRS, exposure=SEEN), "for each row"),
        (lambda: nnts.independence_test(PAIRS, (1, 1), exposure=SEEN), "exact null"),
        (lambda: nnts.homogeneity_test([1], [2], exposure=[DAY, DAY]), "one Exposure"),
        (
            lambda: nnts.bootstrap(nnts.fit(SPIKES, 2), SPIKES, exposure=SEEN),
            "those of",
        ),
    ],
)
def test_refusals_say_why(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_concrete_arcs_take_traced_amounts_and_one_end_may_be_traced(dtype):
    theta, amounts = np.linspace(0.1, 5, 40, dtype=np.float32), np.float32([1, 3])

    def loglik(end, amounts):
        exposure = nnts.Exposure.arcs(np.array([0.0, 3]), end, amounts)
        return nnts.fit(theta, 1, exposure=exposure).loglik

    end = np.float32([3, 6])
    expected = loglik(end, amounts)
    assert_allclose(jax.jit(lambda w: loglik(end, w))(amounts), expected, 1e-5)
    assert_allclose(jax.jit(lambda e: loglik(e, amounts))(end), expected, 1e-5)
