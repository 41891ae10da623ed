import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES
from scipy.optimize import minimize

import jaxnnts as nnts
from jaxnnts._inference.units import held_out
from jaxnnts._inputs.data import DataSets

K = (np.arange(33) - 16) ** 2


def test_the_maximum_and_its_penalty_against_scipy_and_quadrature():
    fit = nnts.fit_smooth(np.degrees(TURTLES), penalty=0.1, period=360)
    e = np.exp(1j * np.outer(TURTLES, np.arange(33)))

    def cost(x):
        c = x.view(complex) / np.linalg.norm(x)
        return 0.1 * K @ abs(c) ** 2 - np.log(abs(e @ c) ** 2).mean()

    found = minimize(cost, np.eye(66)[32], method="BFGS")
    c = np.array(fit.c)
    assert_allclose(cost(c.view(float)), found.fun, atol=1e-7)
    assert fit.status == nnts.Status.CONVERGED and fit.gap < 1e-7
    assert_allclose(fit.loglik, fit.dist.log_prob(np.degrees(TURTLES)).sum())
    slopes = np.diff(np.sqrt(oracles.density(c, np.append(GRID, TURN)))) / GRID[1]
    assert_allclose(K @ abs(c) ** 2, (slopes**2).sum() * GRID[1], rtol=1e-4)


@pytest.mark.slow
def test_the_gap_bounds_the_shortfall_of_an_unfinished_fit():
    def objective(fit):
        return fit.loglik - 76 * 0.01 * K @ abs(np.array(fit.c)) ** 2

    best = nnts.fit_smooth(TURTLES, penalty=0.01)
    with pytest.warns(nnts.FitWarning, match="did not converge"):
        rough = nnts.fit_smooth(TURTLES, penalty=0.01, n_starts=1, max_iter=0)
    assert 1 < objective(best) - objective(rough) <= rough.gap


def test_a_batch_chooses_as_its_members_do_and_the_choice_can_be_given_back():
    flat = np.random.default_rng(0).uniform(0, TURN, 100)
    fits = nnts.fit_smooth({"turtles": np.sort(TURTLES), "flat": flat})
    alone = nnts.fit_smooth(np.sort(TURTLES))
    assert_allclose(fits["turtles"].c, alone.c, atol=1e-8)
    assert 0.05 < alone.penalty < 0.5 < fits["flat"].penalty
    again = nnts.fit_smooth(TURTLES, penalty=alone.penalty)
    assert_allclose(again.loglik, alone.loglik)
    assert {"penalty", "bic"} & set(fits.to_frame()) == {"penalty"}


def test_folds_split_repeats_at_random_and_other_weights_not_at_all():
    weights = np.array([[1] * 1000, [50] * 1000, [0.5] * 1000])
    ones, repeats, halves = parts = held_out(
        DataSets(np.zeros((3, 1, 1000)), weights, (3,)), None
    )
    assert_allclose(parts.sum(1), weights)
    assert (ones.sum(1) == 200).all() and (halves == ones / 2).all()
    assert_allclose(repeats.var(), 50 * 0.2 * 0.8, rtol=0.1)


def test_it_offers_nothing_that_needs_a_count_of_parameters():
    fit = nnts.fit_smooth(TURTLES, penalty=0.1)
    for name in ("aic", "bic", "n_params"):
        with pytest.raises(AttributeError, match="no AIC or BIC"):
            getattr(fit, name)
    for function in (nnts.standard_errors, nnts.goodness_of_fit):
        with pytest.raises(TypeError, match=r"penalised.*use bootstrap"):
            function(fit, TURTLES)
    boot = nnts.bootstrap(fit, TURTLES, n_resamples=9)
    assert (boot.resamples.penalty == 0.1).all() and boot.resamples.gap.max() < 1e-6


@pytest.mark.slow
def test_two_degrees_keep_their_mass():
    theta = np.random.default_rng(0).normal(100, 2, 200)
    fit = nnts.fit_smooth(theta, period=360)
    assert fit.order > 64 and 0.9 < fit.dist.arc_prob(96, 104) < 0.98


@pytest.mark.slow
def test_eight_compass_points_give_no_comb():
    theta = np.round(np.random.default_rng(0).vonmises(0, 2, 2000) / TURN * 8) * 45
    with pytest.warns(nnts.FitWarning, match="lattice.*held at 2.*resolution="):
        nnts.fit_smooth(theta, period=360)
    values, counts = np.unique(theta % 360, return_counts=True)
    fit = nnts.fit_smooth(values, weights=counts, resolution=45, period=360)
    truth = np.exp(2 * np.cos(GRID)) / np.i0(2) / 360
    assert abs(fit.dist.prob(np.degrees(GRID)) - truth).mean() * 360 < 0.08


@pytest.mark.slow
def test_the_derivative_in_the_penalty():
    def f(penalty):
        fit = nnts.fit_smooth(TURTLES, penalty=penalty, order=32)
        return fit.loglik + 50 * fit.dist.cdf(1) + fit.c[15].imag

    both = jax.jit(jax.value_and_grad(f))
    assert_allclose(both(0.1)[1], oracles.finite_difference(f, 0.1, 1), rtol=1e-5)
    assert np.isnan(both(-0.1)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: nnts.fit_smooth(TURTLES, penalty=[1, 0]), r"penalty\[1\] is 0"),
        (lambda: nnts.fit_smooth(TURTLES, order=5), "must be even"),
        (lambda: nnts.fit_smooth(TURTLES, init=[1]), "no init"),
        (lambda: jax.jit(nnts.fit_smooth)(TURTLES), "give penalty"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.slow
def test_counts_are_smoothed_as_weighted_intervals():
    edges = np.array([0, 1, 1.5, 2, 3, 3.5, 4, 5, 5.5, TURN])
    theta = np.random.default_rng(0).vonmises(2.5, 2, 3000) % TURN
    counts = np.histogram(theta, edges)[0]
    fit = nnts.fit_smooth((edges[:-1], edges[1:]), family="intervals", weights=counts)
    assert_allclose(fit.loglik, nnts.loglik_grouped(fit.c, counts, edges))
    truth = np.exp(2 * np.cos(GRID - 2.5)) / np.i0(2) / TURN
    assert abs(fit.dist.prob(GRID) - truth).mean() * TURN < 0.06


@pytest.mark.slow
def test_newton_goes_on_where_no_real_amplitude_is_best():
    given = {"penalty": np.array([1e-7, 0.5]), "order": 4}
    for fit_smooth in (
        nnts.fit_smooth,
        jax.jit(lambda x, **_: nnts.fit_smooth(x, **given)),
    ):
        fits = fit_smooth(TURTLES, penalty=given["penalty"], order=4)
        assert (fits.status == nnts.Status.CONVERGED).all()
        assert fits.iterations[0] > 0 == fits.iterations[1]
        assert_allclose(fits.loglik[0], oracles.PAPER["turtles"][4], atol=0.005)


def test_a_traced_penalty_warns_that_the_order_is_fixed():
    with pytest.warns(nnts.FitWarning, match="order stays at 32.*give order"):
        jax.eval_shape(lambda penalty: nnts.fit_smooth(TURTLES, penalty=penalty), 1e-4)


@pytest.mark.slow
def test_separate_clusters_converge_in_a_few_steps():
    """Newton's method alone takes 70 to 200 here."""
    means = np.repeat([0, 2, 4.5], 25)
    theta = np.stack([np.random.default_rng(s).normal(means, 0.05) for s in range(4)])
    fits = nnts.fit_smooth(theta, penalty=0.003, order=128, max_iter=20)
    assert (fits.status == nnts.Status.CONVERGED).all() and fits.iterations.all()
    k = 0.003 * (np.arange(129) - 64) ** 2
    for x, c in zip(theta, np.array(fits.c), strict=True):
        e = np.exp(1j * np.outer(x, np.arange(129)))
        rows = e / abs(e @ c)[:, None] / np.sqrt(1 - k @ abs(c) ** 2 + k)
        assert np.linalg.norm(rows, 2) ** 2 / len(x) < 1 + 1e-9  # The certificate.
