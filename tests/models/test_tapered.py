"""Smooth fits on the torus and of directions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, finite_difference, kernel_spectrum, real_harmonics
from scipy import stats
from scipy.spatial.transform import Rotation

import jaxnnts as nnts
from jaxnnts._bases.gridded import _circle_tapers, _sphere_tapers
from jaxnnts._inference import merging, validation
from jaxnnts._models.densities import tapered

RNG = np.random.default_rng(0)
TRUTH = stats.vonmises_fisher([0, 0.6, 0.8], 20)
V = TRUTH.rvs(100, RNG)
ANGLES = RNG.vonmises([1, -2, 0], [3, 3, 1], (100, 3))
slow = pytest.mark.slow


def test_the_kernels_are_nowhere_negative():
    """The certificate rests on this."""
    theta, k = np.linspace(0, np.pi, 4000), np.arange(129)
    on_circle = _circle_tapers(64) @ np.cos(np.outer(k - 64, theta))
    legendre = np.polynomial.legendre.legvander(np.cos(theta), 128).T
    on_sphere = _sphere_tapers(64) * (2 * k + 1) @ legendre
    assert on_circle.min() > -1e-12 and on_sphere.min() > -1e-8


@slow
@pytest.mark.parametrize("family", ["directions", "torus"])
def test_the_gap_bounds_the_eigenvalue_and_closes(family):
    if family == "torus":
        data, order = ANGLES, (6, 4, 2)
        e = np.exp(1j * data @ np.indices((7, 5, 3)).reshape(3, -1))
    else:
        data, order, e = V, 12, real_harmonics(V, 12)
    spectrum = kernel_spectrum(np.atleast_1d(order), 0.1, family != "torus")

    def objective_and_bound(fit):
        c = np.asarray(fit.c).ravel()
        size = (abs(c) ** 2 / spectrum).sum()
        damped = e * np.sqrt(spectrum * size / 100) / abs(e @ c)[:, None]
        return fit.loglik - 100 * np.log(size), 200 * np.log(np.linalg.norm(damped, 2))

    given = {"family": family, "order": order, "penalty": 0.1}
    with pytest.warns(nnts.FitWarning, match="did not converge"):
        early = nnts.fit_smooth(data, max_iter=0, **given)
    fit = nnts.fit_smooth(data, **given)
    (first, bound), (best, least) = map(objective_and_bound, (early, fit))
    assert 0.5 < best - first < bound < early.gap
    assert least < fit.gap < 1e-7 and fit.status == nnts.Status.CONVERGED
    assert_allclose(fit.dist.log_prob(data).sum(), fit.loglik)


@slow
def test_the_choice_is_good_ignores_rotation_and_repeats_and_can_be_given_back():
    fit, fresh = nnts.fit_smooth(V, family="directions"), TRUTH.rvs(2000, 1)
    assert (TRUTH.logpdf(fresh) - fit.dist.log_prob(fresh)).mean() < 0.1
    turned = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(V)
    assert_allclose(
        nnts.fit_smooth(turned, family="directions").loglik, fit.loglik, rtol=1e-3
    )
    thrice = nnts.fit_smooth(np.repeat(V, 3, 0), family="directions")
    assert_allclose(thrice.loglik / 3, fit.loglik, rtol=1e-3)
    given = {"penalty": fit.penalty, "order": fit.order}
    assert_allclose(nnts.fit_smooth(V, family="directions", **given).c, fit.c)


@slow
def test_the_ends_of_axes_do_not_matter():
    flipped = V * RNG.choice([-1, 1], (100, 1))
    fits = nnts.fit_smooth([V, flipped], family="directions", axial=True)
    assert_allclose(fits.c[0], fits.c[1], atol=1e-4)
    assert_allclose(fits[0].dist.prob(V), fits[0].dist.prob(-V))


@slow
def test_a_batch_of_several_orders_is_its_members(tmp_path):
    sets = {"broad": ANGLES[:, :2], "uneven": RNG.normal(0, [0.1, 1], (80, 2))}
    fits = nnts.fit_smooth(sets, family="torus", period=TURN)
    nnts.save(tmp_path / "fits.json", fits)
    for name, angles in sets.items():
        alone = nnts.fit_smooth(angles, family="torus", period=TURN)
        assert_allclose(nnts.load(tmp_path / "fits.json")[name].c, alone.c, atol=1e-8)
    assert alone.order[0] > 3 * alone.order[1]
    boot = nnts.bootstrap(fits, sets, n_resamples=19)["uneven"]
    low, high = boot.band([[0, 0], [0, 1]])
    truth = stats.norm.pdf([0, 1]) * stats.norm.pdf(0, 0, 0.1)
    assert (low < truth).all() and (truth < high).all()


@slow
def test_rounded_angles_give_no_comb():
    hours = np.round(RNG.normal([8, 12], [0.6, 3], (3000, 2)))
    with pytest.warns(nnts.FitWarning, match="lattice.*held at 22"):
        fit = nnts.fit_smooth(hours, family="torus", period=24)
    assert np.isfinite(fit.dist.modes(0.1)[:, 0]).sum() == 1


@slow
def test_the_derivative_in_the_penalty():
    def f(penalty):
        fit = nnts.fit_smooth(V, family="directions", penalty=penalty, order=8)
        return fit.loglik + 50 * fit.dist.resultant_length()

    both = jax.jit(jax.value_and_grad(f))
    assert_allclose(
        both(0.1)[1], finite_difference(lambda p: both(p)[0], 0.1, 1), rtol=1e-5
    )


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (V, {"family": "directions", "order": 1026}, "limit of 1024"),
        (V, {"family": "directions", "order": 5}, "must be even"),
        (
            V,
            {"family": "directions", "n_starts": 2, "penalty": 1},
            "no method, n_starts",
        ),
        (V, {"family": "directions", "resolution": 1}, "for the circle"),
        (V[:, :2], {"family": "directions"}, "unit_vectors"),
        (ANGLES, {"family": "torus", "order": 102}, "limit of 1,050,625"),
        (ANGLES.T, {"family": "torus"}, r"up to 3 angles.*\(3, 100\)"),
        (ANGLES[:, 0], {"family": "torus"}, r"shape \(\.\.\., n, d\)"),
    ],
)
def test_errors_name_the_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        nnts.fit_smooth(data, **options)


@slow
def test_one_point_has_no_width_to_find():
    with pytest.warns(nnts.FitWarning, match="only one distinct point"):
        nnts.fit_smooth(np.tile(V[:1], (100, 1)), family="directions")


@slow
@pytest.mark.parametrize("family", ["directions", "torus"])
def test_merging_long_data_hardly_changes_the_choice(family, monkeypatch):
    rng = np.random.default_rng(0)
    data = (
        stats.vonmises_fisher([1, 0, 0], 4).rvs(6000, rng)
        if family == "directions"
        else rng.vonmises(0, 2, (6000, 2))
    )
    exact = nnts.fit_smooth(data, family=family)
    for module in (merging, validation):
        monkeypatch.setattr(module, "LONG", 1000)
    quick = nnts.fit_smooth(data, family=family)
    assert 0 < abs(np.log(quick.penalty / exact.penalty)) < 0.5
    assert abs(quick.loglik - exact.loglik) < 0.002 * len(data)


@slow
def test_max_iter_is_the_limit_that_the_warning_advises_raising(monkeypatch):
    """Steps that are far too short make the search long."""
    monkeypatch.setattr(tapered, "_LENGTH", 0.01)
    with pytest.warns(nnts.ConvergenceWarning, match="max_iter"):
        fit = nnts.fit_smooth(
            ANGLES[:, :2], family="torus", order=2, penalty=1, max_iter=150
        )
    jax.clear_caches()
    assert fit.iterations == 150
