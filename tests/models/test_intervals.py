import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES
from scipy import stats

import jaxnnts as nnts

WIDTHS = np.resize([0, 0.3, 2, 5], 76)
ARCS = TURTLES, (TURTLES + WIDTHS) % TURN


def test_burglaries():
    start, hours = oracles.shared_columns("dc_burglaries", 2, 3)
    within = (hours > 0) & (hours < 24)
    arcs = start[within], (start + hours)[within]
    selection = nnts.select(arcs, 6, family="intervals", period=24)
    expected = [-2158.5440, -2152.1902, -2149.5036, -2142.9669]
    assert within.sum() == 841 and selection.fits.gap.max() < 1e-5
    assert_allclose(np.asarray(selection.loglik)[[1, 2, 4, 6]], expected, 0, 1e-4)


def test_arcs_of_no_width_are_exact_angles_and_others_may_cross_zero():
    unwrapped = nnts.fit_intervals(TURTLES, TURTLES + WIDTHS, 3, period=TURN)
    assert_allclose(nnts.fit_intervals(*ARCS, 3).loglik, unwrapped.loglik)
    exact = nnts.fit_intervals(TURTLES, TURTLES, 4)
    assert_allclose(exact.loglik, oracles.PAPER["turtles"][4], atol=0.005)


def test_rounded_angles_are_counts_in_cells():
    points = np.round(np.degrees(TURTLES) / 30).astype(int)
    fit = nnts.fit(30 * points, 3, resolution=30, period=360)
    counts, edges = np.bincount(points % 12), np.arange(-15, 346, 30)
    grouped = nnts.fit_grouped(counts, edges, 3, period=360)
    assert_allclose(fit.c, grouped.c, atol=1e-7)
    assert_allclose([fit.loglik, fit.bic], [grouped.loglik, grouped.bic])
    assert "resolution=30" in repr(fit)


def test_whole_turns_are_counted_and_reported():
    start, end = np.append(ARCS, [[0.1, 3], [0.1 + TURN, 20]], axis=1)
    with pytest.warns(nnts.FitWarning, match="2 of the intervals span a whole turn"):
        fit = nnts.fit_intervals(start, end, 2, period=TURN)
    assert (fit.n, fit.n_omitted) == (76, 2)
    assert_allclose(fit.bic, nnts.fit_intervals(*ARCS, 2).bic)
    assert (nnts.bootstrap(fit, (start, end), n_resamples=5).resamples.n == 76).all()


def test_unequal_data_sets():
    start, end = ([part, part[:30]] for part in ARCS)
    fit = nnts.fit_intervals(start, end, 2)
    assert_allclose(fit.loglik[1], nnts.fit_intervals(start[1], end[1], 2).loglik)
    with pytest.raises(ValueError, match="start and end must pair off"):
        nnts.fit_intervals(start, end[::-1], 2)


@pytest.mark.slow
@pytest.mark.parametrize("on_lattice", [True, False])
def test_goodness_of_fit_keeps_its_size(on_lattice):
    hours = np.asarray(
        nnts.NNTS([1, 0.5, 0.3j], 24).sample(jax.random.key(1), (60, 100))
    )
    if on_lattice:
        data = np.round(hours - 0.25) + 0.25
        fit = nnts.fit(data, 2, resolution=1, period=24)
    else:
        width = np.resize([0, 2, 9], 100)
        start = hours - width * np.random.default_rng(0).random(hours.shape)
        data = start, start + width
        fit = nnts.fit_intervals(*data, 2, period=24)
    pvalue = nnts.goodness_of_fit(fit, data, n_resamples=39).pvalue
    assert stats.kstest(pvalue - 1 / 80, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit(TURTLES, 1, resolution=10), r"resolution must be in \(0, 6"),
        (lambda: nnts.select(ARCS, family="intervals", resolution=1), "for points"),
        (lambda: nnts.select(TURTLES, family="intervals"), r"pair.*\(start, end\)"),
        (lambda: nnts.fit_intervals([1, 2], [2, np.nan], 1), r"end\[1\] is NaN"),
        (lambda: nnts.fit_intervals([1, 2], [2, 3, 4], 1), "pair off"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_tests_compare_the_likelihoods_of_the_arcs():
    theta, given = np.round(TURTLES / TURN * 12) * 30, {"resolution": 30, "period": 360}
    few = {"n_resamples": 19, "order": 2}
    free, flat = (nnts.fit(theta, m, **given).loglik for m in (2, 0))
    test = nnts.uniformity_test(theta, **few, **given)
    assert_allclose([*test], [2 * (free - flat), 0.05])
    for axis in (60, 70):  # The second would move the lattice.
        even = nnts.fit_symmetric(theta, 2, axis=axis, **given).loglik
        test = nnts.symmetry_test(theta, axis=axis, **few, **given)
        assert_allclose(test.statistic, 2 * (free - even))
        assert 0.5 < test.null_distribution.mean() < 5

    whole, flat = (nnts.fit_intervals(*ARCS, m).loglik for m in (2, 0))
    test = nnts.uniformity_test(ARCS, family="intervals", **few)
    assert_allclose([*test], [2 * (whole - flat), 0.05])
    halves = [tuple(part[k::3] for part in ARCS) for k in range(3)]
    apart = sum(nnts.fit_intervals(*half, 2).loglik for half in halves)
    test = nnts.homogeneity_test(*halves, family="intervals", **few)
    assert_allclose(test.statistic, 2 * (apart - whole))
    assert (
        test.pvalue > 0.2 < nnts.symmetry_test(ARCS, family="intervals", **few).pvalue
    )


@pytest.mark.slow
def test_a_rounded_symmetric_fit_is_that_of_the_mirrored_counts():
    points = np.round(TURTLES / TURN * 12).astype(int) % 12
    fit = nnts.fit_symmetric(30 * points, 2, axis=60, resolution=30, period=360)
    counts = np.bincount(np.append(points, 4 - points) % 12) / 2
    mirrored = nnts.fit_grouped(counts, np.arange(-15, 346, 30), 2, period=360)
    assert_allclose(fit.loglik, mirrored.loglik)
