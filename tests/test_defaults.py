"""With no option given, a result is right or the call is refused."""

import datetime as dt
import decimal

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from oracles import TURN, TURTLES, compilations
from scipy import stats

import jaxnnts as nnts
from jaxnnts import core

rng = np.random.default_rng
NARROW, BROAD = rng(0).vonmises(1, [[200], [1]], (2, 300))
PAIRS = rng(0).vonmises([0, 2], 2, (60, 2))
ROSE = np.arange(0, 360, 10.0)
SHARES = stats.vonmises.pdf(np.radians(ROSE), 1.2) * TURN / 36


@pytest.mark.slow
def test_the_torus_is_proven_unless_there_is_a_start():
    r = rng(0)
    angles = r.vonmises(r.uniform(-3, 3, (5, 2))[r.choice(5, 300)], 8)
    fit = nnts.fit_torus(angles, (3, 3))
    assert fit.status == nnts.Status.CONVERGED and fit.gap < 1e-4
    one = nnts.fit_torus(angles, (3, 3), init=np.ones((4, 4)))
    assert isinstance(one.dist, nnts.TorusNNTS) and one.loglik < fit.loglik + 1e-6
    with pytest.raises(TypeError, match="rank=1"):
        nnts.standard_errors(fit, angles)


def test_a_selection_goes_on_for_narrow_data_and_not_for_their_neighbours():
    both = nnts.select({"narrow": NARROW, "broad": BROAD})
    every = nnts.select(NARROW, 64)
    assert both["narrow"].order == every.order == both.order[0] > 20
    assert_allclose(both.best.dist.prob(1.0)[0], every.best.dist.prob(1.0), 1e-6)
    tried = both.loglik.shape[-1]
    assert_allclose(both["narrow"].bic, every.bic[:tried], 1e-8)
    assert_allclose(both.fits.loglik, both.loglik)
    assert_allclose(both["broad"].bic, nnts.select(BROAD, 10).bic)
    assert both.to_frame().loc["broad"].order.tolist() == list(range(11))
    assert f"chooses order {every.order}" in repr(both["narrow"])
    with compilations() as events:
        assert nnts.select(BROAD).loglik.shape == (11,)
    assert not events


def test_a_selection_stops_where_the_data_do():
    assert nnts.select(NARROW[:60] / 10, period=TURN).loglik.size == 1 + 60 // 4
    assert nnts.select(np.degrees(NARROW).round(), period=360).order > 20
    on_a_lattice = np.degrees(
        rng(0).vonmises(1, [[30], [0]], (2, 3000)).ravel()[:3300]
    ).round(-1)
    assert nnts.select(on_a_lattice, period=360).loglik.size <= 18


@pytest.mark.slow
def test_a_selection_goes_on_by_cross_validation_with_gaps_and_an_exposure():
    theta, seen = np.r_[NARROW, np.nan], nnts.Exposure.arcs([0, 0], [TURN, 3])
    found = nnts.select(theta, criterion="cv", exposure=seen, nan_policy="omit")
    again = nnts.fit(NARROW, found.order, exposure=seen)
    assert found.order == np.nanargmin(found.cv) > 20 and found.best.n_omitted == 1
    assert_allclose(found.best.rate(1.0), again.rate(1.0), 1e-6)


@pytest.mark.parametrize(
    "w", [SHARES, (100 * SHARES).round(1), 0.9 * SHARES, 7 * SHARES], ids=range(4)
)
def test_shares_cannot_choose(w):
    design = np.ones((36, 1))
    for call in [
        lambda: nnts.select(ROSE, weights=w, period=360),
        lambda: nnts.select(ROSE, 3, "cv", weights=w, period=360),
        lambda: nnts.select_grouped(w, np.r_[ROSE, 360], period=360),
        lambda: nnts.fit_smooth(ROSE, weights=w, period=360),
        lambda: nnts.regress(ROSE, design, "auto", weights=w, period=360),
    ]:
        with pytest.raises(ValueError, match=r"give counts.*order="):
            call()


def test_shares_suit_a_given_order():
    fit = nnts.fit(ROSE, 4, weights=SHARES, period=360)
    assert_allclose(fit.dist.resultant_length(), 0.5128, atol=1e-3)


def test_angles_that_are_too_coarse_for_the_order(float32):
    exact = 2460000 + rng(0).integers(0, 365, 300) + NARROW / TURN
    days = exact.astype(np.float32)
    for call in [
        lambda: nnts.fit(days, 8, period=1),
        lambda: nnts.fit_intervals(days, days + 0.5, 1, period=1),
        lambda: nnts.fit_torus(np.c_[days, days % 1], (1, 1), period=1),
        lambda: nnts.fit(BROAD, 2, period=1, exposure=nnts.Exposure(days)),
    ]:
        with pytest.raises(ValueError, match="float32 is too coarse"):
            call()
    both = np.stack([days, exact % 1], dtype=np.float32)
    fits = jax.jit(lambda x: nnts.fit(x, 8, period=1))(both)
    assert fits.status.tolist() == [nnts.Status.BAD_DATA, nnts.Status.CONVERGED]
    assert_allclose(nnts.fit(exact, 8, period=1).loglik, fits.loglik[1], 1e-5)


def test_poisson_spikes_along_a_track_draw_no_warning():
    heading = np.cumsum(rng(0).normal(0, 0.06, 20_000)) % TURN
    spikes = np.repeat(heading, rng(1).poisson(0.05 * np.exp(np.cos(heading))))
    assert nnts.select(spikes, 3, exposure=nnts.Exposure(heading)).order > 0


@pytest.mark.filterwarnings("ignore::jaxnnts.ExtrapolationWarning")
@pytest.mark.parametrize("missing", [(np.nan, 3), (3, np.nan)])
def test_a_missing_arc_of_exposure_is_omitted(missing):
    hours, (start, end) = rng(0).uniform(18, 30, 50) % 24, missing
    found, expected = (
        nnts.fit(hours, 1, period=24, exposure=seen, nan_policy="omit").loglik
        for seen in (
            nnts.Exposure.arcs([18, start], [6, end]),
            nnts.Exposure.arcs(18, 6),
        )
    )
    assert_allclose(found, expected)


def test_the_core_takes_rows_of_any_scale():
    b = np.exp(1j * np.outer(TURTLES, np.arange(4)))
    scales = 10.0 ** rng(0).integers(-170, 170, (76, 1))
    plain, scaled = (core.maximize(core.Features(b * s)) for s in (1, scales))
    assert scaled.converged
    assert_allclose(scaled.loglik, plain.loglik + 2 * np.log(scales).sum())
    assert_allclose(core.loglik(scaled.c, core.Features(b * scales)), scaled.loglik)


@pytest.mark.slow
@pytest.mark.parametrize("count", [7, 8, 9])
def test_monomials_fit_as_legendres_polynomials_do(count):
    x, k = rng(0).beta(2, 5, 500), np.arange(count)
    found = core.maximize(core.Features(x[:, None] ** k), gram=1 / (k + k[:, None] + 1))
    table = np.polynomial.legendre.legvander(2 * x - 1, count - 1) * np.sqrt(2 * k + 1)
    assert found.converged
    assert_allclose(found.loglik, core.maximize(core.Features(table)).loglik, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [2, 20])
def test_the_divergence_between_sharp_outputs_of_a_head(scale, float32):
    from oracles import real_harmonics, sphere_rule

    head = nnts.DirectionsHead(12)
    outputs = (jax.random.normal(jax.random.key(k), (16, head.size)) for k in (0, 1))
    f, g = (head(scale * x[4:6]) for x in outputs)
    nodes, areas = sphere_rule(700)
    c, total = np.concatenate([f.c[:, 0], g.c[:, 0]]), 0
    for part in np.array_split(np.arange(areas.size), 20):
        p, q = np.split(abs(c @ real_harmonics(nodes[part], 12).T) ** 2, 2)
        total += (p * np.log(p / q)) @ areas[part] / (2 * TURN)
    assert_allclose(f.kl_divergence(g), total, atol=1.5e-3)


@pytest.mark.slow
def test_no_symmetry_hides_a_zero_from_the_first_grid(float32):
    """For 1 + cos of any wave, the divergence of the uniform density is log 2."""
    c = np.zeros((5, 7, 7))
    c[:, 0, 0] = c[range(5), [0, 2, 2, 6, 3], [2, 0, 2, 4, 6]] = 1
    found = nnts.TorusNNTS([[1]]).kl_divergence(nnts.TorusNNTS(c, (TURN, TURN)))
    assert_allclose(found, np.log(2), atol=1e-3)


@pytest.mark.filterwarnings("ignore::jaxnnts.OrderWarning")
def test_frames_of_any_kind_of_number():
    frame = pd.DataFrame({"a": PAIRS[:, 0].round(2), "b": PAIRS[:, 1] > 2})
    design = frame.assign(one=1)
    expected = nnts.regress(TURTLES[:60], design.to_numpy(float), 1).loglik
    decimals = frame.a.map(lambda x: decimal.Decimal(str(x)))
    for x in design, design.convert_dtypes(), design.assign(a=decimals):
        assert_allclose(nnts.regress(TURTLES[:60], x, 1).loglik, expected)
    with pytest.raises(TypeError, match="must hold real numbers"):
        nnts.regress(TURTLES[:60], design.assign(a="1"), 1)


@pytest.mark.filterwarnings("ignore::jaxnnts.OrderWarning")
def test_arrow_decimals_are_numbers_in_a_formula():
    arrow = pytest.importorskip("pyarrow")
    x = pd.Series(PAIRS[:, 0].round(2)).map(lambda x: decimal.Decimal(str(x)))
    frame = pd.DataFrame(
        {"t": TURTLES[:60], "x": x.astype(pd.ArrowDtype(arrow.decimal128(5, 2)))}
    )
    assert nnts.regress("t ~ x", frame, 1).columns == ("Intercept", "x")


def test_a_day_is_one_cluster_however_it_is_held():
    day = pd.Series(pd.date_range("2024-01-01", periods=40).repeat(5))
    a, b = np.repeat(BROAD[:40], 5) + rng(1).normal([[0], [0.1]], 0.3, (2, 200))
    forms = [day.dt.as_unit(unit) for unit in ("s", "us", "ns")]
    forms += [day.dt.date, day.to_numpy("M8[D]"), day.dt.tz_localize("UTC")]
    pvalues = [
        nnts.homogeneity_test(a, b, clusters=(day, other), n_resamples=99).pvalue
        for other in [*forms, day + dt.timedelta(99)]
    ]
    assert len(set(pvalues[:-1])) == 1 and pvalues[-1] != pvalues[0]


def test_a_line_search_gets_its_extra_arguments():
    def cost(c, scale=1.0):
        return scale * c[0].real

    optimizer, c = nnts.optim.on_sphere(optax.lbfgs()), jnp.array([0.6, 0.8j])
    slope = jax.grad(cost)(c, -2.0)
    extra = {"value": cost(c, -2.0), "grad": slope, "value_fn": cost, "scale": -2.0}
    update, state = optimizer.update(slope, optimizer.init(c), c, **extra)
    assert_allclose(optax.tree_utils.tree_get(state, "value"), cost(c + update, -2.0))


def test_saving_keeps_a_files_mode_and_takes_the_longest_name(tmp_path):
    (path := tmp_path / ("a" * 250 + ".json")).touch(0o600)
    nnts.save(path, nnts.fit(TURTLES, 1))
    assert path.stat().st_mode & 0o777 == 0o600 and nnts.load(path).order == 1
