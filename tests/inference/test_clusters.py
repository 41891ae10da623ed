"""Clusters, weights that are not counts, and the warnings that ask for them."""

import re
import warnings

import clusters as simulation
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES, too_low

import jaxnnts as nnts
from jaxnnts._inference import units
from jaxnnts._inputs.design import Design
from jaxnnts._models.catalogue import Request

RNG = np.random.default_rng(1)
VISITS = RNG.vonmises(0, 2, 100) % TURN
BURSTS = (VISITS[:, None] + np.arange(3) * 7e-5).ravel()
VISIT = np.repeat(np.arange(100), 3)
WEIGHTS = RNG.uniform(0.5, 2, 100)
BROAD = np.random.default_rng(0).vonmises(0, 0.5, 100)
LENGTH = nnts.NNTS.resultant_length


def read(x, weights=None, **options):
    model, data = Request("circle", 2, TURN).read(x, weights, **options)
    return model, data.usable()


def test_the_bootstrap_of_clusters_is_that_of_their_visits():
    expected = nnts.bootstrap(nnts.fit(VISITS, 2), VISITS, n_resamples=9).resamples
    x = np.repeat(VISITS, 3)
    found = nnts.bootstrap(nnts.fit(x, 2), x, clusters=VISIT, n_resamples=9).resamples
    assert_allclose(found.c, expected.c, atol=1e-7)


def test_labels_come_as_the_data_do():
    table = pd.DataFrame({"x": BURSTS, "visit": VISIT.astype(str), "early": VISIT < 40})
    groups, mixed = table.groupby("early"), table.sample(frac=1, random_state=0)

    def clusters(x, labels):
        return units.Clusters.of(read(x, clusters=labels)[1])

    assert (clusters(table.x, mixed.visit).index == VISIT).all()
    expected = nnts.uniformity_test(groups.x, clusters=groups.visit, n_resamples=19)
    for labels in (mixed.groupby("early").visit, dict(list(groups.visit)[::-1])):
        found = nnts.uniformity_test(groups.x, clusters=labels, n_resamples=19)
        assert (found.null_distribution == expected.null_distribution).all()
    times = pd.Timestamp("2024") + pd.to_timedelta(VISIT, "D")
    assert clusters(np.stack([BURSTS] * 2), times).count.tolist() == [100, 100]
    design = Request(
        "circle", 1, TURN, "regression", design=Design.of_formula("x ~ 1", table)
    )
    assert (
        units.Clusters.of(design.read(table, None, clusters="visit")[1].usable()).count
        == 100
    )


@too_low
@pytest.mark.parametrize(
    "result",
    [
        lambda w: nnts.select(VISITS, 4, "cv", weights=w, clusters="rows").cv,
        lambda w: nnts.fit_smooth(VISITS, weights=w, clusters="rows").penalty,
        lambda w: (
            nnts.standard_errors(
                nnts.fit(BROAD, 1, weights=w),
                BROAD,
                LENGTH,
                weights=w,
                clusters="rows",
            ).standard_error
        ),
        lambda w: (
            nnts.bootstrap(
                nnts.fit(VISITS, 2, weights=w),
                VISITS,
                weights=w,
                clusters="rows",
                n_resamples=9,
            ).resamples.c
        ),
        lambda w: (
            nnts.homogeneity_test(
                VISITS, TURTLES, weights=(w, None), clusters="rows", n_resamples=5
            ).null_distribution
        ),
    ],
    ids=["select", "smooth", "errors", "bootstrap", "test"],
)
@pytest.mark.slow
def test_only_the_ratios_of_weights_matter(result):
    assert_allclose(result(WEIGHTS / WEIGHTS.sum()), result(1000 * WEIGHTS), rtol=1e-5)


@pytest.mark.slow
def test_sandwich_errors_are_those_of_the_clusters_means():
    theta = np.asarray(nnts.NNTS([1, 0.2]).quantile(simulation.alike(RNG, 1)[0]))
    fit, labels = nnts.fit(theta, 1), simulation.LABELS
    found = nnts.standard_errors(fit, theta, LENGTH, clusters=labels).standard_error
    # The change in the estimate as each cluster gains weight.
    more = 1 + 1e-5 * (labels == np.arange(30)[:, None])
    changes = (LENGTH(nnts.fit(theta, 1, weights=more).dist) - LENGTH(fit.dist)) / 1e-5
    assert_allclose(found, np.sqrt((changes**2).sum() * 30 / 29), rtol=1e-3)


def test_clusters_stay_in_one_fold():
    _, data = read(BURSTS[None], np.full(300, 4), clusters=VISIT)
    parts = units.held_out(data, None)[0].reshape(5, 100, 3)
    assert (parts == parts[..., :1]).all() and (parts.sum((1, 2)) == 240).all()


def test_repeats_and_bursts_hardly_change_a_smooth_fit():
    penalties = [
        nnts.fit_smooth(x, weights=w).penalty
        for x, w in [(VISITS, None), (BURSTS, None), (VISITS, np.full(100, 3))]
    ]
    assert_allclose(penalties, penalties[0], rtol=0.02)


def test_a_smooth_fit_names_the_data_set_whose_rows_are_alike():
    drifting = np.cumsum(RNG.normal(0, 0.5, 100)) % TURN
    rounded = np.round(VISITS / TURN * 24) * TURN / 24
    for data, which in (drifting, "alike, with"), ([rounded, drifting], r"set \[1\]"):
        errors = warnings.catch_warnings(action="error", category=nnts.FitWarning)
        with errors, pytest.raises(nnts.FitWarning, match=which):
            nnts.fit_smooth(data)


def test_independent_angles_are_not_joined_as_near_ties():
    x = np.concatenate([RNG.vonmises(0, k, (100, 100)) for k in (0.1, 2, 800)]) / TURN
    labels = units.ties(x, np.ones_like(x))
    assert (labels.max(1) < 99).mean() < 0.01


@pytest.mark.parametrize("kappa", [0, 2, 500])
def test_at_most_one_independent_sample_in_a_hundred_warns(kappa):
    samples = RNG.vonmises(0, kappa, (400, 40))
    samples[:, :2] += 3  # Outliers, side by side.
    with warnings.catch_warnings(record=True, action="always") as caught:
        for x in samples:
            nnts.uniformity_test(x, calibration="chi2")
    assert sum(w.category is nnts.DependenceWarning for w in caught) <= 4


def test_sorted_angles_do_not_warn():
    twice = np.sort(VISITS.reshape(2, -1)).ravel()[::-1]
    jittered = TURTLES + np.sin(np.arange(76) ** 2) / 100
    for x in (np.sort(VISITS), twice, jittered):
        # A warning would be an error.
        assert nnts.uniformity_test(x, 4, calibration="chi2").pvalue < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.select(BURSTS, 4, "cv"), "successive rows are alike.*clusters="),
        (lambda: nnts.bootstrap(nnts.fit(BURSTS, 2), BURSTS, n_resamples=2), "alike"),
        (lambda: nnts.homogeneity_test(VISITS, BURSTS, calibration="chi2"), "alike"),
        (lambda: nnts.select(VISITS, 4, weights=np.full(100, 0.5)), "for 50 indep"),
        (lambda: nnts.select(VISITS, 4, weights=np.full(100, 1000)), 'clusters="rows"'),
        (lambda: nnts.fit_smooth(BURSTS, clusters=VISIT // 25), "only 4 clusters"),
    ],
)
def test_warnings_name_the_way_out(call, message):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    assert any(re.search(message, str(w.message)) for w in caught)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.select(BURSTS, clusters=VISIT), 'BIC cannot.*criterion="cv"'),
        (
            lambda: nnts.uniformity_test(BURSTS, clusters=VISIT, calibration="chi2"),
            "χ²",
        ),
        (lambda: nnts.uniformity_test(BURSTS, clusters=VISIT[1:]), "clusters is"),
        (lambda: nnts.uniformity_test(BURSTS, clusters="day"), "must be labels"),
        (lambda: nnts.uniformity_test(BURSTS, clusters=0 * VISIT), "one label"),
        (
            lambda: nnts.uniformity_test([1, 2, 3], clusters=[1, None, 2]),
            r"\[1\] is miss",
        ),
        (lambda: nnts.uniformity_test(VISITS, weights=WEIGHTS), 'clusters="rows"'),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def calls(theta, other, labels):
    pairs, given = np.stack([theta, other], -1), {"clusters": labels, "n_resamples": 19}
    return {
        "uniformity": lambda: nnts.uniformity_test(theta, **given),
        "homogeneity": lambda: nnts.homogeneity_test(
            theta, other, clusters=(labels, labels + 100), n_resamples=19
        ),
        "symmetry": lambda: nnts.symmetry_test(theta, axis=0, **given),
        "fit": lambda: nnts.goodness_of_fit(nnts.fit(theta, 1), theta, **given),
        "independence": lambda: nnts.independence_test(
            pairs, (1, 1), n_starts=2, **given
        ),
    }


@too_low
@pytest.mark.slow
@pytest.mark.parametrize("name", calls(VISITS, VISITS, VISIT))
def test_tests_keep_their_size_and_have_power(name):
    rng, labels = np.random.default_rng(2), simulation.LABELS
    null = [simulation.draw(rng, [1], 300) for _ in range(2)]
    assert 0.01 < np.mean(calls(*null, labels)[name]().pvalue <= 0.05) < 0.1
    theta = simulation.draw(rng, [1, 0.3j, 1j], 300)
    other = -theta if name == "independence" else theta + 1.5
    assert np.mean(calls(theta, other, labels)[name]().pvalue <= 0.05) > 0.5


@pytest.mark.slow
def test_symmetry_about_any_axis_has_power_where_two_axes_nearly_tie():
    u = np.random.default_rng(3).random((100, 200))
    rates = []
    for c in ([1, 0.4, 0.2], [1, 0.5, 0.3j]):
        hours = np.asarray(nnts.NNTS(c, 24).quantile(u)) + 5
        test = nnts.symmetry_test(hours, clusters="rows", period=24, n_resamples=19)
        rates.append(np.mean(test.pvalue <= 0.05))
    assert rates[0] < 0.12 and rates[1] > 0.85


def test_weights_that_are_to_blame_are_blamed_and_not_the_top_order():
    with pytest.warns(nnts.FitWarning) as caught:
        assert nnts.select(VISITS, 4, weights=np.full(100, 1000)).order == 4
    assert ["weights" in str(w.message) for w in caught] == [True]
