"""Smooth fits on the torus and of directions."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, finite_difference, kernel_spectrum, real_harmonics
from scipy import stats
from scipy.spatial.transform import Rotation

import jaxnnts as nnts
from jaxnnts._fitting.run import Options
from jaxnnts._inference.units import held_out
from jaxnnts._inference.validation import fold_scores
from jaxnnts._models.catalogue import Request

RNG = np.random.default_rng(0)
TRUTH = stats.vonmises_fisher([0, 0.6, 0.8], 20)
V = TRUTH.rvs(100, RNG)
ANGLES = RNG.vonmises([1, -2, 0], [3, 3, 1], (100, 3))
slow = pytest.mark.slow


@pytest.mark.parametrize("order", [2, 10, 64])
def test_the_kernels_are_nowhere_negative(order):
    """The certificate rests on this."""
    theta, k = np.linspace(0, np.pi, 4000), np.arange(order + 1)
    on_circle = kernel_spectrum((order,), 0, False) @ np.cos(
        np.outer(k - k[-1] / 2, theta)
    )
    series = kernel_spectrum((order,), 0, True)[k**2] * (2 * k + 1)
    on_sphere = np.polynomial.legendre.legval(np.cos(theta), series)
    assert on_circle.min() > -1e-12 and on_sphere.min() > -1e-8


@slow
@pytest.mark.parametrize(
    ("family", "order"),
    [
        ("directions", 12),
        ("directions", 40),
        ("torus", (6, 4, 2)),
        ("torus", (20, 18, 12)),
    ],
    ids=["table on the sphere", "pairs", "table on the torus", "grid"],
)
def test_the_gap_bounds_the_eigenvalue_and_closes(family, order):
    if family == "torus":
        data, k = ANGLES, np.indices(np.add(order, 1)).reshape(3, -1)
        e = np.exp(1j * data @ k)
    else:
        data = np.vstack([V[:96], V[:2], -V[:2]])  # With ties and antipodes.
        e = real_harmonics(data, order)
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
    assert 0.01 < best - first < bound < early.gap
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
        (ANGLES[:, [0, 1, 2, 0]], {"family": "torus", "order": (2,) * 4}, "up to 3"),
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
    quick = nnts.fit_smooth(data, family=family)
    monkeypatch.setattr("jaxnnts._inference.validation._FEW", len(data))
    exact = nnts.fit_smooth(data, family=family)
    assert 0 < abs(np.log(quick.penalty / exact.penalty)) < 0.5
    assert abs(quick.loglik - exact.loglik) < 0.002 * len(data)


@slow
@pytest.mark.parametrize("family", ["directions", "axes"])
@pytest.mark.parametrize("top", [16, 34], ids=["table", "pairs"])
def test_the_scores_are_those_of_fits_to_the_folds(family, top):
    v = np.vstack([stats.vonmises_fisher([0, 0.6, 0.8], 300).rvs(200, 0), V])
    weights = np.random.default_rng(0).integers(0, 4, (2, len(v)))
    weights[1, 0] = -1  # A bad data set spoils no other.
    orders, penalties = np.array([6, top], np.int32), np.array([0.1, 0.01])
    model, sets = Request(family, top, None, "tapered").read(v, weights, "propagate")
    sets, each = sets.usable(), np.tile(orders[:, None], (2, 1, 1))
    found = fold_scores(model, sets, Options(), each, penalties)[0]
    expected = np.zeros(2)
    for i, (order, penalty) in enumerate(zip(orders, penalties, strict=True)):
        table, s = real_harmonics(v, order), kernel_spectrum([order], penalty, True)
        if family == "axes":
            s *= np.sqrt(np.arange(s.size)).astype(int) % 2 == 0
        for held in held_out(sets, None)[0]:
            a = np.eye(s.size)[0]
            for _ in range(40):
                image = s * (table.T @ ((weights[0] - held) / (table @ a)))
                a = a + image / np.linalg.norm(image)
                a /= np.linalg.norm(a)
            expected[i] += held @ np.log((table @ a) ** 2)
    assert_allclose(found, expected, atol=0.2)
