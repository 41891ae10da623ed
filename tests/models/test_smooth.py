import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, TURN, TURTLES
from scipy.optimize import minimize
from smooth import kernel

import jaxnnts as nnts
from jaxnnts._inference.units import held_out
from jaxnnts._inputs.data import DataSets

slow = pytest.mark.slow
SPECTRUM = oracles.kernel_spectrum((32,), 0.1, False)
GIVEN = {"order": 32, "penalty": 0.1}


def objective(fit):
    return fit.loglik - fit.n * np.log(abs(np.array(fit.c)) ** 2 @ (1 / SPECTRUM))


def spikes(shape, seed=0):
    rng = np.random.default_rng(seed)
    narrow, broad = rng.vonmises(1, 5000, shape), rng.vonmises(3, 1, shape)
    return np.where(rng.random(shape) < 0.3, narrow, broad)


def test_the_maximum_among_complex_amplitudes_against_scipy():
    fit = nnts.fit_smooth(np.degrees(TURTLES), period=360, **GIVEN)
    e = np.exp(1j * np.outer(TURTLES, np.arange(33))) * SPECTRUM**0.5

    def cost(x):
        return -np.log(abs(e @ x.view(complex)) ** 2 / (x @ x) / 360).sum()

    found = minimize(cost, np.eye(66)[32] + 0.01, method="BFGS")
    assert_allclose(objective(fit), -found.fun, atol=1e-6)
    assert fit.status == nnts.Status.CONVERGED and fit.gap < 1e-7
    assert_allclose(fit.loglik, fit.dist.log_prob(np.degrees(TURTLES)).sum())


def test_the_gap_bounds_the_shortfall_of_an_unfinished_fit():
    best = nnts.fit_smooth(TURTLES, **GIVEN)
    with pytest.warns(nnts.FitWarning, match="did not converge"):
        rough = nnts.fit_smooth(TURTLES, max_iter=0, **GIVEN)
    assert 0.01 < objective(best) - objective(rough) <= rough.gap


@slow
@pytest.mark.parametrize(
    "options", [{"method": "newton", "history": True}, {"n_starts": 3}], ids=str
)
def test_the_generic_optimizer_reaches_the_same_fit(options):
    given = {"resolution": 0.3, "exposure": nnts.Exposure.arcs([0, 0], [TURN, 2])}
    usual = nnts.fit_smooth(TURTLES, **given, **GIVEN)
    fit = nnts.fit_smooth(TURTLES, **given, **GIVEN, **options)
    assert fit.status == nnts.Status.CONVERGED
    assert_allclose(fit.c, usual.c, atol=1e-7)
    assert (fit.history is None) == ("history" not in options)


@slow
def test_the_circle_is_the_torus_of_one_angle_and_needs_no_even_exposure():
    theta = np.random.default_rng(0).vonmises(1, 3, 80)
    fit = nnts.fit_smooth(theta)
    assert_allclose(nnts.fit_smooth(theta[:, None], family="torus").c, fit.c, atol=1e-9)
    even = nnts.fit_smooth(theta, exposure=nnts.Exposure.arcs([0], [TURN]))
    assert_allclose(even.c, fit.c, atol=1e-7)


@slow
def test_a_spike_on_a_broad_base_is_proven_and_followed(dtype):
    train, test = spikes((8, 300)), spikes(1000, seed=1)
    fits = nnts.fit_smooth(train.astype(dtype))
    assert (fits.status == nnts.Status.CONVERGED).all()
    ours = fits.dist.log_prob(test[:, None].astype(dtype)).mean() + np.log(TURN)
    assert ours > 0.05 + np.mean([kernel(theta, test) for theta in train])


@slow
def test_stray_events_of_a_sharp_rate_are_proven_under_a_heaped_exposure(dtype):
    """Where there is much exposure and no event, an amplitude could change sign."""
    rng = np.random.default_rng(0)
    looks = np.r_[rng.uniform(0, TURN, 3000), rng.normal(2, 0.02, 2000)]
    theta = np.c_[rng.normal(1.5, 0.1, (40, 60)), rng.uniform(2, 6, (40, 2))]
    given = {
        "order": 64,
        "penalty": 1e-5,
        "exposure": nnts.Exposure(looks.astype(dtype)),
    }
    fits = nnts.fit_smooth(theta.astype(dtype), **given)
    assert (fits.status == nnts.Status.CONVERGED).all()


@slow
def test_two_derivatives_in_the_exposure():
    looks = np.linspace(0, TURN, 40, endpoint=False) + 0.01

    def f(tilt):
        seen = nnts.Exposure(looks, 1 + tilt * np.cos(looks) + 0.3 * np.sin(2 * looks))
        fit = nnts.fit_smooth(TURTLES, order=6, penalty=0.1, exposure=seen)
        return fit.loglik + fit.rate(1.0)

    both = jax.jit(jax.value_and_grad(f))
    expected = oracles.finite_difference(lambda t: np.array(both(t)), 0.4, 1)
    found = jax.jit(lambda t: jax.jvp(both, (t,), (1.0,))[1])(0.4)
    assert_allclose(found, expected, rtol=1e-4)


@slow
def test_wide_arcs_are_proven_at_a_high_order():
    """Their mass can move within each arc at almost no cost."""
    edges, women = nnts.month_edges(), nnts.datasets.suicides()["female"]
    given = {"family": "intervals", "weights": women, "order": 512, "penalty": 1e-6}
    fit = nnts.fit_smooth((edges[:-1], edges[1:]), **given)
    assert fit.status == nnts.Status.CONVERGED and fit.iterations < 300
    assert_allclose(fit.dist.arc_prob(edges[:-1], edges[1:]) * fit.n, women, rtol=0.01)


def test_a_batch_chooses_as_its_members_do_and_the_choice_can_be_given_back():
    flat = np.random.default_rng(0).uniform(0, TURN, 100)
    fits = nnts.fit_smooth({"turtles": np.sort(TURTLES), "flat": flat})
    alone = nnts.fit_smooth(np.sort(TURTLES))
    assert_allclose(fits["turtles"].c, alone.c, atol=1e-8)
    assert fits["flat"].order < alone.order < 32
    again = nnts.fit_smooth(TURTLES, penalty=alone.penalty, order=alone.order)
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


@slow
def test_two_degrees_keep_their_mass():
    theta = np.random.default_rng(0).normal(100, 2, 200)
    fit = nnts.fit_smooth(theta, period=360)
    assert fit.order > 64 and 0.9 < fit.dist.arc_prob(96, 104) < 0.98


@slow
def test_eight_compass_points_give_no_comb():
    theta = np.round(np.random.default_rng(0).vonmises(0, 2, 2000) / TURN * 8) * 45
    with pytest.warns(nnts.FitWarning, match="lattice.*held at 6.*resolution="):
        held = nnts.fit_smooth(theta, period=360)
    low, high = nnts.bootstrap(held, theta, n_resamples=99).band([0, 22.5])
    assert (high < 1.5 * low).all()
    values, counts = np.unique(theta % 360, return_counts=True)
    fit = nnts.fit_smooth(values, weights=counts, resolution=45, period=360)
    truth = np.exp(2 * np.cos(GRID)) / np.i0(2) / 360
    assert abs(fit.dist.prob(np.degrees(GRID)) - truth).mean() * 360 < 0.08


@slow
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
        (lambda: nnts.fit_smooth(TURTLES, order=1026), "limit of 1024"),
        (lambda: nnts.fit_smooth(TURTLES, init=[1]), "no init"),
        (lambda: jax.jit(nnts.fit_smooth)(TURTLES), "give penalty"),
    ],
)
def test_errors_name_the_cause(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@slow
def test_counts_are_smoothed_as_weighted_intervals():
    edges = np.array([0, 1, 1.5, 2, 3, 3.5, 4, 5, 5.5, TURN])
    theta = np.random.default_rng(0).vonmises(2.5, 2, 3000) % TURN
    counts = np.histogram(theta, edges)[0]
    fit = nnts.fit_smooth((edges[:-1], edges[1:]), family="intervals", weights=counts)
    assert_allclose(fit.loglik, nnts.loglik_grouped(fit.c, counts, edges))
    truth = np.exp(2 * np.cos(GRID - 2.5)) / np.i0(2) / TURN
    assert abs(fit.dist.prob(GRID) - truth).mean() * TURN < 0.06


def test_a_traced_penalty_warns_that_the_order_is_fixed():
    with pytest.warns(nnts.FitWarning, match="order stays at 32.*give order"):
        jax.eval_shape(lambda penalty: nnts.fit_smooth(TURTLES, penalty=penalty), 1e-4)
