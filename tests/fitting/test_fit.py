"""The circle: published values, properties, starts and the certificate."""

import jax
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from oracles import GRID, PAPER, TURN, TURTLES, unidentified, von_mises_mixtures

import jaxnnts as nnts

MONTHS, SUICIDES = nnts.month_edges(), nnts.datasets.suicides()
TOLERANCES = [("auto", 1e-5), ("newton", 1e-5), ("scoring", 1e-3)]


@pytest.mark.filterwarnings("ignore:successive rows")  # Hurricanes, season by season.
@unidentified
@oracles.too_low
@pytest.mark.parametrize(("method", "tolerance"), TOLERANCES)
def test_reference_values(method, tolerance):
    reference = oracles.reference()
    data = [
        TURTLES if k == "turtles" else oracles.shared_data(k)
        for k in reference["circle"]
    ]
    # One length and one order for the points keep this to one compilation.
    data += [np.radians(case["degrees"]) for case in reference["ties"]]
    theta = np.array([np.resize(row, 512) for row in data])
    used = np.arange(512) < np.array([[len(row)] for row in data])
    found = np.asarray(nnts.select(theta, 10, weights=used, method=method).loglik)
    assert_allclose(
        found[:4], list(reference["circle"].values()), atol=tolerance, rtol=0
    )
    for row, case in zip(found[4:], reference["ties"], strict=True):
        assert abs(row[case["order"]] - case["loglik"]) < tolerance

    counts = [*SUICIDES.values(), oracles.shared_data("mexico_suicides")]
    found = nnts.select_grouped(counts, MONTHS, 6, method=method).loglik
    assert_allclose(found, list(reference["grouped"].values()), atol=tolerance, rtol=0)


def test_the_result_agrees_with_its_distribution_in_any_unit():
    radians, hours = nnts.fit(TURTLES, 4), nnts.fit(TURTLES / TURN * 24, 4, period=24)
    assert_allclose(radians.loglik, PAPER["turtles"][4], atol=0.005)
    assert_allclose([radians.aic, radians.bic], [223.92, 242.57], atol=0.005)
    assert_allclose(hours.c, radians.c, atol=1e-9)
    assert_allclose(hours.loglik, hours.dist.log_prob(TURTLES / TURN * 24).sum())
    assert_allclose((abs(radians.c_paper) ** 2).sum(), 1 / TURN)
    assert "loglik=-103.9611" in repr(radians) and "CONVERGED" in repr(radians)


def test_axial_data():
    orientations = TURTLES % np.pi
    axial, doubled = (
        nnts.fit(orientations, 2, period=np.pi),
        nnts.fit(2 * orientations, 2),
    )
    assert_allclose(axial.loglik, doubled.loglik + 76 * np.log(2))
    assert_allclose(axial.dist.prob(1.0), axial.dist.prob(1 + np.pi))
    assert_allclose(axial.dist.mean_direction(), doubled.dist.mean_direction() / 2)


def test_the_gap_is_the_bound_and_an_unfinished_fit_warns():
    best = nnts.fit(TURTLES, 4)
    with pytest.warns(nnts.FitWarning, match="did not converge.*max_iter"):
        early = nnts.fit(TURTLES, 4, max_iter=1)
    assert early.status == nnts.Status.MAX_ITER and not early.converged
    assert_allclose(early.gap, oracles.gap(early.c, TURTLES), rtol=1e-8)
    assert 0 < best.loglik - early.loglik <= early.gap
    assert max(best.gap, oracles.gap(best.c, TURTLES)) < 1e-7


def test_every_start_gives_the_canonical_c():
    best = nnts.fit(TURTLES, 10)
    assert best.c[0].real > 0 and best.c[0].imag == 0
    assert abs(np.roots(best.c[::-1])).min() > 1 - 1e-7
    others = nnts.fit(TURTLES, 10, init=oracles.random_c(0, 40, 11))
    assert_allclose(others.c, np.tile(best.c, (40, 1)), atol=1e-7)


@pytest.mark.slow
def test_random_starts_can_be_inspected():
    fit = nnts.fit(TURTLES, 4, n_starts=6, key=jax.random.key(1))
    assert_allclose(fit.start_logliks, [-103.961094] * 6, atol=1e-6, rtol=0)

    def values(key):
        with pytest.warns(nnts.FitWarning):
            return nnts.fit(TURTLES, 4, n_starts=6, key=key, max_iter=0).start_logliks

    assert len(set(values(None).tolist())) == 6
    assert (values(None) == values(None)).all()
    assert (values(jax.random.PRNGKey(1)) != values(None)).all()


@pytest.mark.slow
def test_the_published_step_is_the_papers_and_can_cycle():
    published = nnts.optim.scoring(published=True)
    options = {"method": published, "history": True, "max_iter": 300, "tol": 1e-6}
    e = np.exp(-1j * np.outer(TURTLES, np.arange(3)))
    c, values, moved = e.mean(0) / np.linalg.norm(e.mean(0)), [], np.inf
    while moved >= 1e-6:
        values.append(np.log(oracles.density(c, TURTLES)).sum())
        new = (e / (e @ c.conj())[:, None]).mean(0)
        new /= np.linalg.norm(new)
        c, moved = new, np.linalg.norm(new - c)
    fit = nnts.fit(TURTLES, 2, **options)
    assert fit.iterations == len(values)
    assert_allclose(fit.history.value[: len(values)], values)

    ties = np.radians([0, 0, 0, 180])
    with pytest.warns(nnts.FitWarning, match="did not converge"):
        cycle = nnts.fit(ties, 1, **options).history.value[-2:]
    assert_allclose(np.sort(cycle), [-7.352, -7.198], atol=1e-3)
    assert_allclose(nnts.fit(ties, 1, method="scoring").loglik, -6.82826, atol=1e-5)


@pytest.mark.slow
def test_a_saddle_is_left_by_newton_and_owned_up_to_by_scoring():
    theta, saddle = np.array([0.0, 0.1, np.pi, np.pi + 0.1]), [0, 1, 0]
    assert nnts.fit(theta, 2, init=saddle).gap < 1e-6
    with pytest.warns(nnts.FitWarning, match="stuck below the maximum"):
        stuck = nnts.fit(theta, 2, init=saddle, method="scoring")
    assert stuck.status == nnts.Status.STALLED


@pytest.mark.slow
def test_a_callers_step_sees_the_order_asked_for():
    def propose(point, state):
        return -0.4 * np.eye(3, dtype=complex) @ point.gradient, state

    fit = nnts.fit(TURTLES, 2, method=nnts.optim.Step(propose))
    assert_allclose(fit.loglik, PAPER["turtles"][2], atol=0.005)


class TestProperties:
    theta = von_mises_mixtures(24, 40, seed=1)

    def test_rotation(self):
        shifts = np.random.default_rng(0).uniform(-20, 20, 24)
        fit = nnts.fit(self.theta, 3)
        turned = nnts.fit(self.theta + shifts[:, None], 3, period=TURN)
        assert_allclose(turned.loglik, fit.loglik)
        assert_allclose(turned.c, fit.dist.rotate(shifts).c, atol=1e-7)

    def test_reflection(self):
        assert_allclose(
            nnts.fit(-self.theta, 3).c, nnts.fit(self.theta, 3).c.conj(), atol=1e-7
        )

    @unidentified
    @oracles.too_low
    @pytest.mark.slow
    def test_tiny_tied_samples_reach_a_maximum_that_never_falls_with_the_order(self):
        rng = np.random.default_rng(0)
        steps = rng.choice([2, 3, 4, 8, 12], 300)
        samples = [rng.integers(0, k, rng.integers(1, 9)) * TURN / k for k in steps]
        fits = nnts.select(samples, 7).fits
        assert fits.converged.all()
        assert np.diff(fits.loglik).min() > -1e-8
        for theta, cs in zip(samples, np.asarray(fits.c), strict=True):
            assert max(oracles.gap(c[: m + 1], theta) for m, c in enumerate(cs)) < 1e-4

    def test_narrow_cells_tend_to_points(self):
        points = np.unique(TURTLES)
        edges = np.append(np.add.outer(points, [-1e-9, 1e-9]), points[0] - 1e-9 + TURN)
        counts = np.outer((points[:, None] == TURTLES).sum(1), [1, 0]).ravel()
        grouped = nnts.fit_grouped(counts, edges, 4)
        assert_allclose(grouped.c, nnts.fit(TURTLES, 4).c, atol=1e-7)
        assert_allclose(grouped.loglik, nnts.loglik_grouped(grouped.c, counts, edges))


@pytest.mark.slow
def test_order_256():
    theta = von_mises_mixtures(1, 2000)[0]
    fit = nnts.fit(theta, 256)
    assert fit.converged and oracles.gap(fit.c, theta) < 1e-5
    assert_allclose(fit.dist.prob(GRID).mean() * TURN, 1)
    assert abs(np.roots(fit.c[::-1])).min() > 1 - 1e-6


@pytest.mark.slow
def test_a_long_data_set_is_certified_on_the_exact_data():
    theta = von_mises_mixtures(1, 300_001)[0]
    fit = nnts.fit(theta, 5)
    assert fit.converged and oracles.gap(fit.c, theta) < 1e-9 * theta.size
    assert_allclose(fit.loglik, np.log(oracles.density(fit.c, theta)).sum(), rtol=1e-12)


def test_precision_follows_the_input():
    fit = nnts.fit(TURTLES.astype(np.float32), 4)
    assert (fit.c.dtype, fit.loglik.dtype) == (np.complex64, np.float32)


def test_timestamps_survive_float32(float32):
    seconds = 86400 * (20_000 + TURTLES / TURN)
    fit = nnts.fit(seconds, 4, period=86400)
    assert_allclose(fit.loglik + 76 * np.log(86400 / TURN), -103.961, atol=2e-3)
